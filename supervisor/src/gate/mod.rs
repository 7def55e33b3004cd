//! The gate: every notified system call of a template and its cells is answered here.
//!
//! One thread receives them all. It answers those that cannot wait on anything, and passes the rest to
//! a [`Lane`], a thread of that cell's own. If a request blocks all the same, another thread takes over.

mod caller;
pub(crate) mod files;
mod groups;
mod lane;
mod load;
mod network;
mod one_core;
mod paths;
mod probes;
mod processes;
mod programs;
mod relief;
pub(crate) mod requests;
mod resources;
mod sockets;
mod threads;

use std::collections::HashMap;
use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::unistd::{Pid, getpgid};
use padded_cell_hooks::GATE_IOCTL;

use caller::{Caller, Thread};
pub(crate) use groups::AS_NEW_CELL;
use lane::Lane;
pub(crate) use threads::RunningGate;

use crate::ground::error::Refusal;
use crate::ground::jail::Table;
use crate::ground::jail::syscalls::Rule;
use crate::ground::shortage::note_if_cell_is_full;
use crate::ground::side_table::OpenFile;
use crate::ground::sys::{Listener, Notification};
use crate::ground::threads::{CpuClock, lock};
use crate::tenant::{Listing, Tenant};

/// A cell whose request takes the shared thread this long is served on its own for the rest of its call,
/// whenever others use the gate.
const SLOW: Duration = Duration::from_micros(500);

pub(crate) struct Gate {
    pub listener: Arc<Listener>,
    table: Table,
    /// By process group.
    lanes: Mutex<HashMap<Pid, Arc<Lane>>>,
    relief: relief::Relief,
    load: Mutex<load::Load>,
}

type Served = Result<Answer, Refusal>;

enum Answer {
    Value(i64),
    File {
        file: OpenFile,
        close_on_exec: bool,
    },
    /// The kernel runs the call. Only for a decision made on registers.
    Proceed,
    /// It needs the cell's own thread.
    Later,
    /// Someone else will answer.
    Taken,
}

impl Gate {
    pub fn admit(&self, tenant: Arc<Tenant>) {
        let replaced = lock(&self.lanes).insert(tenant.pid(), Lane::new(tenant));
        drop(replaced);
    }

    pub fn dismiss(&self, tenant: &Tenant) {
        let lane = lock(&self.lanes).remove(&tenant.pid());
        lane.iter().for_each(|lane| lane.close());
        tenant.close_network();
    }

    pub fn take_busy_time(&self) -> Duration {
        std::mem::take(&mut lock(&self.load).busy)
    }

    /// Says whether this thread is still the gate's receiver.
    fn dispatch(self: &Arc<Self>, call: &Notification, clock: &mut CpuClock) -> bool {
        let lane = getpgid(Some(call.thread)).ok().and_then(|group| lock(&self.lanes).get(&group).cloned());
        let Some(lane) = lane else {
            self.listener.answer(call, Err(Errno::ESRCH));
            return true;
        };
        let (tenant, mut is_done) = (&lane.tenant, false);
        let is_alone = lock(&self.load).arrive(tenant.pid(), Instant::now());
        let serve = || {
            // Waking another thread would take longer than most changes to files do.
            let turn = is_alone.then(|| lane.try_turn()).flatten();
            is_done = self.serve(tenant, call, Thread::Shared, turn.is_some());
        };
        let is_receiver =
            tenant.is_costly(is_alone) || !tenant.is_simple() || self.relief.attend(tenant, serve);
        if !is_done && let Err(errno) = lane.pass(self, call) {
            self.listener.answer(call, Err(errno));
        }
        let spent = clock.lap();
        if is_done && spent > SLOW {
            tenant.note_costly();
        }
        tenant.charge(spent);
        lock(&self.load).busy += spent;
        is_receiver
    }

    /// Says whether the call has been dealt with.
    fn serve(&self, tenant: &Tenant, call: &Notification, thread: Thread, may_change: bool) -> bool {
        let caller = Caller { tenant, call, listener: &self.listener, table: self.table, thread, may_change };
        // No request should panic. If one does, it costs that call alone.
        match catch_unwind(AssertUnwindSafe(|| decide(&caller))).unwrap_or_else(|_| Err(Errno::EIO.into())) {
            Ok(Answer::Value(value)) => self.listener.answer(call, Ok(value)),
            Ok(Answer::File { file: OpenFile::Here(file), close_on_exec })
                if may_change && thread == Thread::Shared =>
            {
                let add = move || {
                    self.listener.add(call, file.as_fd(), close_on_exec).inspect_err(note_if_cell_is_full)
                };
                self.listener.answer(call, one_core::on_one_core(call.thread, add));
            }
            Ok(Answer::File { file, close_on_exec }) => file.answer(&self.listener, *call, close_on_exec),
            Ok(Answer::Proceed) => self.listener.proceed(call),
            Ok(Answer::Later) => return false,
            Ok(Answer::Taken) => {}
            Err(refusal) => self.listener.answer(call, Err(refusal.errno)),
        }
        true
    }
}

fn decide(caller: &Caller<'_>) -> Result<Answer, Refusal> {
    let (name, row) = caller.table.look_up(caller.call.number);
    let refuse = |errno, listing| {
        let subject = name.map_or_else(|| format!("number {}", caller.call.number), String::from);
        caller.tenant.recorded("syscall", subject, listing, Err(Refusal::because(errno, row.why)))
    };
    let served = match (row.rule, name) {
        (_, Some("ioctl")) if caller.call.args[1] as u32 == GATE_IOCTL => Some(requests::serve(caller)),
        (Rule::Serve | Rule::AllowIf(..), Some(name)) => {
            let for_programs =
                [groups::serve, programs::serve].into_iter().filter(|_| caller.table.has_programs);
            let mut servers = for_programs.chain([
                resources::serve,
                processes::serve,
                network::serve,
                sockets::serve,
                paths::serve,
            ]);
            servers.find_map(|serve| serve(caller, name))
        }
        _ => None,
    };
    served.unwrap_or_else(|| match row.rule {
        Rule::Probe(errno @ Errno::ENOSYS) => refuse(errno, Listing::Quiet),
        Rule::Probe(errno) => refuse(errno, Listing::IfToBlame),
        // libc and allocators try hints and terminal requests as a matter of course.
        Rule::AllowIf(_, errno) if matches!(name, Some("madvise" | "ioctl" | "prctl")) => {
            refuse(errno, Listing::Quiet)
        }
        Rule::AllowIf(_, errno) | Rule::Refuse(errno) => refuse(errno, Listing::Listed),
        // An allowed call gets here only under a foreign calling convention.
        Rule::Allow | Rule::Serve => refuse(Errno::ENOSYS, Listing::Listed),
    })
}

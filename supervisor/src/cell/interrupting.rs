//! The host's side of a call that was interrupted: for a limit, or because it waits for threads that are gone.
//! `tenant/overruns.rs` says when a limit interrupts.

use std::time::{Duration, Instant};

use nix::unistd::Pid;

use super::Cell;
use crate::ground::error::Error;
use crate::ground::outcome::Refused;
use crate::ground::policy::Limit;
use crate::ground::value::{Exception, Value};
use crate::tenant::procfs::{self, Fields, FutexWait};
use crate::tenant::{Fate, Tenant};

/// Threads count as stopped if they use less than a tenth of this time.
const WINDOW: Duration = Duration::from_millis(30);
const LOOK: Duration = Duration::from_millis(100);
/// How many looks in a row must find the cell stuck: if nothing can wake it, and if only a library's timers run.
const CERTAIN: u32 = 2;
const LIKELY: u32 = 20;
const LOST_TASKS: &str = "the cell's earlier threads and processes";
const ADVICE: &str =
    "Make the pool of workers anew, or restart Python if a library keeps its own, as polars does";

/// What the looks at one call have found.
#[derive(Default)]
pub(super) struct Stall {
    next_look: Duration,
    cpu: Duration,
    looks: u32,
}

impl Cell {
    /// Keeps `wall`, and the grace that follows an interrupt.
    pub(super) fn keep_time(&mut self, wall: Duration) {
        if self.clock.is_past(self.clock.grace_ends.unwrap_or(wall), &self.tenant) {
            match self.tenant.overrun().filter(|_| self.clock.grace_ends.is_some()) {
                Some(fate) => self.tenant.end(fate),
                None => self.tenant.pass(Limit::Wall),
            }
            self.clock.start_grace();
        }
    }

    /// For each tick of a call.
    pub(super) fn look_for_interruption(&mut self) {
        self.stopper.catch_up();
        if self.session.has_lost_tasks && self.is_stuck() {
            let why = format!("the code waits for threads that were lost in a recovery or a fork. {ADVICE}");
            self.tenant.interrupt_for(Fate::Broken(why));
        }
        if self.tenant.overrun().is_some() {
            self.clock.start_grace();
        }
    }

    fn is_stuck(&mut self) -> bool {
        let stall = &mut self.clock.stall;
        if self.clock.used < stall.next_look {
            return false;
        }
        let (needed, cpu) = (looks_needed(&self.tenant), self.tenant.cpu_of_first());
        let is_idle = cpu.saturating_sub(stall.cpu) < LOOK / 50;
        let looks = if is_idle && needed.is_some() { stall.looks + 1 } else { 0 };
        *stall = Stall { next_look: self.clock.used + LOOK, cpu, looks };
        needed.is_some_and(|needed| looks >= needed)
    }

    /// For a call that has answered. If that was after a limit, the cell lives only once all of its work has stopped.
    pub(super) fn wind_down(&mut self) {
        let Some(Fate::Limit(limit)) = self.tenant.overrun() else { return };
        let (tenant, deadline) =
            (self.tenant.clone(), Instant::now() + self.clock.grace_left().max(WINDOW * 2));
        while tenant.fate().is_none() {
            let (has_killed, before) = (tenant.end_processes_of_call(limit), tenant.cpu_of_first());
            if !has_killed && !tenant.has_threads() {
                return;
            }
            let began = Instant::now();
            self.move_output_while(if has_killed { WINDOW / 10 } else { WINDOW }, |_| true);
            if !has_killed && tenant.cpu_of_first().saturating_sub(before) < began.elapsed() / 10 {
                return;
            }
            if Instant::now() > deadline {
                tenant.end(Fate::Limit(limit));
            }
        }
    }

    /// Code that waits for a lost thread in some other way runs into `wall`, so that outcome must name the cause too.
    pub(super) fn explain_wait(&self, limit: Option<Limit>, error: Option<&Exception>) -> Option<Refused> {
        let was_stuck = error.is_some_and(|error| error.message.ends_with(ADVICE));
        let why = format!(
            "they were lost in a recovery or a fork, and the code may have waited for them. {ADVICE}"
        );
        (self.session.has_lost_tasks && (was_stuck || limit == Some(Limit::Wall)))
            .then(|| Refused { what: LOST_TASKS.into(), why })
    }
}

/// What a call gives that has stopped within the grace, whatever its code made of the interrupt.
pub(super) fn after_interrupt(fate: Fate, result: Result<Value, Error>) -> Error {
    let Fate::Broken(why) = fate else { return fate.into() };
    let error = Exception { bases: vec!["Exception".into()], ..Exception::new("RuntimeError", why) };
    let frames = match &result {
        Err(Error::Python(raised)) => raised.traceback.strip_suffix("KeyboardInterrupt\n"),
        _ => None,
    };
    Exception { traceback: format!("{}{error}\n", frames.unwrap_or_default()), ..error }.into()
}

/// `None` unless every thread of the first process sleeps on a lock or a condition, and its main thread for ever.
fn looks_needed(tenant: &Tenant) -> Option<u32> {
    let main = procfs::futex_wait(tenant.pid()).filter(|wait| !wait.has_timeout)?;
    let waits: Vec<FutexWait> =
        procfs::threads(tenant.pid()).map(procfs::futex_wait).collect::<Option<_>>()?;
    let is_shared = |wait: &FutexWait| wait.operation & libc::FUTEX_PRIVATE_FLAG == 0;
    if waits.iter().any(is_shared) && tenant.has_living_children() || catches_alarm(tenant.pid()) {
        return None;
    }
    // Python's own locks have the second flag, and another of its threads may release one after any time.
    let is_in_library = main.operation & libc::FUTEX_CMD_MASK == libc::FUTEX_WAIT_BITSET
        && main.operation & libc::FUTEX_CLOCK_REALTIME == 0;
    if waits.iter().all(|wait| !wait.has_timeout) { Some(CERTAIN) } else { is_in_library.then_some(LIKELY) }
}

fn catches_alarm(process: Pid) -> bool {
    let caught = Fields::read(process, "status")
        .and_then(|status| u64::from_str_radix(status.text("SigCgt")?, 16).ok());
    caught.is_none_or(|caught| caught >> (libc::SIGALRM - 1) & 1 == 1)
}

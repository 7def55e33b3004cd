//! The warm, confined process that cells are forked from: its start, their forks, and their end.

mod engine;
mod start;
mod team;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;
use nix::poll::PollFlags;
use nix::sys::prctl::get_child_subreaper;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpid};
use padded_cell_hooks::Kind;

pub(crate) use start::{Preload, configuration, set_resource_limits, start};
pub(crate) use team::Team;

use crate::gate::{AS_NEW_CELL, RunningGate};
use crate::ground::channel::Channel;
use crate::ground::descriptors::wait_until;
use crate::ground::error::{Context, Error};
use crate::ground::jail::Process;
use crate::ground::policy::Limits;
use crate::ground::side_table::OpenFile;
use crate::ground::sys::Notification;
use crate::ground::text::printable;
use crate::ground::threads::lock;
use crate::ground::value::{Exception, Loans, Value};
use crate::tenant::procfs::Fields;
use crate::tenant::{Forks, Reaper, Tenant, Terms};

/// A healthy template answers in about a millisecond.
const TIMEOUT: Duration = Duration::from_secs(30);

/// A process that has been answered needs only its turn on a core.
const PARKING: Duration = Duration::from_secs(2);

/// The engine that a template runs, killed and reaped when dropped.
struct Child(Arc<Process>);

impl Child {
    /// From here on only the pidfd is used: a host that reaps every child would free the id for another.
    fn hold(mut child: std::process::Child) -> nix::Result<Self> {
        let process = Process::hold(Pid::from_raw(child.id().cast_signed()));
        process.map(|process| Self(Arc::new(process))).inspect_err(|_| _ = (child.kill(), child.wait()))
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.0.kill();
        self.0.reap_group();
    }
}

/// Its cells keep it, so it outlives them all.
pub(crate) struct TemplateProcess {
    child: Child,
    control: Arc<Mutex<Channel>>,
    running: RunningGate,
    tenant: Arc<Tenant>,
    pub terms: Arc<Terms>,
    pub landlock_abi: i32,
    forking: Mutex<Duration>,
}

fn answer(control: &mut Channel, timeout: Duration) -> io::Result<Value> {
    let message = control.wait(timeout)?;
    let value = message.value.map_err(io::Error::other)?;
    if message.kind == Kind::Return {
        return Ok(value);
    }
    let exception = Exception::from_value(value).map_err(io::Error::other)?;
    Err(io::Error::other(printable(&exception.to_string())))
}

/// A template's orders all have one size, so that it reads each with one call.
fn order(control: &mut Channel, kind: Kind, process: Pid, value: &Value) -> io::Result<()> {
    let subject = process.as_raw().unsigned_abs().into();
    control.queue(kind, subject, value, &Loans::default()).map_err(io::Error::other)?;
    control.flush().map(drop)
}

/// A process that has just been forked and waits in `setsid`. It has no tenant, so it can do nothing yet.
pub(crate) struct NewProcess {
    call: Notification,
    pub template: Arc<TemplateProcess>,
}

impl TemplateProcess {
    pub fn has_ended(&self) -> bool {
        self.tenant.process.ends_within(Duration::from_millis(50))
    }

    pub fn is_alive(&self) -> bool {
        !self.tenant.process.ends_within(Duration::ZERO)
    }

    pub fn pid(&self) -> Pid {
        self.child.0.pid
    }

    /// How long it has been forking since this was last called, or its gate answering if that is longer.
    fn take_busy_time(&self) -> Duration {
        self.running.gate.take_busy_time().max(std::mem::take(&mut lock(&self.forking)))
    }

    fn answer(&self, control: &mut Channel) -> io::Result<Value> {
        // Anything but a Python exception means that the template is dead or out of step.
        answer(control, TIMEOUT).inspect_err(|error| {
            if error.kind() != io::ErrorKind::Other {
                self.tenant.process.kill();
            }
        })
    }

    /// For a process or group that has been killed.
    fn reap(&self, group: Pid, wants_status: bool) -> Option<i32> {
        let mut control = lock(&self.control);
        order(&mut control, Kind::Reap, group, &wants_status.into()).ok().filter(|()| wants_status)?;
        self.answer(&mut control).ok()?.as_i64()?.try_into().ok()
    }

    /// Kills a cell and reaps it. With `wants_status` this waits, and gives its wait status.
    pub fn reap_cell(&self, tenant: &Tenant, wants_status: bool) -> Option<i32> {
        let reap = || self.kill_and_reap(tenant, wants_status);
        let has_ended_unasked = tenant.fate().is_none() && tenant.process.ends_within(Duration::ZERO);
        if has_ended_unasked { tenant.examine_end(reap) } else { reap() }
    }

    fn kill_and_reap(&self, tenant: &Tenant, wants_status: bool) -> Option<i32> {
        tenant.process.kill();
        // Waiting here keeps the template free to fork meanwhile.
        let has_died = tenant.dies_within(TIMEOUT);
        tenant.bury_spares(TIMEOUT);
        tenant.leave_family();
        self.running.gate.dismiss(tenant);
        let wants_status = wants_status || tenant.has_ever_forked();
        let status = has_died.then(|| self.reap(tenant.pid(), wants_status))?;
        // A template that has died has left its cells to the host, if that is PID 1 or a subreaper.
        let is_gone = status.is_none() && if wants_status { self.has_ended() } else { !self.is_alive() };
        if is_gone { tenant.process.reap_group() } else { status }
    }

    /// Lets a spare run, as the cell that it now is.
    pub fn wake(&self, spare: &Arc<Tenant>) {
        self.running.gate.admit(spare.clone());
        spare.process.signal(libc::SIGCONT);
    }

    fn reaper(&self) -> Reaper {
        let control = Arc::downgrade(&self.control);
        let reap = move |orphan| {
            control.upgrade().map(|control| order(&mut lock(&control), Kind::Reap, orphan, &false.into()));
        };
        Reaper { pid: self.pid(), reap: Arc::new(reap) }
    }

    pub fn spawn(self: &Arc<Self>) -> Result<NewProcess, Error> {
        let mut control = lock(&self.control);
        let (began, arrivals) = (Instant::now(), self.tenant.expect_new_cell(Forks::Once));
        let call = order(&mut control, Kind::Spawn, Pid::from_raw(0), &Value::None)
            .and_then(|()| self.arrival(&mut control, &arrivals));
        self.tenant.stop_expecting();
        *lock(&self.forking) += began.elapsed();
        Ok(self.new_process(call.context("fork a cell")?))
    }

    /// The template speaks only if it could not fork.
    fn arrival(&self, control: &mut Channel, arrivals: &Receiver<Notification>) -> io::Result<Notification> {
        let began = Instant::now();
        loop {
            if let Ok(call) = arrivals.recv_timeout(Duration::from_millis(10)) {
                return Ok(call);
            }
            if began.elapsed() > TIMEOUT {
                self.tenant.process.kill();
            }
            if !control.flush().is_ok_and(|_| !wait_until(control.as_fd(), PollFlags::POLLIN, began)) {
                return self.answer(control).and(Err(io::ErrorKind::InvalidData.into()));
            }
        }
    }

    pub fn new_process(self: &Arc<Self>, call: Notification) -> NewProcess {
        NewProcess { call, template: self.clone() }
    }
}

impl Drop for TemplateProcess {
    fn drop(&mut self) {
        // The cells that the template has yet to reap would be left to such a host. Orders are obeyed in turn.
        if getpid().as_raw() == 1 || get_child_subreaper() == Ok(true) {
            self.reap(self.pid(), true);
        }
    }
}

impl NewProcess {
    pub fn pid(&self) -> Pid {
        self.call.thread
    }

    /// Whether it will wait for orders once it is released. It does if the engine has loaded the runtime's library.
    pub fn takes_orders(&self) -> bool {
        self.call.args[0] as libc::pid_t == AS_NEW_CELL
    }

    /// Programs inherit the file only if they would have inherited the one that it replaces.
    pub fn give(&self, file: &OpenFile, number: i32) -> nix::Result<()> {
        let flags = Fields::read(self.pid(), &format!("fdinfo/{number}")).and_then(|info| info.flags());
        let close_on_exec = flags.is_none_or(|flags| flags.contains(OFlag::O_CLOEXEC));
        file.place(&self.template.running.gate.listener, self.call, number, close_on_exec)
    }

    fn hold(&self) -> Result<Process, Error> {
        let process = Process::hold(self.pid()).context("hold a new cell")?;
        if !self.template.running.gate.listener.is_waiting(&self.call) {
            return Err(io::Error::other("it died at birth")).context("hold a new cell");
        }
        Ok(process)
    }

    pub fn tenant(&self, terms: Arc<Terms>, limits: Limits) -> Result<Arc<Tenant>, Error> {
        let listener = &self.template.running.gate.listener;
        Ok(Tenant::new(Arc::new(self.hold()?), terms, limits, listener, Some(self.template.reaper())))
    }

    /// Its record, if it is to take the place of a cell's first process.
    pub fn successor(&self, original: &Tenant) -> Result<Arc<Tenant>, Error> {
        Ok(original.successor(Arc::new(self.hold()?)))
    }

    /// Lets it leave the cell's group, and stops it there.
    pub fn park(self, original: &Tenant) -> Result<Arc<Tenant>, Error> {
        let (spare, began) = (original.keep_spare(self.hold()?), Instant::now());
        self.template.running.gate.listener.proceed(&self.call);
        original.stop_spare();
        while original.owns(self.pid()) {
            if spare.process.ends_within(Duration::ZERO) || began.elapsed() > PARKING {
                return Err(io::Error::other("it did not leave its cell")).context("keep a spare");
            }
            std::thread::sleep(Duration::from_micros(20));
        }
        Ok(spare)
    }

    /// Lets it run, with its standard output, its standard error and its socket as descriptors 1 to 3.
    pub fn release(&self, tenant: &Arc<Tenant>, streams: [OwnedFd; 3]) -> Result<(), Error> {
        let gate = &self.template.running.gate;
        for (fd, number) in streams.into_iter().zip(1..) {
            // No program is to inherit the socket.
            gate.listener
                .place(&self.call, fd.as_fd(), number, number == 3)
                .context("give a cell its streams")?;
        }
        gate.admit(tenant.clone());
        gate.listener.proceed(&self.call);
        Ok(())
    }
}

impl Drop for NewProcess {
    fn drop(&mut self) {
        // Still waiting means that it was never released, and that its id is still its own. A pidfd will not
        // do, for want of descriptors is the usual reason.
        let is_waiting = self.template.running.gate.listener.is_waiting(&self.call);
        if is_waiting && kill(self.pid(), Signal::SIGKILL).is_ok() {
            self.template.reap(self.pid(), true);
        }
    }
}

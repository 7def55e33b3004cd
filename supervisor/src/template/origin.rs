//! One template process: the birth of its cells, and their end.

use std::io;
use std::os::fd::AsFd;
use std::process::Child;
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use nix::sys::prctl::get_child_subreaper;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpid};
use padded_cell_hooks::Kind;

use crate::cell::Streams;
use crate::channel::{Channel, wait_until};
use crate::error::Context;
use crate::gate::Keeper;
use crate::handle::Loans;
use crate::side_table::OpenFile;
use crate::sys::Notification;
use crate::tenant::{Nursery, Process, Reaper, Tenant, Terms};
use crate::{Cell, Error, Exception, Limits, Value, descriptors, lock};

/// A healthy template answers in about a millisecond.
const TIMEOUT: Duration = Duration::from_secs(30);
/// Where a cell finds its socket.
const SOCKET: i32 = 3;

/// The template's process, killed and reaped when dropped.
pub(super) struct Engine(pub Arc<Process>);

impl Engine {
    /// From here on only the pidfd is used: a host that reaps every child would free the id for another.
    pub fn hold(mut child: Child) -> nix::Result<Self> {
        let process = Process::hold(Pid::from_raw(child.id().cast_signed()));
        process.map(|process| Self(Arc::new(process))).inspect_err(|_| _ = (child.kill(), child.wait()))
    }

    pub fn pid(&self) -> Pid {
        self.0.pid
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.0.kill();
        self.0.reap_group();
    }
}

/// Its cells keep it, so it outlives them all.
pub(crate) struct Origin {
    pub(super) engine: Engine,
    pub(super) control: Arc<Mutex<Channel>>,
    pub(super) keeper: Keeper,
    pub(super) tenant: Arc<Tenant>,
    pub terms: Arc<Terms>,
    pub(super) landlock_abi: i32,
}

pub(super) fn answer(control: &mut Channel, timeout: Duration) -> io::Result<Value> {
    let message = control.wait(timeout)?;
    let value = message.value.map_err(io::Error::other)?;
    match message.kind {
        Kind::Return => Ok(value),
        _ => Err(io::Error::other(crate::printable(
            &Exception::from_value(value).map_err(io::Error::other)?.to_string(),
        ))),
    }
}

/// A template's orders all have one size, so that it reads each with one call.
fn order(control: &mut Channel, kind: Kind, process: Pid, value: &Value) -> io::Result<()> {
    let subject = process.as_raw().unsigned_abs().into();
    control.queue(kind, subject, value, &Loans::default()).map_err(io::Error::other)?;
    control.flush().map(drop)
}

/// A process that has just been forked and waits in `setsid`. It has no tenant, so it can do nothing yet.
pub(crate) struct Newborn {
    call: Notification,
    origin: Arc<Origin>,
}

impl Origin {
    pub(super) fn has_ended(&self) -> bool {
        self.tenant.process.ends_within(Duration::from_millis(50))
    }

    pub fn is_alive(&self) -> bool {
        !self.tenant.process.ends_within(Duration::ZERO)
    }

    pub fn pid(&self) -> Pid {
        self.tenant.pid()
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

    fn reaper(&self) -> Reaper {
        let control = Arc::downgrade(&self.control);
        let reap = move |orphan| {
            control.upgrade().map(|control| order(&mut lock(&control), Kind::Reap, orphan, &false.into()));
        };
        Reaper { pid: self.pid(), reap: Box::new(reap) }
    }

    pub(super) fn cell(self: &Arc<Self>) -> Result<Cell, Error> {
        self.spawn()?.raise(self.terms.clone(), self.terms.policy.limits, |_| Ok(()))
    }

    pub fn spawn(self: &Arc<Self>) -> Result<Newborn, Error> {
        let mut control = lock(&self.control);
        let births = self.tenant.expect_birth(1);
        let call = order(&mut control, Kind::Spawn, Pid::from_raw(0), &Value::None)
            .and_then(|()| self.birth(&mut control, &births));
        *lock(&self.tenant.nursery) = None;
        Ok(self.newborn(call.context("fork a cell")?))
    }

    /// The template speaks only if it could not fork.
    fn birth(&self, control: &mut Channel, births: &Receiver<Notification>) -> io::Result<Notification> {
        let began = Instant::now();
        loop {
            if let Ok(call) = births.recv_timeout(Duration::from_millis(10)) {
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

    pub fn newborn(self: &Arc<Self>, call: Notification) -> Newborn {
        Newborn { call, origin: self.clone() }
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        // The cells that the template has yet to reap would be left to such a host. Orders are obeyed in turn.
        if getpid().as_raw() == 1 || get_child_subreaper() == Ok(true) {
            self.reap(self.engine.pid(), true);
        }
    }
}

impl Tenant {
    pub fn expect_birth(&self, forks: u32) -> Receiver<Notification> {
        let (cradle, births) = sync_channel(1);
        *lock(&self.nursery) = Some(Nursery { forks, cradle });
        births
    }
}

impl Newborn {
    pub fn pid(&self) -> Pid {
        self.call.thread
    }

    pub fn give(&self, file: &OpenFile, number: i32) -> nix::Result<()> {
        file.place(&self.origin.keeper.gate.listener, self.call, number)
    }

    /// Makes it a cell. `prepare` runs before it can make another move.
    pub fn raise(
        &self,
        terms: Arc<Terms>,
        limits: Limits,
        prepare: impl FnOnce(&Arc<Tenant>) -> Result<(), Error>,
    ) -> Result<Cell, Error> {
        let gate = &self.origin.keeper.gate;
        let process = Process::hold(self.pid()).context("hold a new cell")?;
        if !gate.listener.is_waiting(&self.call) {
            return Err(io::Error::other("it died at birth")).context("hold a new cell");
        }
        let tenant =
            Tenant::new(Arc::new(process), terms, limits, &gate.listener, Some(self.origin.reaper()));
        let (channel, socket) = Channel::pair().context("make a cell's socket")?;
        let (streams, [stdout, stderr]) = Streams::new().context("make a cell's pipes")?;
        descriptors::check_room(&stderr).context("make a cell")?;
        prepare(&tenant)?;
        for (fd, number) in [(stdout, 1), (stderr, 2), (socket.into(), SOCKET)] {
            gate.listener.place(&self.call, fd.as_fd(), number).context("give a cell its streams")?;
        }
        gate.admit(tenant.clone());
        gate.listener.proceed(&self.call);
        Ok(Cell::from_parts(Remains { origin: self.origin.clone(), tenant }, channel, streams))
    }
}

impl Drop for Newborn {
    fn drop(&mut self) {
        // Still waiting means that it was never raised, and that its id is still its own. A pidfd will not
        // do, for want of descriptors is the usual reason.
        if self.origin.keeper.gate.listener.is_waiting(&self.call)
            && kill(self.pid(), Signal::SIGKILL).is_ok()
        {
            self.origin.reap(self.pid(), true);
        }
    }
}

/// What must be cleared away after a cell.
#[derive(Clone)]
pub(crate) struct Remains {
    pub tenant: Arc<Tenant>,
    pub origin: Arc<Origin>,
}

impl Remains {
    /// Kills the cell and has the template reap it. With `wants_status` this waits, and gives its wait status.
    pub fn reap(&self, wants_status: bool) -> Option<i32> {
        self.tenant.process.kill();
        // Waiting here keeps the template free to fork meanwhile.
        let has_died = self.dies_within(TIMEOUT);
        self.tenant.leave_family();
        self.origin.keeper.gate.dismiss(&self.tenant);
        let wants_status = wants_status || self.tenant.census().has_ever_forked;
        let status = has_died.then(|| self.origin.reap(self.tenant.pid(), wants_status))?;
        // A template that has died has left its cells to the host, if that is PID 1 or a subreaper.
        let has_no_template =
            status.is_none() && if wants_status { self.origin.has_ended() } else { !self.origin.is_alive() };
        if has_no_template { self.tenant.process.reap_group() } else { status }
    }

    /// It also takes the last look at the cell's clocks, before its id can mean another process.
    fn dies_within(&self, time: Duration) -> bool {
        let (began, mut pause) = (Instant::now(), Duration::from_micros(100));
        let has_children = || {
            let mut census = self.tenant.census();
            census.cpu();
            census.has_living_children()
        };
        let has_died = self.tenant.process.ends_within(time);
        while has_children() && has_died {
            if began.elapsed() > time {
                return false;
            }
            std::thread::sleep(pause);
            pause = (pause * 2).min(Duration::from_millis(10));
        }
        has_died
    }
}

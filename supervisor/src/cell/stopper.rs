//! Reaches a cell from another thread.

use std::sync::{Arc, Mutex, Weak};

use crate::ground::threads::lock;
use crate::tenant::{Fate, Tenant};

/// Reaches a cell from another thread while a call is waiting on it.
#[derive(Clone)]
pub struct Stopper(Arc<Mutex<Aim>>);

#[derive(Default)]
struct Aim {
    tenant: Weak<Tenant>,
    is_killed: bool,
    /// Set while a session runs none of the host's code. It may have no spare then.
    is_held: bool,
    /// What was asked for meanwhile.
    missed: Option<Stop>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stop {
    Interrupt,
    Abort,
}

impl Aim {
    fn stop(&mut self, stop: Stop) {
        match (self.tenant.upgrade(), stop) {
            _ if self.is_held => self.missed = self.missed.max(Some(stop)),
            (Some(tenant), Stop::Interrupt) => tenant.interrupt(),
            (Some(tenant), Stop::Abort) => tenant.end(Fate::Broken("the host aborted it".into())),
            (None, _) => {}
        }
    }
}

impl Stopper {
    pub(super) fn new(tenant: &Arc<Tenant>) -> Self {
        Self(Arc::new(Mutex::new(Aim { tenant: Arc::downgrade(tenant), ..Aim::default() })))
    }

    /// Follows the cell to its next process. Says whether the host still wants the cell.
    pub(super) fn follow(&self, successor: &Arc<Tenant>) -> bool {
        let mut aim = lock(&self.0);
        aim.tenant = Arc::downgrade(successor);
        !aim.is_killed
    }

    pub(super) fn has_killed(&self) -> bool {
        lock(&self.0).is_killed
    }

    /// Puts off interrupts and aborts, and forgets those that were meant for an earlier call.
    pub(super) fn hold(&self) {
        let mut aim = lock(&self.0);
        (aim.is_held, aim.missed) = (true, None);
    }

    pub(super) fn release(&self) {
        lock(&self.0).is_held = false;
    }

    /// Does what was put off, now that the code is running.
    pub(super) fn catch_up(&self) {
        let mut aim = lock(&self.0);
        if let Some(stop) = aim.missed.take() {
            aim.stop(stop);
        }
    }

    fn tenant(&self) -> Option<Arc<Tenant>> {
        lock(&self.0).tenant.upgrade()
    }

    /// The bytes that counted against the cell's `memory` when that was last measured. It may be too high.
    pub fn memory_in_use(&self) -> u64 {
        self.tenant().map_or(0, |tenant| tenant.measured_memory())
    }

    /// Raises `KeyboardInterrupt` in the running code, which may catch it. As at a terminal, the programs that
    /// it has started get `SIGINT` too, unless they have a process group of their own.
    pub fn interrupt(&self) {
        lock(&self.0).stop(Stop::Interrupt);
    }

    /// Ends the running code as a crash would, so that only a run with [`recover`](crate::Program::recover)
    /// leaves the cell alive.
    pub fn abort(&self) {
        lock(&self.0).stop(Stop::Abort);
    }

    /// Ends the cell, for good. The waiting call gives [`Error::Stopped`](crate::Error::Stopped).
    pub fn kill(&self) {
        lock(&self.0).is_killed = true;
        if let Some(tenant) = self.tenant() {
            tenant.end(Fate::Stopped);
            tenant.discard_spare();
        }
    }
}

//! Reaches a cell from another thread.

use std::sync::{Arc, Mutex, Weak};

use crate::ground::threads::lock;
use crate::tenant::{Fate, Tenant};

/// Reaches a cell from another thread while a call is waiting on it.
#[derive(Clone)]
pub struct Stopper(Arc<Mutex<Aim>>);

struct Aim {
    tenant: Weak<Tenant>,
    is_killed: bool,
}

impl Stopper {
    pub(super) fn new(tenant: &Arc<Tenant>) -> Self {
        Self(Arc::new(Mutex::new(Aim { tenant: Arc::downgrade(tenant), is_killed: false })))
    }

    /// Follows the cell to its spare. Says whether the host still wants the cell.
    pub(super) fn follow(&self, spare: &Arc<Tenant>) -> bool {
        let mut aim = lock(&self.0);
        aim.tenant = Arc::downgrade(spare);
        !aim.is_killed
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
        self.tenant().inspect(|tenant| tenant.interrupt());
    }

    /// Ends the running code as a crash would, so that only a run with [`recover`](crate::Program::recover)
    /// leaves the cell alive.
    pub fn abort(&self) {
        self.tenant().inspect(|tenant| tenant.end(Fate::Broken("the host aborted it".into())));
    }

    /// Ends the cell, for good. The waiting call gives [`Error::Stopped`](crate::Error::Stopped).
    pub fn kill(&self) {
        lock(&self.0).is_killed = true;
        self.tenant().inspect(|tenant| tenant.end(Fate::Stopped));
    }
}

//! Tells the process that made a pool or a cell from its forked children.

use std::sync::atomic::{AtomicU32, Ordering};

use pyo3::prelude::*;

use crate::errors::Fault;

static FORKS: AtomicU32 = AtomicU32::new(0);

/// Its forked children have none of its threads, and must not end its cells.
#[derive(Clone, Copy)]
pub struct Owner(u32);

impl Owner {
    pub fn this_process() -> Self {
        Self(FORKS.load(Ordering::Relaxed))
    }

    pub fn is_this_process(self) -> bool {
        self.0 == Self::this_process().0
    }

    pub fn check(self) -> Result<(), Fault> {
        if self.is_this_process() { Ok(()) } else { Err(Fault::Inherited) }
    }
}

#[pyfunction]
pub fn after_fork() {
    FORKS.fetch_add(1, Ordering::Relaxed);
}

//! `padded_cell._native`: pools, cells, handles and bastions for Python. `_native.pyi` documents them.

mod bastion;
mod borrow;
mod cell;
mod errors;
mod handle;
mod hooks;
mod jobs;
mod outcome;
mod pool;
mod seat;
mod settings;
mod to_cell;
mod to_host;

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;

/// A name in a Python module, imported on first use.
macro_rules! imported {
    ($py:expr, $module:literal, $name:literal) => {{
        static OBJECT: pyo3::sync::PyOnceLock<Py<PyAny>> = pyo3::sync::PyOnceLock::new();
        OBJECT.import($py, $module, $name)
    }};
}
pub(crate) use imported;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Drops something that waits for threads, which may be waiting for the GIL.
fn drop_detached<T: Send>(value: T) {
    let mut value = Some(value);
    Python::try_attach(|py| py.detach(|| drop(value.take())));
}

static FORKS: AtomicU32 = AtomicU32::new(0);

/// The process that made a pool or a cell. Its forked children have none of its threads, and must not end its cells.
#[derive(Clone, Copy)]
struct Owner(u32);

impl Owner {
    fn this_process() -> Self {
        Self(FORKS.load(Ordering::Relaxed))
    }

    fn is_this_process(self) -> bool {
        self.0 == Self::this_process().0
    }

    fn check(self) -> Result<(), errors::Fault> {
        if self.is_this_process() { Ok(()) } else { Err(errors::Fault::Inherited) }
    }
}

#[pyfunction]
fn after_fork() {
    FORKS.fetch_add(1, Ordering::Relaxed);
}

#[pyfunction]
fn close_all(py: Python<'_>) {
    pool::close_all(py);
    seat::close_all(py);
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        after_fork, bastion::BastionClass, bastion::revoke, cell::Cell, close_all, handle::Handle,
        jobs::Batch, jobs::invalid_job, pool::Pool,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

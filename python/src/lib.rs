//! `padded_cell._native`: pools, cells, handles and bastions for Python. `_native.pyi` documents them.

mod borrow;
mod cell;
mod errors;
mod hooks;
mod jobs;
mod outcome;
mod owner;
mod pool;
mod seat;
mod settings;
mod support;
mod turns;
mod values;

use pyo3::prelude::*;

#[pyfunction]
fn close_all(py: Python<'_>) {
    pool::close_all(py);
    seat::close_all(py);
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::{cell::Cell, close_all, jobs::Batch, jobs::invalid_job, owner::after_fork, pool::Pool};

    #[pymodule_export]
    use crate::values::{bastion::BastionClass, bastion::revoke, handle::Handle};

    #[pymodule_export]
    use crate::values::handle::{apply, async_cell_of, type_name};

    #[pymodule_export]
    use crate::turns::Line;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

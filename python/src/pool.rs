//! The base of the `Pool` class.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use padded_cell::Error;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::cell::Cell;
use crate::errors::Fault;
use crate::owner::Owner;
use crate::settings::{self, Modules};
use crate::support::{drop_detached, lock};

/// How long a wait for room goes without a look at signals.
pub const WAIT: Duration = Duration::from_millis(50);

/// Locked only with the GIL, so never in the middle of `os.fork`.
static POOLS: Mutex<Vec<Weak<Shared>>> = Mutex::new(Vec::new());

#[pyclass(frozen, subclass, module = "padded_cell._native")]
pub struct Pool(pub Arc<Shared>);

pub struct Shared {
    /// Taken only by `drop`.
    pool: Option<padded_cell::Pool>,
    owner: Owner,
}

impl Shared {
    pub fn get(&self) -> Result<&padded_cell::Pool, Fault> {
        self.owner.check()?;
        self.pool.as_ref().ok_or(Error::Closed.into())
    }

    fn close(&self, py: Python<'_>) {
        if let Ok(pool) = self.get() {
            py.detach(|| pool.close());
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let pool = self.pool.take();
        if self.owner.is_this_process() { drop_detached(pool) } else { std::mem::forget(pool) }
    }
}

#[pymethods]
impl Pool {
    #[new]
    #[pyo3(signature = (config=None, *, ready=None, max_cells=4096, modules=None, **settings))]
    fn new(
        py: Python<'_>,
        config: Option<PathBuf>,
        ready: Option<i64>,
        max_cells: i64,
        modules: Modules,
        settings: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let policy = settings::policy(py, config, modules, settings)?;
        let by_cores = || (2 * std::thread::available_parallelism().map_or(1, NonZero::get)).min(32);
        let ready = ready.map_or_else(|| Ok(by_cores()), |ready| count("ready", ready, 0))?;
        let max_cells = count("max_cells", max_cells, 1)?;
        let pool =
            py.detach(|| padded_cell::Pool::with_size(policy, ready, max_cells)).map_err(Fault::from)?;
        let shared = Arc::new(Shared { pool: Some(pool), owner: Owner::this_process() });
        let mut pools = lock(&POOLS);
        pools.retain(|pool| pool.strong_count() > 0);
        pools.push(Arc::downgrade(&shared));
        Ok(Self(shared))
    }

    #[pyo3(signature = (timeout=None))]
    fn cell(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Cell> {
        let (pool, start) = (self.0.get()?, Instant::now());
        let timeout = timeout.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok());
        loop {
            let left = timeout.map_or(Duration::MAX, |timeout| timeout.saturating_sub(start.elapsed()));
            match py.detach(|| pool.cell_within(left.min(WAIT))) {
                Err(Error::Busy) if left > WAIT => py.check_signals()?,
                cell => return Ok(Cell::hold(py, cell.map_err(Fault::from)?)),
            }
        }
    }

    fn describe(&self) -> PyResult<String> {
        Ok(self.0.get()?.policy().describe())
    }

    fn close(&self, py: Python<'_>) {
        self.0.close(py);
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (*_details))]
    fn __exit__(&self, _details: &Bound<'_, PyTuple>) {
        self.0.close(_details.py());
    }
}

fn count(name: &str, given: i64, least: usize) -> PyResult<usize> {
    let count = usize::try_from(given).ok().filter(|&count| count >= least);
    count.ok_or_else(|| PyValueError::new_err(format!("{name} must be at least {least}, not {given}")))
}

pub fn close_all(py: Python<'_>) {
    let pools: Vec<_> = lock(&POOLS).iter().filter_map(Weak::upgrade).collect();
    pools.iter().for_each(|pool| pool.close(py));
}

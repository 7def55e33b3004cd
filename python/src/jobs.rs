//! Runs jobs for `Pool.map`, from JSON to JSON.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};

use padded_cell::{Cell, Error, Exception, Job, Outcome, Status, Stopper};
use pyo3::prelude::*;
use serde_json::json;

use crate::errors::Fault;
use crate::pool::{Pool, Shared, WAIT};
use crate::support::lock;

/// As `supervisor batch` gives for a line that it cannot run.
const INVALID_EXIT: i32 = 125;

#[pyclass(frozen, module = "padded_cell._native")]
pub struct Batch {
    pool: Arc<Shared>,
    /// Each thread's latest cell. `None` once the batch has been stopped.
    running: Mutex<Option<HashMap<ThreadId, Stopper>>>,
}

#[pymethods]
impl Batch {
    #[new]
    fn new(pool: &Pool) -> PyResult<Self> {
        pool.0.get()?;
        Ok(Self { pool: pool.0.clone(), running: Mutex::new(Some(HashMap::new())) })
    }

    fn run(&self, py: Python<'_>, line: u64, job: &[u8]) -> PyResult<String> {
        let pool = self.pool.get()?;
        let result = py.detach(|| {
            let job = Job::from_json(job).map_err(Error::Job)?;
            pool.with_retries(|| job.run_with(|| self.cell(pool)))
                .map(|result| serde_json::to_string(&result))
        });
        match result {
            Ok(json) => Ok(json.map_err(std::io::Error::other)?),
            Err(Error::Job(error)) => Ok(invalid(line, error.id(), &error.to_string())),
            Err(error) => Err(Fault::from(error).into()),
        }
    }

    fn stop(&self) {
        if self.pool.get().is_ok() {
            lock(&self.running).take().into_iter().flatten().for_each(|(_, stopper)| stopper.kill());
        }
    }
}

impl Batch {
    fn cell(&self, pool: &padded_cell::Pool) -> Result<Cell, Error> {
        loop {
            let cell = pool.cell_within(WAIT);
            let mut running = lock(&self.running);
            let running = running.as_mut().ok_or(Error::Stopped)?;
            if !matches!(cell, Err(Error::Busy)) {
                return cell.inspect(|cell| drop(running.insert(thread::current().id(), cell.stopper())));
            }
        }
    }
}

fn invalid(line: u64, id: &serde_json::Value, why: &str) -> String {
    let mut outcome = Outcome::default();
    (outcome.status, outcome.exit_code) = (Status::Error, INVALID_EXIT);
    outcome.error = Some(Exception::new("InvalidJob", format_args!("line {line}: {why}")));
    let mut result = json!(outcome);
    (result["id"], result["invalid"]) = (id.clone(), true.into());
    result.to_string()
}

/// The result of a job that could not be written as JSON.
#[pyfunction]
pub fn invalid_job(line: u64, id: &str, why: &str) -> String {
    invalid(line, &serde_json::from_str(id).unwrap_or_default(), why)
}

//! What the routes share.

use padded_cell::{Cell, Limits, Pool};

use super::failure::Failure;
use super::metrics::Metrics;
use super::queue::{Leash, Queue};
use super::table::Table;

pub struct Service {
    pub pool: Pool,
    pub python_version: semver::Version,
    pub queue: Queue,
    pub cells: Table,
    pub metrics: Metrics,
    pub max_body: usize,
}

impl Service {
    /// A fresh cell for one request.
    pub fn furnished_cell(
        &self,
        leash: &Leash,
        limits: Limits,
        files: Vec<(String, Vec<u8>)>,
    ) -> Result<Cell, Failure> {
        let mut cell = self.pool.cell()?;
        leash.tie(&cell);
        cell.lower_limits(limits)?;
        for (name, content) in files {
            let complaint = |error| Failure::bad_request(format!("files: cannot write {name:?}: {error}"));
            cell.put_file(&name, content).map_err(complaint)?;
        }
        Ok(cell)
    }
}

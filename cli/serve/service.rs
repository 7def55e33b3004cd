//! What the routes share.

use padded_cell::{Cell, Error, Limits, Pool};

use super::failure::Failure;
use super::metrics::Metrics;
use super::queue::{Leash, Queue};
use super::table::Table;
use super::unclaimed::Unclaimed;

pub struct Service {
    pub pool: Pool,
    pub python_version: semver::Version,
    pub queue: Queue,
    pub unclaimed: Unclaimed,
    pub cells: Table,
    pub metrics: Metrics,
    pub max_body: usize,
}

impl Service {
    /// Gives `work` a fresh cell for one request, and another if the host's trouble has spoilt the first.
    pub fn in_fresh_cell<T>(
        &self,
        leash: &Leash,
        limits: Limits,
        files: &[(String, Vec<u8>)],
        mut work: impl FnMut(Cell) -> Result<T, Error>,
    ) -> Result<T, Failure> {
        self.pool.with_retries(|| {
            let mut cell = self.pool.cell()?;
            leash.tie(&cell);
            cell.lower_limits(limits)?;
            for (name, content) in files {
                match cell.put_file(name, content) {
                    Err(Error::Refused(why)) => {
                        return Ok(Err(Failure::bad_request(format!("files: cannot write {name:?}: {why}"))));
                    }
                    written => written?,
                }
            }
            work(cell).map(Ok)
        })?
    }
}

//! What the routes share.

use padded_cell::Pool;

use super::metrics::Metrics;
use super::queue::Queue;
use super::table::Table;

pub struct Service {
    pub pool: Pool,
    pub python_version: semver::Version,
    pub queue: Queue,
    pub cells: Table,
    pub metrics: Metrics,
    pub max_body: usize,
}

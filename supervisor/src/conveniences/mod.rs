//! The highest layer: pools, jobs and grading, built on cells and templates alone.

pub(crate) mod job;
pub(crate) mod pool;

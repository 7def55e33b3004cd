//! The highest layer, built on cells and templates as a host would build it.

pub(crate) mod job;
pub(crate) mod pool;

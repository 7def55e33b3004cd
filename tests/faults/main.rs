//! Faults of the host, and the means to see what happened: the audit log and `supervisor doctor`.

mod audit;
#[path = "../common/mod.rs"]
mod common;
mod doctor;
#[path = "../../bench/soak/footprint.rs"]
mod footprint;
mod hosts;
mod kills;
mod leaks;
#[path = "../../bench/soak/mix.rs"]
mod mix;
mod shortages;

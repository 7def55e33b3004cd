//! The supervisor harms neither its host nor a neighbour, and ends only a cell that has passed a limit.

#[path = "../common/mod.rs"]
mod common;
mod cpu;
mod disk;
#[path = "../../bench/soak/footprint.rs"]
#[allow(dead_code)]
mod footprint;
#[path = "../batch/graded.rs"]
mod graded;
mod host;
mod host_limits;
#[path = "../faults/hosts.rs"]
#[allow(dead_code)]
mod hosts;
mod memory;
mod mounts;
mod shortages;
mod signals;

use padded_cell::{Limit, Outcome, Status};

#[track_caller]
fn assert_ok(outcome: &Outcome, what: &str) {
    let traceback = outcome.error.as_ref().map_or("", |error| &error.traceback);
    assert_eq!((outcome.status, outcome.limit), (Status::Ok, None), "{what}\n{traceback}");
}

#[track_caller]
fn assert_passed(outcome: &Outcome, limit: Limit, what: &str) {
    assert_eq!(outcome.limit, Some(limit), "{what}\n{:?}", outcome.error);
}

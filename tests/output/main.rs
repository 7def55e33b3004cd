//! Every byte that a program writes arrives, in order, or its run is not `ok`.

mod commands;
#[path = "../common/mod.rs"]
mod common;
mod endings;
mod hosts_streams;
mod last_values;
mod prints;

use padded_cell::{Cell, Engine, Outcome, Status};

use crate::common::*;

const TOOLS: &str = "ok_programs = ['sh', 'bash', 'cat', 'seq', 'sleep', 'perl']\n";
/// On a loaded machine the defaults could end an honest call.
const PATIENT: &str = "limits.cpu = '120s'\nlimits.wall = '120s'\n";

fn patient(engine: Engine, toml: &str) -> Cell {
    Cell::new(builder(engine).toml(PATIENT).unwrap().toml(toml).unwrap().build().unwrap()).unwrap()
}

/// What a run printed, if it went well.
#[track_caller]
fn printed(outcome: Outcome) -> String {
    assert_eq!((outcome.status, &outcome.error, text(&outcome.stderr)), (Status::Ok, &None, ""));
    String::from_utf8(outcome.stdout).unwrap()
}

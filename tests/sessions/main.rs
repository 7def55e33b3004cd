//! Cells that last: recovery, notebooks, awaited calls and the use of handles.

mod awaiting;
#[path = "../common/mod.rs"]
mod common;
mod notebook;
mod objects;
mod recover;
mod spares;

use padded_cell::{Cell, Outcome, Program, Status};

/// On a loaded machine the defaults could end an honest call.
const PATIENT: &str = "[limits]\ncpu = '120s'\nwall = '120s'\n";

fn recovering(cell: &mut Cell, code: &str) -> Outcome {
    cell.run(Program::code(code).recover(true)).unwrap()
}

fn notebook(cell: &mut Cell, code: &str) -> Outcome {
    cell.run(Program::code(code).notebook(true).recover(true)).unwrap()
}

#[track_caller]
fn ok(outcome: Outcome) -> Outcome {
    let traceback = outcome.error.as_ref().map_or("", |error| &error.traceback);
    assert!(outcome.status == Status::Ok && !outcome.recovered, "{traceback}\n{outcome:?}");
    outcome
}

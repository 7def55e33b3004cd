//! Cells that last: recovery, notebooks, awaited calls and the use of handles.

mod awaiting;
mod background;
#[path = "../common/mod.rs"]
mod common;
mod forks;
mod interrupts;
mod notebook;
mod objects;
mod open_files;
mod recover;
mod spares;

use padded_cell::{Cell, Outcome, Program, Status};

/// On a loaded machine the defaults could end an honest call.
const PATIENT: &str = "[limits]\ncpu = '120s'\nwall = '120s'\n";

const CRASH: &str = "import os; os.kill(os.getpid(), 9)";
/// A command that holds 400 MB for a while.
const HOG: &str = "dd if=/dev/zero of=/dev/null bs=400M count=100";

fn recovering(cell: &mut Cell, code: &str) -> Outcome {
    cell.run(Program::code(code).recover(true)).unwrap()
}

fn notebook(cell: &mut Cell, code: &str) -> Outcome {
    cell.run(Program::code(code).notebook(true).recover(true)).unwrap()
}

/// The variables go back to what they were before this code.
#[track_caller]
fn lost(cell: &mut Cell, code: &str) -> Outcome {
    let outcome = recovering(cell, &format!("{code}\n{CRASH}"));
    assert!(outcome.undone && outcome.status == Status::Crashed, "{outcome:?}");
    outcome
}

#[track_caller]
fn value(cell: &mut Cell, code: &str) -> String {
    ok(recovering(cell, code)).value.to_string()
}

/// One on each line.
fn notices(outcome: &Outcome) -> String {
    outcome.refused.iter().filter(|one| one.is_notice()).map(|one| one.why.clone() + "\n").collect()
}

fn lower(cell: &mut Cell, limits: serde_json::Value) {
    cell.lower_limits(cell.limits().lowered(&limits).unwrap()).unwrap();
}

fn is_running(pid: impl std::fmt::Display) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[track_caller]
fn ok(outcome: Outcome) -> Outcome {
    let traceback = outcome.error.as_ref().map_or("", |error| &error.traceback);
    assert!(outcome.status == Status::Ok && !outcome.recovered, "{traceback}\n{outcome:?}");
    outcome
}

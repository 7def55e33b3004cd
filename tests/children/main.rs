//! `ok_programs`: the programs that a cell starts. `tests/walls/programs.rs` has the hostile ones.

mod commands;
#[path = "../common/mod.rs"]
mod common;
mod limits;
mod lists;
mod starting;

use padded_cell::{Cell, Engine, Outcome, Status};

use crate::common::*;

const TOOLS: &str = "ok_programs = ['sh', 'bash', 'cat', 'env', 'ls', 'setsid', 'sleep', 'timeout']\n";
const WITH_PYTHON: &str = "ok_programs = ['python', 'sh']\n";
/// On a loaded machine the defaults could end an honest call.
const PATIENT: &str = "limits.cpu = '120s'\nlimits.wall = '120s'\n";

fn patient(engine: Engine, toml: &str) -> Cell {
    Cell::new(builder(engine).toml(PATIENT).unwrap().toml(toml).unwrap().build().unwrap()).unwrap()
}

fn sh(cell: &mut Cell, line: &str) -> Outcome {
    cell.run_command(["sh", "-c", line]).unwrap()
}

/// What a command printed, if it went well and nothing was refused.
#[track_caller]
fn printed(outcome: Outcome) -> String {
    let complaint = String::from_utf8_lossy(&outcome.stderr);
    assert!(
        outcome.status == Status::Ok && outcome.refused.is_empty() && complaint.is_empty(),
        "{complaint}{outcome:?}"
    );
    String::from_utf8(outcome.stdout).unwrap()
}

fn is_running(pid: &str) -> bool {
    std::fs::read_to_string(format!("/proc/{}/stat", pid.trim())).is_ok_and(|stat| !stat.contains(") Z "))
}

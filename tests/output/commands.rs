use padded_cell::{Command, Engine, Status};

use crate::common::*;
use crate::*;

on_both_engines!(
    a_command_leaves_the_cells_streams_as_they_were,
    a_background_job_prints_into_no_later_result,
    the_cells_own_threads_print_into_no_commands_result,
);

fn sh(cell: &mut Cell, line: &str) -> Outcome {
    cell.run_command(Command::new(["bash", "-c", line]).recover(true)).unwrap()
}

fn a_command_leaves_the_cells_streams_as_they_were(engine: Engine) {
    let mut cell = patient(engine, TOOLS);
    printed(cell.run_command(["perl", "-e", "fcntl(STDOUT, 4, 2048) or die"]).unwrap());
    assert_eq!(printed(cell.run("import os; print(os.get_blocking(1))").unwrap()), "True\n");
    passes(&mut cell, "os.set_blocking(1, False)");
    assert_eq!(printed(sh(&mut cell, "seq 120000")).lines().count(), 120_000);
}

fn a_background_job_prints_into_no_later_result(engine: Engine) {
    let mut cell = patient(engine, TOOLS);
    let job = "(until [ -e go ]; do sleep 0.01; done; seq 50000; echo end >&2; : >done) & echo started";
    assert_eq!(printed(sh(&mut cell, job)), "started\n");
    let mut waiting = sh(&mut cell, ": >go; until [ -e done ]; do sleep 0.01; done; echo mine");
    let mut later = cell.run("print('also mine')").unwrap();
    let background =
        [std::mem::take(&mut waiting.background), std::mem::take(&mut later.background)].concat();
    assert_eq!((printed(waiting), printed(later)), ("mine\n".into(), "also mine\n".into()));
    let numbers: String = (1..=50_000).map(|n| format!("{n}\n")).collect();
    assert!(text(&background).replace("end\n", "") == numbers && background.len() == numbers.len() + 4);
}

fn the_cells_own_threads_print_into_no_commands_result(engine: Engine) {
    let mut cell = patient(engine, TOOLS);
    let code = "import os, threading, time
def talk():
    while not os.path.exists('go'): time.sleep(0.01)
    print('from a thread'); open('done', 'w').close()
threading.Thread(target=talk).start()";
    passes(&mut cell, code);
    let outcome = sh(&mut cell, ": >go; until [ -e done ]; do sleep 0.01; done; echo mine");
    assert_eq!((text(&outcome.stdout), text(&outcome.background)), ("mine\n", "from a thread\n"));
}

#[test]
fn a_job_that_floods_the_background_waits_and_fails_no_command() {
    let mut cell = patient(Engine::CPython, &format!("{TOOLS}limits.output = 100_000"));
    printed(sh(&mut cell, "(until [ -e go ]; do sleep 0.01; done; seq 100000) &"));
    let mut background = Vec::new();
    eventually("all of its output has come", || {
        let outcome = sh(&mut cell, ": >go; sleep 0.05");
        assert!(outcome.status == Status::Ok && outcome.background.len() <= 100_000);
        background.extend(outcome.background);
        background.ends_with(b"\n100000\n")
    });
    assert_eq!(text(&background).lines().count(), 100_000);
}

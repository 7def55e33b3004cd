//! A resource limit of the host's is not put down to the program.

use std::process::Output;

use padded_cell::{Engine, Status};
use serde_json::json;

use crate::common::*;
use crate::graded::{graded, under, verdicts};
use crate::hosts::alone_under;

on_both_engines!(
    a_hard_limit_is_named,
    a_soft_limit_does_not_bind,
    the_policys_own_limits_still_give_verdicts
);

const OPENING: &str = "held = [open(str(n), 'w') for n in range(200)]";
const WRITING: &str = "with open('f', 'wb') as file: file.write(bytes(3 << 20))";
const WORKING: &str = "import time\nwhile time.process_time() < 1.5: sum(range(5000))";
const RESERVING: &str = "held = bytes(1100 << 20)";

fn batch(engine: Engine, limit: &str, jobs: &str) -> Output {
    let batch = command(engine, &["batch", "-", "-j", "1", "--set", "limits.memory=2GiB"]);
    output_with(&mut under(&["prlimit", limit], &batch), jobs.as_bytes())
}

fn a_hard_limit_is_named(engine: Engine) {
    let caught = |code| format!("try:\n {code}\nexcept OSError: print(0)");
    for (limit, code, name) in [
        ("--nofile=160", "import os; held = [os.dup(1) for _ in range(200)]".into(), "ulimit -Hn"),
        ("--nofile=160", caught(OPENING), "ulimit -Hn"),
        ("--fsize=1048576", WRITING.into(), "ulimit -Hf"),
        ("--fsize=1048576", caught(WRITING), "ulimit -Hf"),
        ("--as=1073741824", RESERVING.into(), "ulimit -Hv"),
    ] {
        let jobs = ["print(1)", "1 / 0", &code].map(|code| graded(code, json!({}))).concat();
        let output = batch(engine, limit, &jobs);
        assert_eq!(
            (verdicts(&output.stdout), output.status.code()),
            (json!(["passed", "error"]), Some(125)),
            "{code}"
        );
        assert!(text(&output.stderr).contains(name), "{output:?}");
    }
    let output = under(&["prlimit", "--cpu=1"], &command(engine, &["-c", WORKING])).output().unwrap();
    assert!(output.status.code() == Some(125) && text(&output.stderr).contains("ulimit -Ht"), "{output:?}");
}

fn a_soft_limit_does_not_bind(engine: Engine) {
    let code = "import resource as r; print(int(r.getrlimit(r.RLIMIT_CPU) == (200, 200)))";
    assert_eq!(verdicts(&batch(engine, "--cpu=100:200", &graded(code, json!({}))).stdout), json!(["passed"]));
}

fn the_policys_own_limits_still_give_verdicts(engine: Engine) {
    for (limit, code, limits) in [
        ("--nofile=160", OPENING, json!({"open_files": 50})),
        ("--fsize=1048576", WRITING, json!({"disk": "64KiB"})),
        ("--cpu=1", WORKING, json!({"cpu": "1s"})),
        ("--as=1073741824", "held = b'x' * (100 << 20)", json!({"memory": "64MiB"})),
    ] {
        let output = batch(engine, limit, &graded(code, limits));
        assert_eq!(verdicts(&output.stdout), json!(["limit"]), "{output:?}");
    }
}

#[test]
fn a_lasting_cell_names_a_hard_limit_and_lives_on() {
    alone_under(&["prlimit", "--nofile=160"], || {
        let mut cell = cell(Engine::CPython, "");
        let outcome = cell.run(OPENING).unwrap();
        assert_eq!((outcome.status, outcome.limit), (Status::Error, None));
        assert!(outcome.error.unwrap().message.contains("ulimit -Hn"));
        passes(&mut cell, "pass");
    });
}

#[test]
fn the_doctor_notes_each_limit_that_is_too_low() {
    let limits = ["prlimit", "--nofile=160", "--fsize=8388608", "--cpu=5", "--as=1073741824"];
    let doctor = command(Engine::CPython, &["doctor", "--set", "limits.cpu=6s"]);
    let output = under(&limits, &doctor).output().unwrap();
    for limit in ["open_files", "disk", "cpu", "memory"] {
        assert!(
            text(&output.stdout).contains(&format!("note  A program cannot use all of `{limit}`")),
            "{output:?}"
        );
    }
}

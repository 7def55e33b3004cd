//! A signal changes no file call's answer, and still interrupts what it does in plain Python.

use padded_cell::Engine;

use crate::common::*;
use crate::hosts::where_failing_with;

on_both_engines!(
    file_calls_are_not_disturbed,
    nor_are_they_before_linux_5_19,
    waits_are_still_interrupted,
    waits_go_on_if_the_handler_returns
);

const TICKING: &str = include_str!("scripts/ticking.py");

fn file_calls_are_not_disturbed(engine: Engine) {
    passes(&mut cell(engine, "[limits]\ncpu = '100s'\nwall = '100s'\nprocesses = 2"), TICKING);
}

fn nor_are_they_before_linux_5_19(engine: Engine) {
    let flag = libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
    where_failing_with(libc::SYS_seccomp, (1, flag, flag), libc::EINVAL, || {
        file_calls_are_not_disturbed(engine)
    });
}

fn waits_are_still_interrupted(engine: Engine) {
    passes(&mut cell(engine, "limits.processes = 2"), include_str!("scripts/waits.py"));
}

fn waits_go_on_if_the_handler_returns(engine: Engine) {
    passes(&mut cell(engine, "limits.processes = 2"), include_str!("scripts/waits_go_on.py"));
}

#[test]
fn c_code_gets_the_same() {
    passes(&mut cell(Engine::CPython, "limits.wall = '100s'"), include_str!("scripts/ticking_c.py"));
}

#[test]
fn a_program_sees_nothing_of_the_means() {
    passes(&mut cell(Engine::CPython, ""), "import os; assert 'LD_PRELOAD' not in os.environ");
}

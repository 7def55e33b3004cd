//! The known ways in which seccomp, Landlock, passed descriptors and fork servers leak.

use padded_cell::{Cell, Engine, Grant, Hooks, OpenRequest, Opened, PolicyBuilder, Refusal, Template, Value};

use crate::common::*;

on_both_engines!(
    siblings_share_no_randomness_or_memory_files,
    forks_add_no_landlock_layers,
    the_least_open_files_will_do
);

/// Only CPython has `ctypes`. The walls are the same for both engines.
fn raw(configure: impl FnOnce(PolicyBuilder) -> PolicyBuilder) -> Cell {
    let mut cell = Cell::new(configure(builder(Engine::CPython)).build().unwrap()).unwrap();
    passes(&mut cell, include_str!("raw.py"));
    cell
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_foreign_calling_convention_ends_the_whole_cell() {
    // A kernel without i386 emulation gives the second.
    let signal = raw(|builder| builder).run("foreign_convention()").unwrap().exit_code - 128;
    assert!([libc::SIGSYS, libc::SIGSEGV].contains(&signal), "{signal}");
}

#[test]
fn a_clone_makes_no_namespace_and_shares_nothing() {
    passes(&mut raw(|builder| builder.toml("limits.processes = 16").unwrap()), "odd_clones()");
}

#[test]
fn no_descriptor_or_limit_reaches_another_process() {
    let mut canary = cell(Engine::CPython, "");
    passes(&mut raw(|builder| builder), &format!("other_process({})", canary.id()));
    passes(&mut canary, "open('/dev/null').close()");
}

#[test]
fn no_limit_can_be_raised_and_no_core_dump_turned_on() {
    passes(&mut raw(|builder| builder), "own_limits()");
}

#[test]
fn a_descriptor_for_reading_gives_nothing_more() {
    let host = folder(&[("canary", "whole")]);
    passes(
        &mut raw(|builder| builder.grant(Grant::read(host.path()).at("/data"))),
        "read_only('/data/canary')",
    );
    assert_eq!(std::fs::read(host.path().join("canary")).unwrap(), b"whole");
}

#[test]
fn a_path_that_changes_in_mid_call_gains_nothing() {
    let host = folder(&[("canary", "secret")]);
    passes(&mut raw(|builder| builder), &format!("flip_path({:?})", host.path().join("canary")));
}

struct Generous;

impl Hooks for Generous {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        if request.path().ends_with("gift") {
            Ok(Opened::bytes(vec![1; 1 << 20]))
        } else {
            request.by_policy()
        }
    }
}

#[test]
fn content_from_the_host_cannot_be_hoarded() {
    let mut cell =
        raw(|builder| builder.module("large", "#".repeat(1 << 20)).toml("limits.memory = '32MiB'").unwrap());
    cell.set_hooks(Generous).unwrap();
    passes(&mut cell, "for _ in range(64): open('gift').close()");
    let error = raised(cell.r_exec("hoard(lambda: os.open('gift', 0))"));
    assert!(error.message.starts_with("[Errno 12]"), "{error}");
    assert!(raised(cell.r_exec("import large")).message.contains("`memory`"));
}

fn siblings_share_no_randomness_or_memory_files(engine: Engine) {
    let template = Template::new(builder(engine).preload(["random"]).build().unwrap()).unwrap();
    let mut cells = [template.cell().unwrap(), template.cell().unwrap()];
    let [first, second] = cells.each_mut().map(|cell| {
        passes(cell, "import random; open('/dev/shm/mark', 'x').close()");
        cell.r_eval("random.random()").unwrap()
    });
    assert_ne!(first, second);
}

/// The kernel stacks at most sixteen.
fn forks_add_no_landlock_layers(engine: Engine) {
    let mut last = (0..20).fold(cell(engine, ""), |mut cell, _| cell.fork().unwrap());
    assert_eq!(last.r_eval("1").unwrap(), Value::Int(1));
}

fn the_least_open_files_will_do(engine: Engine) {
    passes(&mut cell(engine, "limits.open_files = 1"), "import select; select.poll().poll(1)");
}

//! The copy that `recover` keeps gives a hostile cell nothing, and leaves nothing behind.

use std::sync::{Arc, Mutex};

use padded_cell::{Call, Engine, Template};

use crate::common::{cell, eventually, on_both_engines, passes, policy};
use crate::{PATIENT, ok, recovering};

on_both_engines!(
    a_spare_is_stopped_and_out_of_reach,
    no_spare_outlives_its_run,
    a_cell_that_cannot_be_copied_still_runs
);

/// With the letter of each one's state.
fn children(parent: i64) -> Vec<(i64, char)> {
    let of = |entry: std::fs::DirEntry| {
        let stat = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        let mut fields = stat.rsplit_once(") ")?.1.split(' ');
        let (state, its_parent) = (fields.next()?.chars().next()?, fields.next()?.parse::<i64>().ok()?);
        Some((entry.file_name().to_str()?.parse().ok()?, state)).filter(|_| its_parent == parent)
    };
    std::fs::read_dir("/proc").unwrap().flatten().filter_map(of).collect()
}

fn a_spare_is_stopped_and_out_of_reach(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let (template, own) = (cell.r_eval("__import__('os').getppid()").unwrap().as_i64().unwrap(), cell.id());
    let spare = move |_: &mut Call<'_>| {
        let others = || children(template).into_iter().filter(|(pid, _)| *pid != i64::from(own));
        eventually("the spare has stopped", || others().map(|(_, state)| state).eq(['T']));
        Ok(others().next().unwrap().0)
    };
    cell.expose("spare", spare).unwrap();
    // In place of waiting for the host, this spare keeps busy.
    passes(
        &mut cell,
        "import os, posix, signal, time
def setsid(real=posix.setsid):
    real()
    for _ in range(10 ** 9): pass
isatty, posix.isatty, posix.setsid = posix.isatty, lambda _: False, setsid",
    );
    let code = "pid = spare()
os.kill(0, signal.SIGCONT)
try: os.kill(pid, signal.SIGCONT)
except ProcessLookupError: print('unseen')
assert spare() == pid and not os.path.exists(f'/proc/{pid}')";
    assert_eq!(ok(recovering(&mut cell, code)).stdout, b"unseen\n");
    // Outside the making of a spare, the same `fork` is refused.
    passes(
        &mut cell,
        "assert isatty(-0x50434C4C)
try: os.fork() or os._exit(0)
except PermissionError: pass
else: raise AssertionError('it forked')",
    );
}

fn no_spare_outlives_its_run(engine: Engine) {
    let cells = Template::new(policy(engine, PATIENT)).unwrap();
    let (mut cell, verdicts) = (cells.cell().unwrap(), Arc::new(Mutex::new(Vec::new())));
    let (template, seen) =
        (cell.r_eval("__import__('os').getppid()").unwrap().as_i64().unwrap(), verdicts.clone());
    cell.on_verdict(move |verdict| seen.lock().unwrap().push((verdict.cell, verdict.request)));
    for round in 0..30 {
        let code = if round % 3 == 0 { "import os; os._exit(1)" } else { "x = 1" };
        assert_eq!(recovering(&mut cell, code).recovered, round % 3 == 0);
    }
    eventually("only the cell is left", || children(template).len() == 1);
    let recoveries =
        verdicts.lock().unwrap().iter().filter(|verdict| **verdict == (cell.id(), "recover")).count();
    assert_eq!(recoveries, 10);
    ok(recovering(&mut cell, "x"));
    drop(cell);
    eventually("nothing is left", || children(template).is_empty());
}

fn a_cell_that_cannot_be_copied_still_runs(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(&mut cell, "import posix; posix.fork = None");
    assert!(ok(recovering(&mut cell, "x = 1")).refused[0].why.contains("could not be copied"));
    let ended = recovering(&mut cell, "posix._exit(x)");
    assert_eq!((ended.exit_code, ended.recovered, ended.undone, ended.restarted), (1, true, false, true));

    // The two forks are not the cell's to keep.
    let mut cell = crate::common::cell(engine, PATIENT);
    passes(
        &mut cell,
        "import posix, time\nposix.isatty = lambda _: False\nposix.fork = lambda real=posix.fork: (real() or time.sleep(60), 1 / 0)",
    );
    let outcome = recovering(&mut cell, "1");
    assert_eq!((outcome.limit, outcome.restarted), (Some(padded_cell::Limit::Processes), true));
}

#[test]
fn a_spare_holds_no_more_than_the_cell_may() {
    let mut cell = cell(Engine::CPython, &format!("{PATIENT}memory = '100MiB'\nprocesses = 3"));
    // Once a process has borrowed the cell's memory, the supervisor allows for seeing that twice.
    passes(
        &mut cell,
        "import ctypes, os, posix
libc, stack = ctypes.CDLL(None), ctypes.create_string_buffer(1 << 16)
def borrow(_):
    top = ctypes.c_void_p((ctypes.addressof(stack) + len(stack)) & ~15)
    os.waitpid(libc.clone(libc.abs, top, 0x4500, None), 0x40000000)
def setsid(real=posix.setsid):
    extra = b'x' * (130 << 20)
    real()
posix.isatty, posix.setsid = borrow, setsid",
    );
    let outcome = recovering(&mut cell, "1");
    assert!(
        outcome.refused.iter().any(|one| one.why.contains("did not fork as it was asked")),
        "{outcome:?}"
    );
}

use std::fs::File;

use nix::sys::resource::{Resource, setrlimit};
use padded_cell::{Cell, Engine, Error, Pool, Template, Value};

use crate::common::*;
use crate::footprint::Footprint;
use crate::hosts::{MKDIR, alone, where_failing};

on_both_engines!(nothing_runs_without_a_wall, a_full_disk_is_named_and_outlived);

const NO_DESCRIPTORS: &str = "Too many open files";

fn nothing_runs_without_a_wall(engine: Engine) {
    let walls = [
        (libc::SYS_landlock_create_ruleset, "Landlock is not available"),
        (libc::SYS_landlock_restrict_self, "cannot enforce Landlock"),
        (libc::SYS_seccomp, "cannot install the seccomp filter"),
        (libc::SYS_capset, "cannot drop capabilities"),
        (libc::SYS_close_range, "cannot close inherited descriptors"),
    ];
    for (call, complaint) in walls {
        let run = || command(engine, &["-c", "print('ran')"]).output().unwrap();
        let output = where_failing(&[call], libc::ENOSYS, run);
        assert_eq!((output.status.code(), text(&output.stdout)), (Some(125), ""));
        assert!(text(&output.stderr).contains(complaint), "{}", text(&output.stderr));
    }
}

#[track_caller]
fn fails_with<T>(result: Result<T, Error>, cause: &str) {
    let error = result.err().expect("it did not fail").to_string();
    assert!(error.contains(cause), "{error}");
}

fn a_full_disk_is_named_and_outlived(engine: Engine) {
    // The programs of other tests would be taken to have met the shortage too.
    alone(|| outlive_a_full_disk(engine));
}

fn outlive_a_full_disk(engine: Engine) {
    let (policy, full) = (policy(engine, ""), "No space left on device");
    fails_with(where_failing(&MKDIR, libc::ENOSPC, || Cell::new(policy.clone())), full);
    let mut cell = Cell::new(policy).unwrap();
    for calls in [&MKDIR[..], &[libc::SYS_write]] {
        fails_with(where_failing(calls, libc::ENOSPC, || cell.put_file("input", "text")), full);
    }
    cell.put_file("input", "text").unwrap();
    fails_with(where_failing(&MKDIR, libc::ENOSPC, || cell.fork()), full);
    assert_eq!(cell.fork().unwrap().r_eval("open('input').read()").unwrap(), "text".into());
}

/// Takes all of this process's descriptors but `spare`.
fn fill_the_table(spare: usize) -> Vec<File> {
    setrlimit(Resource::RLIMIT_NOFILE, 256, 256).unwrap();
    let mut held: Vec<File> = std::iter::from_fn(|| File::open("/dev/null").ok()).collect();
    held.truncate(held.len() - spare);
    held
}

/// Tries with more and more descriptors, so that each step that needs one fails in turn.
fn at_every_shortage(make: impl Fn() -> Result<Cell, Error>) {
    for spare in 0.. {
        let (before, held) = (Footprint::now(), fill_the_table(spare));
        let made = make();
        drop(held);
        match made {
            Ok(mut cell) => return assert_eq!((cell.r_eval("1").unwrap(), spare > 0), (Value::Int(1), true)),
            Err(error) => {
                assert!(error.to_string().contains(NO_DESCRIPTORS), "with {spare} to spare: {error}")
            }
        }
        eventually("all is given back", || Footprint::now().is_within(&before));
    }
}

#[test]
fn a_full_descriptor_table_is_named_and_outlived() {
    alone(|| {
        let policy = policy(Engine::CPython, "");
        let template = Template::new(policy.clone()).unwrap();
        at_every_shortage(|| template.cell());
        at_every_shortage(|| Cell::new(policy.clone()));
    });
}

#[test]
fn a_pool_outlives_a_full_descriptor_table() {
    alone(|| {
        let pool = Pool::new(policy(Engine::CPython, "")).unwrap();
        let (held, mut cells) = (fill_the_table(20), Vec::new());
        fails_with((0..256).try_for_each(|_| pool.cell().map(|cell| cells.push(cell))), NO_DESCRIPTORS);
        drop((held, cells));
        assert_eq!(pool.cell().unwrap().r_eval("1").unwrap(), Value::Int(1));
    });
}

#[test]
fn a_cell_that_cannot_be_measured_does_not_run_on() {
    alone(|| {
        let mut cell = cell(Engine::CPython, "[limits]\nmemory = '16MiB'\nwall = '20s'");
        passes(&mut cell, "import time");
        let _held = fill_the_table(0);
        fails_with(cell.r_exec("hog = b'x' * 2**26; time.sleep(200)"), NO_DESCRIPTORS);
    });
}

//! A host that lacks room or processes changes no verdict. `scripts/test-hosts` runs these.

use std::fs::File;
use std::path::Path;
use std::process::{Command, Output};

use nix::unistd::geteuid;
use padded_cell::Engine;
use serde_json::json;

use crate::common::*;
use crate::graded::{graded, under, verdicts};

#[test]
#[ignore = "needs the right to mount"]
fn a_full_disk_is_no_verdict() {
    [Engine::CPython, Engine::RustPython].into_iter().for_each(fill_the_disk);
}

#[test]
#[ignore = "needs the right to mount"]
fn a_program_cannot_blame_the_disk() {
    [Engine::CPython, Engine::RustPython].into_iter().for_each(blame_the_disk);
}

#[test]
#[ignore = "needs the right to mount"]
fn a_full_grant_is_no_verdict() {
    let host = folder(&[]);
    let grant = format!("files=[{{path={:?}, at='/out', write=true}}]", host.path());
    let writing =
        catching("f = open('/out/f', 'wb', 0); [f.write(bytes(1 << 20)) for _ in range(9)]", "f.truncate(0)");
    let jobs = graded(&catching("f.write(b'x')", "pass"), json!({})) + &graded(&writing, json!({}));
    let mut command =
        with_small_disk(Engine::CPython, &["batch", "--set", &grant, "-j", "1", "-"], host.path());
    let output = output_with(&mut command, jobs.as_bytes());
    assert_eq!(
        (verdicts(&output.stdout), output.status.code()),
        (json!(["passed"]), Some(125)),
        "{output:?}"
    );
}

/// The command, for which alone a disk of 8 MiB and 64 inodes is mounted at a folder.
fn with_small_disk(engine: Engine, arguments: &[&str], at: &Path) -> Command {
    let script = r#"mount -t tmpfs -o size=8m,nr_inodes=64 tmpfs "$0" && exec "$@""#;
    let as_root = if geteuid().is_root() { "--mount" } else { "--map-root-user" };
    under(
        &["unshare", "--mount", as_root, "sh", "-c", script, at.to_str().unwrap()],
        &command(engine, arguments),
    )
}

fn on_a_small_disk(engine: Engine, arguments: &[&str], input: &str) -> Output {
    let temporary = folder(&[]);
    let mut command = with_small_disk(engine, arguments, temporary.path());
    output_with(command.env("TMPDIR", temporary.path()), input.as_bytes())
}

/// Prints 0 if `attempt` fails, once `undo` has given the room back.
fn catching(attempt: &str, undo: &str) -> String {
    format!(
        "import os, time\nf = open('f', 'wb', 0)\ntry:\n {attempt}\nexcept OSError:\n {undo}; print(0)\nelse: print(1)"
    )
}

fn fill_the_disk(engine: Engine) {
    // Each fits alone, and no two do.
    let crowding = catching("for _ in range(5): f.write(bytes(1 << 20)); time.sleep(0.03)", "f.truncate(0)");
    let output = on_a_small_disk(engine, &["batch", "-", "-j", "3"], &graded(&crowding, json!({})).repeat(3));
    assert_eq!(verdicts(&output.stdout), json!(vec!["passed"; 3]), "{output:?}");

    let writing = "for _ in range(9): f.write(bytes(1 << 20))";
    let with_file = json!({"code": "", "files": {"f": "x".repeat(9 << 20)}});
    let in_tests =
        json!({"code": catching(writing, "f.truncate(0)"), "tests": "import solution\nassert solution.f"});
    for job in [
        graded(&catching(writing, "f.truncate(0)"), json!({})),
        graded(&catching(writing, "f.close(); os.remove('f')"), json!({})),
        graded(&catching("for n in range(64): os.mkdir(str(n))", "os.rmdir('0')"), json!({})),
        format!("{with_file}\n"),
        format!("{in_tests}\n"),
    ] {
        let output = on_a_small_disk(engine, &["batch", "-"], &(graded("print(1)", json!({})) + &job));
        assert_eq!(verdicts(&output.stdout), json!(["passed"]), "{output:?}");
        assert_eq!(output.status.code(), Some(125));
        assert!(text(&output.stderr).contains("No space left on device"), "{output:?}");
    }

    let output = on_a_small_disk(engine, &["-c", &catching(writing, "f.truncate(0)")], "");
    assert!(output.status.code() == Some(125) && text(&output.stderr).contains("TMPDIR"), "{output:?}");
}

fn blame_the_disk(engine: Engine) {
    let overshooting = "import os\nfiles = [open(name, 'wb', 0) for name in 'abc']\n\
                        for f in files: f.write(bytes(3 << 20))\nfor f in files: f.truncate(0)";
    let jobs = graded("open('f', 'w'); raise OSError(28, 'No space left on device')", json!({}))
        + &graded(overshooting, json!({"disk": "4MiB"}));
    let output = on_a_small_disk(engine, &["batch", "-", "-j", "1"], &jobs);
    assert_eq!(verdicts(&output.stdout), json!(["error", "limit"]), "{output:?}");
    assert!(output.status.success());
}

#[test]
#[ignore = "needs a user of its own"]
fn a_lack_of_processes_is_no_verdict() {
    let starting = |count: u32| {
        let start =
            format!("for _ in range({count}): threading.Thread(target=time.sleep, args=[0.3]).start()");
        graded(
            &format!("import threading, time\ntry:\n {start}\nexcept RuntimeError: print(0)\nelse: print(1)"),
            json!({}),
        )
    };
    // The kernel counts the tasks of one user in one namespace, and does not hold root to the limit.
    let as_other = ["setpriv", "--reuid=54321", "--regid=54321", "--clear-groups"];
    let user: &[&str] = if geteuid().is_root() { &as_other } else { &["unshare", "--map-current-user"] };
    // That user may have no way to the executable but an open descriptor.
    let executable = File::open(supervisor()).unwrap();
    let mut batch = Command::new("/proc/self/fd/2");
    batch.args(["batch", "-", "-j", "2", "--engine", "rustpython"]);
    let mut command = under(&[user, &["prlimit", "--nproc=40"]].concat(), &batch);
    // Each of the first two fits alone, and the third does not.
    let output = output_with(command.stderr(executable), [18, 18, 31].map(starting).concat().as_bytes());
    assert_eq!((verdicts(&output.stdout), output.status.code()), (json!(["passed", "passed"]), Some(125)));
}

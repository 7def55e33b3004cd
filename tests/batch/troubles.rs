//! A busy or paused host changes no verdict. `tests/verdicts` has the shortages that take a mount.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::common::{eventually, folder, output_with, write};
use crate::graded::{graded, under, verdicts};
use crate::running::{makes, sharing, waits_for};
use crate::{batch_command, in_folder};

#[test]
fn a_batch_goes_on_with_fewer_descriptors_than_its_jobs_would_take() {
    let mut command = under(&["prlimit", "--nofile=128"], &batch_command(&["-", "-j", "24"]));
    let jobs = graded("import time; time.sleep(0.1); print(1)", json!({})).repeat(24);
    let output = output_with(&mut command, jobs.as_bytes());
    assert_eq!(verdicts(&output.stdout), json!(vec!["passed"; 24]), "{output:?}");
}

/// Stops the batch for `pause` once `is_due`, and gives the verdicts.
fn paused(mut command: Command, folder: &Path, pause: Duration, is_due: impl FnMut() -> bool) -> Value {
    let mut batch = command.spawn().unwrap();
    let process = Pid::from_raw(batch.id() as i32);
    eventually("the jobs have started", is_due);
    kill(process, Signal::SIGSTOP).unwrap();
    write(&folder.join("shared/go"), "");
    std::thread::sleep(pause);
    kill(process, Signal::SIGCONT).unwrap();
    assert!(batch.wait().unwrap().success());
    verdicts(&fs::read(folder.join("out.jsonl")).unwrap())
}

#[test]
fn a_pause_does_not_count_against_wall() {
    let right = format!("{}{}\nprint(1)", makes("right"), waits_for("go"));
    let endless = format!("{}{}", makes("endless"), waits_for("never"));
    let jobs = [right, endless].map(|code| graded(&code, json!({"wall": "2s"}))).concat();
    let folder = folder(&[("jobs.jsonl", &jobs)]);
    let have_started =
        || ["right", "endless"].iter().all(|name| folder.path().join("shared").join(name).exists());
    let found = paused(sharing(folder.path()), folder.path(), Duration::from_millis(2200), have_started);
    assert_eq!(found, json!(["passed", "limit"]));
}

/// The verdict of a job that is paused once it has made the file `up`.
fn paused_once_up(job: &str, options: &[&str], pause: Duration) -> Value {
    let folder = folder(&[("jobs.jsonl", job)]);
    let entries =
        |path: &Path| Vec::from_iter(fs::read_dir(path).into_iter().flatten().flatten().map(|e| e.path()));
    let has_started = || {
        entries(folder.path())
            .iter()
            .flat_map(|scratch| entries(scratch))
            .any(|home| home.join("up").exists())
    };
    let mut command = in_folder(folder.path());
    command.args(options);
    paused(command, folder.path(), pause, has_started)[0].take()
}

#[test]
fn a_pause_does_not_hide_an_overrun() {
    let late = graded("import time; open('up', 'w'); time.sleep(1.3); print(1)", json!({"wall": "1s"}));
    let host = folder(&[]);
    let unused_grant = format!("files=[{{path={:?}, at='/out', write=true}}]", host.path());
    assert_eq!(paused_once_up(&late, &["--set", &unused_grant], Duration::from_millis(1500)), "limit");
}

#[test]
fn a_job_that_has_changed_a_grant_is_not_repeated() {
    let host = folder(&[]);
    let grant = format!("files=[{{path={:?}, at='/out', write=true}}]", host.path());
    let job = graded(
        "import os, time; os.mkdir('/out/once'); open('up', 'w'); time.sleep(0.5); print(1)",
        json!({}),
    );
    assert_eq!(paused_once_up(&job, &["--set", &grant], Duration::from_millis(500)), "passed");
}

#[test]
fn a_short_pause_does_not_trip_a_programs_own_timer() {
    let code = "import os, signal, time
signal.alarm(1); open('up', 'w')
for _ in range(8): os.stat('up'); time.sleep(0.05)
print(1)";
    assert_eq!(paused_once_up(&graded(code, json!({})), &[], Duration::from_millis(800)), "passed");
}

fn one_core() -> String {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let cores = status.split_once("Cpus_allowed_list:").unwrap().1.trim_start();
    cores.chars().take_while(char::is_ascii_digit).collect()
}

#[test]
fn endless_loops_time_out_no_program_that_prints_or_starts_threads() {
    let job = |code: &str| {
        graded(&format!("import sys, threading, time\n{code}\nprint(1)"), json!({"wall": "500ms"}))
    };
    let jobs = [
        graded("while True: pass", json!({"cpu": "250ms"})).repeat(16),
        job("for _ in range(100): sys.stderr.write('x' * 60000)"),
        job("for _ in range(200): t = threading.Thread(target=sum, args=[range(5000)]); t.start(); t.join()"),
        job("time.sleep(200)"),
        job("while True: time.sleep(0.001)"),
    ];
    let mut command = under(&["taskset", "--cpu-list", &one_core()], &batch_command(&["-", "-j", "20"]));
    let found = verdicts(&output_with(&mut command, jobs.concat().as_bytes()).stdout);
    assert_eq!(found.as_array().unwrap()[15..], ["limit", "passed", "passed", "limit", "limit"]);
}

#[test]
fn more_jobs_than_cores_do_not_spend_wall() {
    let core = one_core();
    let run = |code: &str, count| {
        let mut command = under(&["taskset", "--cpu-list", &core], &batch_command(&["-", "-j", "16"]));
        let jobs = graded(&format!("import os, time\n{code}\nprint(1)"), json!({"wall": "400ms"}));
        verdicts(&output_with(&mut command, jobs.repeat(count).as_bytes()).stdout)
    };
    assert_eq!(run("while time.process_time() < 0.06: pass", 16), json!(vec!["passed"; 16]));
    assert_eq!(run("for _ in range(1000): os.stat('/tmp')", 16), json!(vec!["passed"; 16]));
    assert_eq!(run("while time.process_time() < 0.8: pass", 2), json!(vec!["limit"; 2]));
}

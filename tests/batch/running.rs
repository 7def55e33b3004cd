//! Order, cores, bounds, and the ways in which a batch is cut short.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use padded_cell::Engine;
use serde_json::json;

use crate::common::{command, eventually, folder, on_both_engines, output_with, text, write};
use crate::{Dialogue, batch, batch_command, column, in_folder, job, results};

on_both_engines!(the_example_runs);

fn the_example_runs(engine: Engine) {
    let output =
        output_with(&mut command(engine, &["batch", "-"]), include_bytes!("../../examples/jobs.jsonl"));
    let results = results(&output.stdout);
    assert_eq!(column(&results, "/status"), json!(["ok", "ok", "ok", "limit", "ok", "ok"]));
    assert_eq!(column(&results, "/stdout"), json!(["Hello\n", "CAFÉ\n", "", "", "5\n", "6\n"]));
    assert_eq!((&results[0]["value"], &results[2]["files"][0]["content"]), (&json!(42), &json!("Ng==")));
    assert_eq!(column(&results[4..], "/verdict"), json!(["passed", "wrong_output"]));
    assert_eq!(text(&output.stderr), "supervisor: 6 results: 3 ok, 1 passed, 1 limit, 1 wrong_output\n");
    assert!(output.status.success());
}

/// A batch whose cells can write to the folder's `shared`, at `/shared`.
pub fn sharing(folder: &Path) -> Command {
    fs::create_dir_all(folder.join("shared")).unwrap();
    let config = "limits = {wall = '5m'}\n[[files]]\npath = 'shared'\nat = '/shared'\nwrite = true";
    write(&folder.join("rexec.toml"), config);
    let mut command = in_folder(folder);
    command.args(["--config", "rexec.toml"]);
    command
}

pub fn waits_for(name: &str) -> String {
    format!("import os, time\nwhile not os.path.exists('/shared/{name}'): time.sleep(0.02)")
}

pub fn makes(name: impl std::fmt::Display) -> String {
    format!("with open('/shared/{name}', 'a') as mark: mark.write('x')\n")
}

#[test]
fn jobs_run_side_by_side_and_come_out_in_order() {
    let later: String = (1..=20).map(|id| job(id, &makes(id))).collect();
    let folder = folder(&[("jobs.jsonl", &(job(0, &waits_for("20")) + &later))]);
    assert!(sharing(folder.path()).status().unwrap().success());
    let results = results(&fs::read(folder.path().join("out.jsonl")).unwrap());
    assert_eq!(column(&results, "/id"), json!((0..=20).collect::<Vec<_>>()));
    assert_eq!(column(&results, "/status"), json!(vec!["ok"; 21]));
}

#[test]
fn results_do_not_pile_up_behind_a_slow_job() {
    // Four of these fill the window. The first job gives a fifth the time to start, and says if it did.
    let large: String = (1..=6).map(|id| job(id, &(makes(id) + "print('x' * (4 << 20))"))).collect();
    let slow = waits_for("4") + "\ntime.sleep(2)\nsorted(os.listdir('/shared'))";
    let folder = folder(&[("jobs.jsonl", &(job(0, &slow) + &large))]);
    assert!(sharing(folder.path()).status().unwrap().success());
    let results = results(&fs::read(folder.path().join("out.jsonl")).unwrap());
    assert_eq!((results.len(), &results[0]["value"]), (7, &json!(["1", "2", "3", "4"])));
}

#[test]
fn what_a_cell_prints_stays_on_its_line() {
    let output = batch(job(1, r"print('\n\r\x1b\x85\x9b\u2028é')"));
    assert!(text(&output.stdout).contains(r#""\n\r\u001b\u0085\u009b\u2028é\n""#), "{output:?}");
}

#[test]
fn a_signal_ends_the_running_jobs_without_a_result() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let jobs = job(1, "") + &job(2, &(makes("started") + &waits_for("go")));
        let folder = folder(&[("jobs.jsonl", &jobs)]);
        let stored = || results(&fs::read(folder.path().join("out.jsonl")).unwrap());
        let child = sharing(folder.path()).spawn().unwrap();
        eventually("both jobs began", || {
            folder.path().join("shared/started").exists() && stored().len() == 1
        });
        kill(Pid::from_raw(child.id() as i32), signal).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), stored().len()), (Some(128 + signal as i32), 1));
        assert!(text(&output.stderr).contains("stopped after 1 result: 1 ok"), "{output:?}");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 4, "temporary files were left");

        write(&folder.path().join("shared/go"), "");
        assert!(sharing(folder.path()).status().unwrap().success());
        assert_eq!(column(&stored(), "/status"), json!(["ok", "ok"]));
    }
}

#[test]
fn ctrl_c_ends_a_batch_that_waits_for_input() {
    let mut dialogue = Dialogue::start(&mut batch_command(&["-"]));
    dialogue.send(job(1, ""));
    dialogue.answer();
    let _still_open = dialogue.child.stdin.take();
    kill(Pid::from_raw(dialogue.child.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(dialogue.child.wait().unwrap().code(), Some(130));
}

#[test]
fn a_closed_output_ends_the_batch_quietly() {
    let jobs = job(1, "print('x' * 1000000)") + &job(2, "import time; time.sleep(25)").repeat(100);
    let folder = folder(&[("jobs.jsonl", &jobs)]);
    let mut child = batch_command(&["jobs.jsonl"]).current_dir(&folder).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(141), ""));
}

#[test]
fn a_full_disk_is_a_fault() {
    let output = output_with(&mut batch_command(&["-", "--out", "/dev/full"]), job(1, "").as_bytes());
    assert_eq!(output.status.code(), Some(125));
    assert!(text(&output.stderr).contains("cannot write to /dev/full: No space left"), "{output:?}");
}

#[test]
fn a_terminal_shows_progress() {
    let folder = folder(&[("jobs.jsonl", &(job(1, "") + "\n" + &job(2, &waits_for("go"))))]);
    let terminal = nix::pty::openpty(None, None).unwrap();
    let mut child = sharing(folder.path()).env("TERM", "xterm").stderr(terminal.slave).spawn().unwrap();
    let (mut screen, mut shown) = (File::from(terminal.master), Vec::new());
    while !String::from_utf8_lossy(&shown).contains(" 1/2, ") {
        let mut chunk = [0; 1024];
        let size = screen.read(&mut chunk).expect("the batch ended without a bar");
        shown.extend(&chunk[..size]);
    }
    write(&folder.path().join("shared/go"), "");
    assert!(child.wait().unwrap().success());
}

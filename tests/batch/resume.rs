//! `--out`, and the stored format.

use std::fs;
use std::process::Output;

use serde_json::{Value, json};

use crate::common::{eventually, folder, text, write};
use crate::running::{makes, sharing, waits_for};
use crate::{batch, column, in_folder, job, results};

/// Written by the first release. Never edit these: a new format gets a new pair.
const JOBS: &str = include_str!("format-1/jobs.jsonl");
const RESULTS: &str = include_str!("format-1/results.jsonl");

/// Runs a batch over stored results, and gives what the file holds afterwards.
fn resume(jobs: &str, stored: impl AsRef<[u8]>) -> (Output, Vec<u8>) {
    let folder = folder(&[("jobs.jsonl", jobs)]);
    write(&folder.path().join("out.jsonl"), stored);
    (in_folder(folder.path()).output().unwrap(), fs::read(folder.path().join("out.jsonl")).unwrap())
}

#[test]
fn results_in_format_1_are_resumed() {
    let (output, after) = resume(&(JOBS.to_owned() + &job("new", "1")), RESULTS);
    assert_eq!(column(&results(after.strip_prefix(RESULTS.as_bytes()).unwrap()), "/id"), json!(["new"]));
    let summary = "7 results: 2 ok, 1 passed, 1 error, 1 invalid, 1 limit, 1 wrong_output\n";
    assert!(text(&output.stderr).ends_with(summary), "{output:?}");
    assert!(text(&output.stderr).contains("may be from another config"), "{output:?}");
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn new_results_keep_every_field_of_format_1() {
    fn assert_covers(new: &Value, old: &Value, path: &str) {
        let is_free = ["/usage/", "/traceback", "/error/message"].iter().any(|part| path.contains(part));
        match old {
            Value::Object(fields) => {
                let field = |key| new.get(key).unwrap_or_else(|| panic!("{path}/{key} is gone"));
                fields.iter().for_each(|(key, old)| assert_covers(field(key), old, &format!("{path}/{key}")));
            }
            Value::Array(items) if !items.is_empty() => {
                (0..items.len()).for_each(|at| assert_covers(&new[at], &items[at], &format!("{path}/{at}")));
            }
            _ if is_free => assert_eq!(std::mem::discriminant(new), std::mem::discriminant(old), "{path}"),
            _ => assert_eq!(new, old, "{path}"),
        }
    }
    assert_covers(&results(&batch(JOBS).stdout).into(), &results(RESULTS.as_bytes()).into(), "");
}

#[test]
fn a_killed_run_loses_and_repeats_nothing() {
    // Results are matched by their place, so equal ids are fine.
    let code = |n| if n == 10 { waits_for("go") + "\n10" } else { format!("{}{n}", makes(n)) };
    let folder = folder(&[("jobs.jsonl", &(0..30).map(|n| job("same", &code(n))).collect::<String>())]);
    let stored = || fs::read(folder.path().join("out.jsonl")).unwrap_or_default();
    let mut first = sharing(folder.path()).spawn().unwrap();
    eventually("ten results", || stored().iter().filter(|&&byte| byte == b'\n').count() == 10);

    let second = in_folder(folder.path()).output().unwrap();
    assert_eq!(second.status.code(), Some(125));
    assert!(text(&second.stderr).contains("another batch is writing to it"), "{second:?}");

    first.kill().unwrap();
    first.wait().unwrap();
    let before = stored();
    write(&folder.path().join("shared/go"), "");
    assert!(sharing(folder.path()).status().unwrap().success());
    assert!(stored().starts_with(&before));
    assert_eq!(column(&results(&stored()), "/value"), json!((0..30).collect::<Vec<_>>()));
    for n in 0..10 {
        assert_eq!(fs::read(folder.path().join(format!("shared/{n}"))).unwrap(), b"x", "job {n} ran twice");
    }
}

#[test]
fn a_run_that_is_still_dying_is_waited_for() {
    let folder = folder(&[("jobs.jsonl", &job(1, ""))]);
    let dying = fs::File::create(folder.path().join("out.jsonl")).unwrap();
    dying.lock().unwrap();
    let mut next = in_folder(folder.path()).spawn().unwrap();
    eventually("the file was opened", || {
        let mut open = fs::read_dir(format!("/proc/{}/fd", next.id())).unwrap().flatten();
        open.any(|entry| fs::read_link(entry.path()).is_ok_and(|path| path.ends_with("out.jsonl")))
    });
    dying.unlock().unwrap();
    assert!(next.wait().unwrap().success());
}

#[test]
fn a_torn_last_line_is_replaced() {
    let jobs = job(1, "1") + &job(2, "'é'");
    let whole = batch(&jobs).stdout;
    let second = whole.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    let in_character = whole.iter().position(|&byte| byte > 127).unwrap() + 1;
    for cut in [3, second - 1, second, second + 1, in_character, whole.len() - 2, whole.len() - 1] {
        let (output, after) = resume(&jobs, &whole[..cut]);
        assert!(output.status.success(), "{output:?}");
        assert_eq!(column(&results(&after), "/value"), json!([1, "é"]), "cut at {cut}");
        assert!(after.ends_with(b"\n") && after.starts_with(&whole[..cut.min(second)]));
    }
}

#[test]
fn a_deep_value_is_read_back() {
    let jobs = job(1, "x = []\nfor _ in range(190): x = [x]\nx");
    let stored = batch(&jobs).stdout;
    assert!(text(&stored).contains(&"[".repeat(190)));
    let (output, after) = resume(&jobs, &stored);
    assert!(output.status.success() && after == stored, "{output:?}");
}

#[test]
fn files_that_were_saved_again_on_windows_still_match() {
    let windows = |text: &str| format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
    let (output, after) = resume(&windows(&format!("\n{JOBS}")), windows(RESULTS));
    assert!(text(&output.stderr).contains("already holds 6 results"), "{output:?}");
    assert_eq!(text(&after), windows(RESULTS));
}

#[test]
fn a_file_that_does_not_match_is_left_alone() {
    let torn = RESULTS.to_owned() + r#"{"v":1,"li"#;
    let (first_job, later_results) = (JOBS.lines().next().unwrap(), RESULTS.split_once('\n').unwrap().1);
    for (jobs, stored, wanted) in [
        (&*JOBS.replace("1 / 0", "1 / 1"), &*torn, "its line 2 is the result of another job than line 2"),
        (JOBS, later_results, "its line 1 is the result of another job"),
        (first_job, &torn, "it holds more results than jobs.jsonl has jobs"),
        (JOBS, JOBS, "its line 1 is not a result"),
        (JOBS, &RESULTS.replace('\n', "\r"), "its line 1 is not a result"),
        (JOBS, "my notes", "its line 1 is not a result"),
        (JOBS, "{\"v\":1}", "its line 1 is not a result"),
        (JOBS, &format!("{{\"v\":1,\n{later_results}"), "its line 1 is not a result"),
        (JOBS, "{\"v\":2}\n", "format 2, which needs a later release"),
    ] {
        let (output, after) = resume(jobs, stored);
        assert_eq!((output.status.code(), text(&after)), (Some(125), stored));
        assert!(text(&output.stderr).contains(wanted), "{output:?}");
    }
}

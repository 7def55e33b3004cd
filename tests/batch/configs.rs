//! A resume under another config.

use std::fs;
use std::path::Path;
use std::process::Output;

use padded_cell::Engine;
use serde_json::json;

use crate::common::{command, folder, on_both_engines, text, write};
use crate::{column, job, results};

on_both_engines!(a_resume_has_the_same_hash_seed);

/// Runs `count` jobs with the folder's own cache, and gives what the file holds afterwards.
fn run(folder: &Path, engine: Engine, count: usize, options: &[&str]) -> (Output, String) {
    write(&folder.join("jobs.jsonl"), job(1, "hash('a')").repeat(count));
    let mut command = command(engine, &["batch", "jobs.jsonl", "--out", "out.jsonl"]);
    let output = command.args(options).current_dir(folder).env("XDG_CACHE_HOME", folder).output().unwrap();
    (output, fs::read_to_string(folder.join("out.jsonl")).unwrap())
}

#[test]
fn results_from_another_config_stand_only_if_that_is_asked_for() {
    let (folder, secret) = (folder(&[]), ["--set", "env.TOKEN=hunter2"]);
    let (_, stored) = run(folder.path(), Engine::CPython, 1, &secret);
    for (engine, options, change) in [
        (Engine::RustPython, &secret[..], "the engine was cpython 3."),
        (Engine::CPython, &[secret[0], secret[1], "--set", "limits.memory=1GiB"], "the policy"),
        (Engine::CPython, &[], "the policy"),
        (Engine::CPython, &["--set", "env.TOKEN=hunter3"], "a value in [env] has changed"),
    ] {
        let (output, after) = run(folder.path(), engine, 2, options);
        assert_eq!((output.status.code(), &after), (Some(125), &stored));
        assert!(text(&output.stderr).contains(&format!("another config: {change}")), "{output:?}");
    }

    let (output, _) =
        run(folder.path(), Engine::CPython, 2, &[secret[0], secret[1], "--set", "templates=2", "-j", "1"]);
    assert!(output.status.success() && !text(&output.stderr).contains("config"), "{output:?}");

    let (output, after) = run(folder.path(), Engine::CPython, 3, &["--mix-configs"]);
    assert!(output.status.success() && after.starts_with(&stored) && after.lines().count() == 3);
    assert!(text(&output.stderr).contains("keeps results from another config"), "{output:?}");
}

#[test]
fn a_guess_at_a_secret_cannot_be_tried_against_the_results() {
    let (here, elsewhere) = (folder(&[]), folder(&[]));
    let (_, stored) = run(here.path(), Engine::CPython, 1, &["--set", "env.PIN=7391a"]);
    assert!(!stored.contains("7391a"));
    write(&elsewhere.path().join("out.jsonl"), &stored);
    let [right, wrong] = ["env.PIN=7391a", "env.PIN=0000a"]
        .map(|guess| run(elsewhere.path(), Engine::CPython, 1, &["--set", guess]).0);
    assert_eq!(right, wrong);
    assert!(
        right.status.success() && text(&right.stderr).contains("may be from another config"),
        "{right:?}"
    );
}

fn a_resume_has_the_same_hash_seed(engine: Engine) {
    let folder = folder(&[]);
    run(folder.path(), engine, 1, &[]);
    let (output, _) = run(folder.path(), engine, 2, &["--set", "env.PYTHONHASHSEED=0"]);
    assert!(output.status.success(), "{output:?}");
    let (_, stored) = run(folder.path(), engine, 3, &["--mix-configs", "--set", "env.PYTHONHASHSEED=5"]);
    let hashes = column(&results(stored.as_bytes()), "/value");
    assert!(hashes[0] != json!(null) && hashes[0] == hashes[1] && hashes[0] != hashes[2], "{hashes}");
}

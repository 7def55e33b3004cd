//! `supervisor check`. What the checker itself finds is tested in tests/language.

#[path = "../common/mod.rs"]
mod common;

use std::path::Path;
use std::process::{Command, Output};

use common::{command, folder, on_both_engines, output_with, text, write};
use padded_cell::Engine;
use serde_json::{Value, json};

on_both_engines!(
    violations_are_listed_with_their_places,
    json_has_a_line_for_each_file,
    a_pathological_file_costs_only_itself,
);

const CONFIG: (&str, &str) = ("rexec.toml", "[language]\nrestricted = true\nok_modules = ['math']");
const GOOD: (&str, &str) = ("good.py", "import math\nwhile True: print(math.pi)\n");
const BAD: (&str, &str) = ("bad.py", "import os\né = 'é' + f.__globals__\n");

fn check_command(engine: Engine, folder: &Path, arguments: &[&str]) -> Command {
    let mut command = command(engine, &["check", "--config", "rexec.toml"]);
    command.args(arguments).current_dir(folder);
    command
}

fn check(engine: Engine, folder: impl AsRef<Path>, arguments: &[&str]) -> Output {
    output_with(&mut check_command(engine, folder.as_ref(), arguments), b"import os")
}

fn places(output: &Output) -> Vec<&str> {
    text(&output.stdout).lines().map(|line| line.split_once(": ").unwrap().0).collect()
}

fn violations_are_listed_with_their_places(engine: Engine) {
    let folder = folder(&[CONFIG, GOOD, BAD, ("broken.py", "x = 1\nreturn x\n")]);
    let output = check(engine, &folder, &["bad.py", "good.py", "broken.py", "-"]);
    assert_eq!(places(&output), ["bad.py:1:8", "bad.py:2:11", "broken.py:2:1", "<stdin>:1:8"], "{output:?}");
    for wanted in ["ok_modules", "\"__globals__\"", "SyntaxError"] {
        assert!(text(&output.stdout).contains(wanted), "{output:?}");
    }
    assert_eq!(output.status.code(), Some(1));
}

fn json_has_a_line_for_each_file(engine: Engine) {
    let output = check(engine, folder(&[CONFIG, GOOD, BAD]), &["--json", "good.py", "bad.py"]);
    let lines: Vec<Value> = text(&output.stdout).lines().map(|line| line.parse().unwrap()).collect();
    let good = json!({"file": "good.py", "violations": [], "used_names": ["math", "print"], "error": null});
    assert_eq!((lines.len(), &lines[0], output.status.code()), (2, &good, Some(1)));
    assert_eq!((&lines[1]["violations"][1]["line"], &lines[1]["used_names"]), (&json!(2), &json!(["f"])));
}

fn a_pathological_file_costs_only_itself(engine: Engine) {
    let folder = folder(&[
        ("rexec.toml", "limits = {memory = '256MiB', wall = '5m'}\nlanguage = {restricted = true}"),
        ("nested.py", &format!("{}{}", "[".repeat(200_000), "]".repeat(200_000))),
        ("chain.py", &format!("{}1", "-".repeat(500_000))),
        ("large.py", &"x = [a, b]\n".repeat(1_000_000)),
        ("last.py", "_x = 1"),
    ]);
    let output = check(engine, &folder, &["nested.py", "chain.py", "large.py", "last.py"]);
    let lines: Vec<_> = text(&output.stdout).lines().collect();
    assert_eq!((lines.len(), output.status.code(), text(&output.stderr)), (4, Some(1), ""), "{lines:?}");
    assert!(lines[..3].iter().all(|line| line.contains("nested")), "{lines:?}");
    assert!(lines[3].starts_with("last.py:1:1: \"_x\""), "{lines:?}");
}

#[test]
fn a_clean_file_is_not_run_and_prints_nothing_unless_asked() {
    let folder = folder(&[CONFIG, GOOD]);
    for (arguments, wanted) in
        [(&["good.py"][..], ""), (&["--names", "good.py"], "good.py: uses math, print\n")]
    {
        let output = check(Engine::CPython, &folder, arguments);
        assert_eq!((output.status.code(), text(&output.stdout)), (Some(0), wanted), "{output:?}");
    }
}

#[test]
fn files_read_alike_however_they_were_saved() {
    let (folder, windows) = (folder(&[CONFIG]), format!("\u{feff}{}", BAD.1.replace('\n', "\r\n")));
    let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    write(&folder.path().join("a"), windows);
    write(&folder.path().join("b"), &wide);
    write(&folder.path().join("c"), &wide[..wide.len() - 1]);
    let output = check(Engine::CPython, &folder, &["a", "b", "c"]);
    assert_eq!(places(&output), ["a:1:8", "a:2:11", "b:1:8", "b:2:11", "c:1:1"]);
    assert!(text(&output.stdout).contains("not valid UTF-16"), "{output:?}");
}

#[test]
fn an_unreadable_file_is_a_fault_and_the_rest_are_checked() {
    let output = check(Engine::CPython, folder(&[CONFIG, BAD]), &["none.py", ".", "/dev/zero", "bad.py"]);
    assert_eq!((output.status.code(), places(&output).len()), (Some(125), 2));
    for wanted in ["cannot read none.py: No such", "cannot read .: Is a directory", "past 64 MiB"] {
        assert!(text(&output.stderr).contains(wanted), "{output:?}");
    }
}

#[test]
fn neither_a_file_nor_its_name_can_forge_a_line() {
    let name = "a\n\x1b[2J.py";
    let folder = folder(&[CONFIG, (name, r"getattr(x, '_\n\x1b[2J\u2028')")]);
    let output = check(Engine::CPython, folder, &[name]);
    assert_eq!(places(&output), [r"a\n\u{1b}[2J.py:1:1"]);
    assert!(text(&output.stdout).trim_end().chars().all(|c| c == ' ' || c.is_ascii_graphic()), "{output:?}");
}

#[test]
fn the_exit_status_outlasts_a_closed_output() {
    let folder = folder(&[CONFIG, GOOD, BAD]);
    let mut child =
        check_command(Engine::CPython, folder.path(), &["--json", "good.py", "bad.py"]).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(1), ""));
}

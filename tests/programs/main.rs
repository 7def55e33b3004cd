//! Ordinary Python, run through the command: sample programs, the whole library, and CPython's own tests.

mod advice;
#[path = "../common/mod.rs"]
mod common;
mod imports;
mod whole;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Output};

use common::{PYTHON, on_both_engines, text};
use padded_cell::Engine;
use serde::de::DeserializeOwned;

on_both_engines!(every_sample_prints_its_output, every_module_that_imports_outside_imports_inside);

/// `test_packages.py` runs those that need packages, and `whole.rs` the last.
const ELSEWHERE: &str = "blas-threads-numpy font-cache-matplotlib joblib-jobs psutil-memory pytest-self quiet-polars \
                         show-plots top-level-await";
/// CPython 3.10 itself words these differently.
const CHANGED_IN_3_11: [&str; 2] = ["enum-metaclass", "recursion"];
const PATIENT: &str = "[limits]\ncpu = '5m'\nwall = '10m'\n";

fn in_cell(engine: Engine, config: &str, script: &Path, arguments: &[&str], input: &[u8]) -> Output {
    let folder = common::folder(&[("rexec.toml", config)]);
    common::write(&folder.path().join("input"), input);
    let mut command = common::command(engine, &["--config", "rexec.toml"]);
    command.stdin(fs::File::open(folder.path().join("input")).unwrap());
    command.arg(script).args(arguments).current_dir(&folder).output().unwrap()
}

/// In a temporary folder, which is also its home.
fn unconfined(engine: Engine, script: &Path, arguments: &[&str]) -> Output {
    let folder = common::folder(&[]);
    let mut command =
        Command::new(if engine == Engine::CPython { PYTHON.clone() } else { common::supervisor() });
    if engine == Engine::RustPython {
        command.arg0(padded_cell_hooks::ENGINE_ARG0);
    }
    command.env_clear().env("HOME", folder.path()).env("TMPDIR", folder.path()).env("LANG", "C.UTF-8");
    // Or setuptools, if it is installed, would put its own in place of the library's.
    command.env("SETUPTOOLS_USE_DISTUTILS", "stdlib");
    command.arg(script).args(arguments).current_dir(&folder).output().unwrap()
}

#[track_caller]
fn json<T: DeserializeOwned>(output: &Output) -> T {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn is_3_10() -> bool {
    text(&Command::new(&*PYTHON).arg("-V").output().unwrap().stdout).starts_with("Python 3.10.")
}

fn every_sample_prints_its_output(engine: Engine) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/programs/samples");
    let mut count = 0;
    for script in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = script.file_stem().unwrap().to_str().unwrap();
        if script.extension().is_none_or(|extension| extension != "py")
            || ELSEWHERE.split(' ').any(|other| other == name)
        {
            continue;
        }
        let config = match name {
            "manager-grader" | "use-multiprocessing" => "limits.processes = 3",
            // On the embedded engine a call takes time in proportion to its depth.
            "big-stack-thread" => PATIENT,
            _ => "",
        };
        let input = fs::read(script.with_extension("in")).unwrap_or_default();
        let output = in_cell(engine, config, &script, &[], &input);
        let expected = match CHANGED_IN_3_11.contains(&name) && engine == Engine::CPython && is_3_10() {
            true => unconfined(engine, &script, &[]).stdout,
            false => fs::read(script.with_extension("out")).unwrap(),
        };
        let status = if name == "exit-status" { 3 } else { 0 };
        assert_eq!((output.status.code(), text(&output.stderr)), (Some(status), ""), "{name}");
        assert!(output.stdout == expected, "{name} printed {}", String::from_utf8_lossy(&output.stdout));
        count += 1;
    }
    assert_eq!(count, 29);
}

#[test]
fn the_embedded_engine_runs_generated_code_as_cpython_does() {
    for (name, lines) in [("control_flow.py", 900), ("scope_order.py", 42)] {
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/programs/scripts").join(name);
        let expected = unconfined(Engine::CPython, &script, &["150"]);
        let output = in_cell(Engine::RustPython, PATIENT, &script, &["150"], b"");
        assert_eq!((text(&expected.stdout).lines().count(), text(&output.stderr)), (lines, ""));
        let mut pairs = text(&output.stdout).lines().zip(text(&expected.stdout).lines());
        assert_eq!(
            (pairs.find(|(ours, theirs)| ours != theirs), output.stdout.len()),
            (None, expected.stdout.len())
        );
    }
}

fn every_module_that_imports_outside_imports_inside(engine: Engine) {
    let folder = common::folder(&[("import_all.py", include_str!("scripts/import_all.py"))]);
    let script = folder.path().join("import_all.py");
    let mut fates: BTreeMap<String, Option<String>> = json(&unconfined(engine, &script, &[]));
    fates.retain(|_, failure| failure.is_none());
    assert!(fates.len() > 240, "only {} modules import unconfined", fates.len());
    let names: Vec<&str> = fates.keys().map(String::as_str).collect();
    let output = in_cell(engine, PATIENT, &script, &names, b"");
    let mut inside: BTreeMap<String, Option<String>> = json(&output);
    assert_eq!((inside.len(), text(&output.stderr)), (names.len(), ""));
    inside.retain(|_, failure| failure.is_some());
    assert_eq!(inside, BTreeMap::new());
}

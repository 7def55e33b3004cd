//! What the integration tests share. They need nothing but a CPython with its standard library.
// Each test crate uses its own part of this.
#![allow(dead_code, unused_macros, unused_imports)]

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use padded_cell::{Cell, Engine, Error, Exception, Outcome, Policy, PolicyBuilder};

pub const SUPERVISOR: &str = env!("CARGO_BIN_EXE_supervisor");

/// The CPython under test: `PADDED_CELL_TEST_PYTHON`, or else `python3`.
pub static PYTHON: LazyLock<PathBuf> = LazyLock::new(|| {
    let named = std::env::var_os("PADDED_CELL_TEST_PYTHON").unwrap_or_else(|| "python3".into());
    let answer = Command::new(named).args(["-c", "import sys; print(sys.executable)"]).output();
    String::from_utf8(answer.expect("the tests need CPython 3.10 or later").stdout).unwrap().trim().into()
});

/// Makes `NAME::cpython` and `NAME::rustpython` from each `fn NAME(engine: Engine)`.
macro_rules! on_both_engines {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[test]
            fn cpython() {
                super::$name(padded_cell::Engine::CPython)
            }
            #[test]
            fn rustpython() {
                super::$name(padded_cell::Engine::RustPython)
            }
        }
    )+};
}
pub(crate) use on_both_engines;

/// The test runner may have copied the command elsewhere, for a user who cannot reach the checkout.
pub fn supervisor() -> PathBuf {
    std::env::var_os("PADDED_CELL_TEST_SUPERVISOR").map_or(SUPERVISOR.into(), PathBuf::from)
}

pub fn builder(engine: Engine) -> PolicyBuilder {
    Policy::builder().engine(engine).python(&*PYTHON).worker(supervisor())
}

pub fn policy(engine: Engine, toml: &str) -> Policy {
    builder(engine).toml(toml).unwrap().build().unwrap()
}

pub fn cell(engine: Engine, toml: &str) -> Cell {
    Cell::new(policy(engine, toml)).unwrap()
}

pub fn run(engine: Engine, toml: &str, code: &str) -> Outcome {
    cell(engine, toml).run_to_exit(code).unwrap()
}

pub fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap()
}

/// Runs code that makes its own assertions, and shows its traceback if one fails.
#[track_caller]
pub fn passes(cell: &mut Cell, code: &str) {
    match cell.r_exec(code) {
        Ok(()) => {}
        Err(Error::Python(error)) => panic!("{}", error.traceback),
        Err(error) => panic!("{error}"),
    }
}

#[track_caller]
pub fn raised<T: std::fmt::Debug>(result: Result<T, Error>) -> Exception {
    match result {
        Err(Error::Python(error)) => *error,
        other => panic!("expected a Python exception, not {other:?}"),
    }
}

/// The command, set to an engine. `arguments` follow the engine's options.
pub fn command(engine: Engine, arguments: &[&str]) -> Command {
    let mut command = Command::new(supervisor());
    command.arg("--python").arg(&*PYTHON).args(["--engine", &engine.to_string()]).args(arguments);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub fn output_with(command: &mut Command, input: &[u8]) -> Output {
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        // The program need not read it all.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

/// A temporary folder with these files in it.
pub fn folder(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, content)| write(&folder.path().join(name), content));
    folder
}

pub fn write(path: &Path, content: impl AsRef<[u8]>) {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, content).unwrap();
}

/// Waits for something that must come. The deadline only keeps a failure from hanging.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !has_happened() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

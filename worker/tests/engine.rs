//! Runs the engine unconfined. The scripts are `unittest` modules that also pass on CPython 3.13.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Command, Output, Stdio};

const HOST: &str = env!("CARGO_BIN_EXE_padded-cell-engine");

fn engine(script: &str) -> Command {
    let mut command = Command::new(HOST);
    command.arg0(padded_cell_hooks::ENGINE_ARG0).env_clear().arg(script);
    command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/scripts"));
    command
}

fn run(source: &str, args: &[&str]) -> Output {
    let mut script = tempfile::NamedTempFile::new().unwrap();
    script.write_all(source.as_bytes()).unwrap();
    engine(script.path().to_str().unwrap()).args(args).stdin(Stdio::null()).output().unwrap()
}

fn text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap()
}

macro_rules! scripts {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            let output = engine(concat!(stringify!($name), ".py")).output().unwrap();
            let report = String::from_utf8_lossy(&output.stderr);
            assert!(output.status.success() && report.ends_with("\nOK\n"), "{}\n{report}", output.status);
        }
    )*};
}

scripts!(
    cjk,
    compiling,
    delimited,
    forking,
    importing,
    markup,
    recursion,
    signals,
    sorting,
    system_calls,
    zones
);

#[test]
fn under_another_name_the_program_goes_on() {
    let output = Command::new(HOST).arg("sorting.py").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(text(&output.stderr).starts_with("This is the engine"));
}

#[test]
fn a_script_gets_its_arguments_and_utf_8() {
    let source = "import sys; print(__name__, sys.argv[1:], sys.getfilesystemencoding(), '雪')";
    let output = run(source, &["é", "-c"]);
    assert_eq!((text(&output.stdout), text(&output.stderr)), ("__main__ ['é', '-c'] utf-8 雪\n", ""));
}

#[test]
fn output_is_not_buffered() {
    let output = run("import os; print('a', end=''); os._exit(7)", &[]);
    assert_eq!((output.status.code(), text(&output.stdout)), (Some(7), "a"));
}

#[test]
fn exit_hooks_run_and_the_status_is_kept() {
    let output = run("import atexit; atexit.register(print, 'bye'); exit(3)", &[]);
    assert_eq!((output.status.code(), text(&output.stdout)), (Some(3), "bye\n"));
}

#[test]
fn an_uncaught_error_prints_its_source_line() {
    let output = run("def f():\n    raise ValueError('no')\nf()\n", &[]);
    assert_eq!(output.status.code(), Some(1));
    let report = text(&output.stderr);
    assert!(report.starts_with("Traceback (most recent call last):\n"), "{report}");
    assert!(report.ends_with("line 2, in f\n    raise ValueError('no')\nValueError: no\n"), "{report}");
}

#[test]
fn a_missing_script_is_named() {
    let output = engine("absent.py").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(text(&output.stderr).starts_with("can't open file \"absent.py\": No such file"));
}

#[test]
fn the_engine_has_one_thread() {
    let output = run("import os; print(len(os.listdir('/proc/self/task')))", &[]);
    assert_eq!(text(&output.stdout), "1\n");
}

#[test]
fn landlock_refuses_what_is_no_ruleset() {
    let output = run("import _padded_cell_native as n; print(n.landlock_restrict_self(0))", &[]);
    assert_eq!(text(&output.stdout), "-1\n");
}

#[test]
fn sysconfig_does_not_show_the_environment_of_the_build() {
    let output = run("import sysconfig; print(sysconfig.get_config_vars('CARGO', 'PATH'))", &[]);
    assert_eq!(text(&output.stdout), "[None, None]\n");
}

#[test]
fn the_executable_holds_nothing_of_the_builds_environment() {
    // Read now, so that it is not compiled into anything. `.cargo/config.toml` sets it for builds and tests.
    let canary = std::env::var("PADDED_CELL_BUILD_CANARY").unwrap();
    let source = "import _sysconfigdata, sys\n\
                  print([name in _sysconfigdata.names_in_executable for name in ('CC', 'PATH')])\n\
                  print([text.encode() in open(sys.argv[1], 'rb').read() for text in sys.argv[2:]])";
    let output = run(source, &[HOST, "RUST_MULTIARCH", &canary]);
    let mend = "if RustPython was built in another way, run `cargo clean -p rustpython-vm`";
    assert_eq!(text(&output.stdout), "[True, False]\n[True, False]\n", "{mend}\n{}", text(&output.stderr));
}

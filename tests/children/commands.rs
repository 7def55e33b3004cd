use std::sync::mpsc::channel;
use std::time::Duration;

use padded_cell::{Command, Engine, Limit, Status, Value};

use crate::common::*;
use crate::*;

on_both_engines!(
    a_command_has_its_input_environment_and_folder,
    a_timeout_ends_the_program_and_not_the_cell,
    the_exit_code_says_what_happened,
    a_command_needs_no_freedom_of_the_language,
);

fn a_command_has_its_input_environment_and_folder(engine: Engine) {
    let mut cell = patient(engine, TOOLS);
    cell.put_file("sub/old", "").unwrap();
    let command =
        Command::new(["sh", "-c", "cat >new; echo $A $TZ $PWD \"$1\"; echo e >&2", "sh", "$HOME; b"]);
    let outcome = cell.run_command(command.stdin(vec![0xff; 300_000]).env("A", "é").cwd("sub")).unwrap();
    assert_eq!((text(&outcome.stdout), text(&outcome.stderr)), ("é UTC /tmp/sub $HOME; b\n", "e\n"));
    let files: Vec<_> = outcome.files.iter().map(|file| (file.path.as_str(), file.size)).collect();
    assert_eq!(
        (outcome.status, &outcome.value, files),
        (Status::Ok, &Value::None, vec![("sub/new", 300_000)])
    );
    assert_eq!(printed(sh(&mut cell, "cat; echo $A $PWD")), "/tmp\n");
}

fn a_timeout_ends_the_program_and_not_the_cell(engine: Engine) {
    let mut cell = patient(engine, TOOLS);
    let earlier = printed(sh(&mut cell, "sleep 100 >/dev/null & echo $!"));
    let command = Command::new(["sh", "-c", "timeout 100 sh -c 'echo $$; exec sleep 100'; :"]);
    let outcome = cell.run_command(command.timeout(Duration::from_secs(2))).unwrap();
    assert_eq!((outcome.status, outcome.limit, outcome.exit_code), (Status::Limit, Some(Limit::Wall), 124));
    assert!(!outcome.stdout.is_empty());
    eventually("the program's child dies", || !is_running(text(&outcome.stdout)));
    assert!(cell.is_alive() && is_running(&earlier));
}

fn the_exit_code_says_what_happened(engine: Engine) {
    let mut cell = patient(engine, TOOLS);
    for (argv, code, error) in [
        (&["sh", "-c", "exit 124"][..], 124, None),
        (&["sh", "-c", "kill -9 $$"], 137, None),
        (&["wc"], 127, Some("FileNotFoundError")),
        (&["/etc/passwd"], 126, Some("PermissionError")),
        (&["sh", "a\0b"], 1, Some("ValueError")),
        (&[], 1, Some("ValueError")),
    ] {
        let outcome = cell.run_command(Command::new(argv)).unwrap();
        assert_eq!(
            (outcome.status, outcome.exit_code, outcome.limit),
            (Status::Error, code, None),
            "{argv:?}"
        );
        assert_eq!(outcome.error.map(|raised| raised.is_a(error.unwrap())), error.map(|_| true), "{argv:?}");
    }
    let outcome = patient(engine, "").run_command(["sh"]).unwrap();
    assert!(outcome.error.unwrap().message.contains("`ok_programs`"));
}

fn a_command_needs_no_freedom_of_the_language(engine: Engine) {
    let narrow = format!("{TOOLS}profile = 'classic'\n[language]\nrestricted = true\nok_modules = []");
    let mut cell = patient(engine, &narrow);
    assert_eq!(sh(&mut cell, "echo ok").stdout, b"ok\n");
    assert!(raised(cell.r_exec("import subprocess")).is_a("ImportError"));
}

#[test]
fn output_comes_while_the_program_runs_and_an_interrupt_ends_it() {
    let mut cell = patient(Engine::CPython, TOOLS);
    let (stopper, (sender, pieces)) = (cell.stopper(), channel());
    cell.on_output(move |_, bytes| {
        sender.send(text(bytes).to_owned()).unwrap();
        stopper.interrupt();
    });
    // The pause lets the cell come to its wait.
    let outcome = sh(&mut cell, "sleep 0.5; echo $$; exec sleep 100");
    assert!(outcome.error.unwrap().is_a("KeyboardInterrupt"));
    assert!(!is_running(&pieces.recv().unwrap()) && cell.is_alive());
}

/// `system` ignores the signal while it waits.
#[test]
fn an_interrupt_reaches_a_program_as_at_a_terminal() {
    let mut cell = patient(Engine::CPython, TOOLS);
    let stopper = cell.stopper();
    cell.on_output(move |_, _| stopper.interrupt());
    let line = "(until [ $(cat /proc/$$/comm) = sleep ]; do :; done; echo) & exec sleep 100";
    let status = cell.r_eval(format!("__import__('os').system({line:?})")).unwrap();
    assert_eq!(status.as_i64(), Some(libc::SIGINT.into()));
}

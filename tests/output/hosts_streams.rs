use std::fs::File;
use std::io::Read;
use std::process::Stdio;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use padded_cell::{Engine, Program};

use crate::common::*;
use crate::*;

on_both_engines!(
    a_full_disk_is_an_error,
    a_reader_that_has_left_is_no_success,
    a_non_blocking_pipe_gets_all,
    one_pipe_has_both_streams_in_order,
    streams_are_joined_for_one_run,
);

const BOTH: &str = "import os, sys
for n in range(200):
    print(n); print('e', n, file=sys.stderr); os.write(1, b'.')";

fn both_in_order() -> String {
    (0..200).map(|n| format!("{n}\ne {n}\n.")).collect()
}

fn a_full_disk_is_an_error(engine: Engine) {
    let full = || File::options().write(true).open("/dev/full").unwrap();
    for (ending, status) in [("", 120), ("exit(0)", 120), ("import os; os._exit(0)", 120), ("exit(3)", 3)] {
        let code = format!("print('the result')\n{ending}");
        let output = command(engine, &["-c", &code]).stdout(full()).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{ending}");
        assert!(text(&output.stderr).contains("standard output: No space left"), "{output:?}");
    }
    let code = "import sys; print('a warning', file=sys.stderr)";
    assert_eq!(command(engine, &["-c", code]).stderr(full()).output().unwrap().status.code(), Some(120));
}

fn a_reader_that_has_left_is_no_success(engine: Engine) {
    let (reader, writer) = std::io::pipe().unwrap();
    // A child that another test is starting may hold a copy of the reader for a moment.
    drop(reader);
    eventually("the pipe has no reader", || nix::unistd::write(&writer, b".").is_err());
    let output = command(engine, &["-c", "print(1)"]).stdout(writer).output().unwrap();
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(141), ""));
}

/// Runs the command with both of its streams on one pipe.
fn on_one_pipe(engine: Engine, code: &str, flags: OFlag) -> (Option<i32>, String) {
    let (mut reader, writer) = std::io::pipe().unwrap();
    fcntl(&writer, FcntlArg::F_SETFL(flags)).unwrap();
    let mut command = command(engine, &["-c", code]);
    let mut child =
        command.stdin(Stdio::null()).stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
    drop(command);
    let (mut all, mut piece) = (Vec::new(), [0; 512]);
    while let count @ 1.. = reader.read(&mut piece).unwrap() {
        all.extend(&piece[..count]);
    }
    (child.wait().unwrap().code(), String::from_utf8(all).unwrap())
}

fn a_non_blocking_pipe_gets_all(engine: Engine) {
    let (status, all) = on_one_pipe(engine, "print('x' * 2_000_000)", OFlag::O_NONBLOCK);
    assert_eq!((status, all.len()), (Some(0), 2_000_001));
}

fn one_pipe_has_both_streams_in_order(engine: Engine) {
    assert_eq!(on_one_pipe(engine, BOTH, OFlag::empty()), (Some(0), both_in_order()));
}

fn streams_are_joined_for_one_run(engine: Engine) {
    let (mut cell, joined) =
        (patient(engine, ""), |code| Program::code(code).join_streams(true).recover(true));
    let apart = |cell: &mut Cell| {
        let outcome = cell.run("print(1); print(2, file=sys.stderr)").unwrap();
        assert_eq!((text(&outcome.stdout), text(&outcome.stderr)), ("1\n", "2\n"));
    };
    assert_eq!(printed(cell.run(joined(BOTH)).unwrap()), both_in_order());
    apart(&mut cell.fork().unwrap());
    apart(&mut cell);
    assert!(cell.run(joined("os._exit(1)")).unwrap().recovered);
    apart(&mut cell);
    // The program's own redirection outlasts the run that made it.
    printed(cell.run(joined("os.dup2(os.open('log', os.O_WRONLY | os.O_CREAT), 2)")).unwrap());
    assert_eq!(printed(cell.run(joined("print('logged', file=sys.stderr)")).unwrap()), "");
    assert_eq!(cell.read_file("log").unwrap(), b"logged\n");
}

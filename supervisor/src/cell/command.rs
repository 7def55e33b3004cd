//! Runs a listed program in a cell. `listed.py` is the other end.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;

use super::run::{LIMIT_EXIT, SIGNAL_EXIT};
use super::{Cell, Program};
use crate::ground::error::Error;
use crate::ground::outcome::{Outcome, Status};
use crate::ground::policy::Limit;
use crate::ground::value::Value;

/// As shells have them.
const NOT_RUNNABLE: i32 = 126;
const NOT_FOUND: i32 = 127;

/// A program with its arguments and input, for [`Cell::run_command`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Command {
    argv: Vec<Value>,
    stdin: Option<Vec<u8>>,
    env: Vec<(Value, Value)>,
    cwd: Option<Value>,
    timeout: Option<Duration>,
    recovers: bool,
    omits_files: bool,
}

fn bytes(text: impl Into<OsString>) -> Value {
    Value::Bytes(text.into().into_vec())
}

impl Command {
    /// The first word is a name on the cell's `PATH`, or a path in its tree. No shell reads the words.
    pub fn new(argv: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self { argv: argv.into_iter().map(bytes).collect(), ..Self::default() }
    }

    /// The whole of standard input, which is otherwise empty.
    pub fn stdin(self, input: impl Into<Vec<u8>>) -> Self {
        Self { stdin: Some(input.into()), ..self }
    }

    /// Sets one variable, on top of the cell's own environment.
    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.env.push((bytes(name), bytes(value)));
        self
    }

    /// The program's working folder, in the cell's tree.
    pub fn cwd(self, folder: impl Into<PathBuf>) -> Self {
        Self { cwd: Some(bytes(folder.into())), ..self }
    }

    /// After this time the program and its session are killed, and the cell goes on. The `wall` limit still holds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    /// As for [`Program::recover`]: the cell outlives a program that passes one of its limits.
    pub fn recover(self, recovers: bool) -> Self {
        Self { recovers, ..self }
    }

    /// Leaves the outcome's `files` empty.
    pub fn without_files(self) -> Self {
        Self { omits_files: true, ..self }
    }
}

impl<T: Into<OsString>, const N: usize> From<[T; N]> for Command {
    fn from(argv: [T; N]) -> Self {
        Self::new(argv)
    }
}

impl Cell {
    /// Runs a program that is on `ok_programs`, and waits for it. The outcome has its output and its exit code,
    /// which is 128 plus the signal if one ended it. After a timeout the outcome's limit is `wall`.
    pub fn run_command(&mut self, command: impl Into<Command>) -> Result<Outcome, Error> {
        let Command { argv, stdin, env, cwd, timeout, recovers, omits_files } = command.into();
        let (stdin, timeout) = (stdin.map(Value::Bytes), timeout.map(|time| time.as_secs_f64()));
        let request = vec![Value::List(argv), stdin.into(), Value::Dict(env), cwd.into(), timeout.into()];
        let mut program = Program::new("command", Value::Tuple(request), None).recover(recovers);
        program.collects_files = !omits_files;
        let mut outcome = self.run(program)?;
        let answer = std::mem::take(&mut outcome.value);
        let code = answer.as_i64().and_then(|code| i16::try_from(code).ok()).map(i32::from);
        let raised = |kind| outcome.error.as_ref().is_some_and(|error| error.is_a(kind));
        (outcome.status, outcome.exit_code, outcome.limit) = match (outcome.status, code) {
            (Status::Ok, Some(code @ 1..)) => (Status::Error, code, None),
            (Status::Ok, Some(signal @ ..=-1)) => (Status::Error, SIGNAL_EXIT - signal, None),
            (Status::Ok, None) if answer.as_str() == Some("timeout") => {
                (Status::Limit, LIMIT_EXIT, Some(Limit::Wall))
            }
            (Status::Error, _) if raised("FileNotFoundError") => (Status::Error, NOT_FOUND, None),
            (Status::Error, _) if raised("OSError") => (Status::Error, NOT_RUNNABLE, None),
            (status, _) => (status, outcome.exit_code, outcome.limit),
        };
        Ok(outcome)
    }
}

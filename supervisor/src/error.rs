//! What can go wrong, by whose fault.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

use crate::descriptors::hosts_limit;
use crate::{JobError, Limit, PolicyError, Refusal, Value, ValueError};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The code raised an exception, `SystemExit` included. The cell lives on.
    #[error("{0}")]
    Python(Box<Exception>),
    /// The cell was ended for passing this limit.
    #[error("the cell passed its `{0}` limit")]
    Limit(Limit),
    /// The cell's process ended itself with this status, through `os._exit` for one.
    #[error("the cell exited with status {0}")]
    Exited(i32),
    /// The cell died of a signal, or was ended for breaking the protocol.
    #[error("the cell crashed: {0}")]
    Crashed(String),
    /// The host ended the cell through a [`Stopper`](crate::Stopper).
    #[error("the cell was stopped")]
    Stopped,
    /// An earlier call ended the cell, or the pool is closed.
    #[error("the cell or its pool is closed")]
    Closed,
    /// No cell of the pool came free in time.
    #[error("all of the pool's cells are in use")]
    Busy,
    /// The policy or a hook refused what the host asked for on the cell's behalf.
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Policy(#[from] PolicyError),
    #[error(transparent)]
    Value(#[from] ValueError),
    /// The job asked for more than the policy gives, or its files cannot be placed.
    #[error(transparent)]
    Job(#[from] JobError),
    /// A fault of the host: the step could not be done.
    #[error("cannot {step}: {cause}")]
    #[non_exhaustive]
    Host { step: String, cause: io::Error },
}

impl From<Exception> for Error {
    fn from(exception: Exception) -> Self {
        Self::Python(Box::new(exception))
    }
}

pub(crate) trait Context<T> {
    /// Names the step that failed, to follow the word "cannot".
    fn context(self, step: impl fmt::Display) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, step: impl fmt::Display) -> Result<T, Error> {
        self.map_err(Into::into).map_err(|cause: io::Error| match cause.raw_os_error() {
            Some(libc::EMFILE) => Error::Host { step: format!("{step} within {}", hosts_limit()), cause },
            _ => Error::Host { step: step.to_string(), cause },
        })
    }
}

/// A Python exception, from a cell or for one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Exception {
    #[serde(rename = "type")]
    pub type_name: String,
    pub message: String,
    /// As Python prints it, without the runtime's frames.
    pub traceback: String,
    /// The built-in classes that the exception is an instance of, the most specific first.
    #[serde(skip)]
    pub bases: Vec<String>,
    /// The status that a `SystemExit` asked for.
    #[serde(skip)]
    pub exit_code: Option<i32>,
}

impl Exception {
    /// In a cell this becomes the built-in class of that name, or else a new class under its `bases`.
    pub fn new(type_name: impl Into<String>, message: impl fmt::Display) -> Self {
        Self { type_name: type_name.into(), message: message.to_string(), ..Self::default() }
    }

    /// Whether `except NAME` would catch it, for its own class and the built-in ones.
    pub fn is_a(&self, name: &str) -> bool {
        self.type_name == name || self.bases.iter().any(|base| base == name)
    }

    pub(crate) fn from_value(value: Value) -> Result<Self, ValueError> {
        let (type_name, message, traceback, bases, exit_code) = value.into_serde()?;
        Ok(Self { type_name, message, traceback, bases, exit_code })
    }

    pub(crate) fn into_value(self) -> Value {
        Value::Tuple(vec![self.type_name.into(), self.message.into(), self.bases.into()])
    }
}

impl fmt::Display for Exception {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.type_name)?;
        if self.message.is_empty() { Ok(()) } else { write!(formatter, ": {}", self.message) }
    }
}

impl std::error::Error for Exception {}

/// So that `?` in a host method passes on what a callback raised.
impl From<Error> for Exception {
    fn from(error: Error) -> Self {
        match error {
            Error::Python(exception) => *exception,
            Error::Value(error) => error.into(),
            other => Self::new("RuntimeError", other),
        }
    }
}

impl From<ValueError> for Exception {
    fn from(error: ValueError) -> Self {
        Self::new("TypeError", error)
    }
}

impl From<io::Error> for Exception {
    fn from(error: io::Error) -> Self {
        let type_name = match error.kind() {
            io::ErrorKind::NotFound => "FileNotFoundError",
            io::ErrorKind::PermissionDenied => "PermissionError",
            io::ErrorKind::AlreadyExists => "FileExistsError",
            io::ErrorKind::TimedOut => "TimeoutError",
            _ => "OSError",
        };
        Self::new(type_name, error)
    }
}

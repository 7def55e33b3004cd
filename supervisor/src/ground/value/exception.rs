//! A Python exception as it crosses between a cell and the host.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

use super::{Value, ValueError};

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

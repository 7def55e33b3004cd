//! Faults in a policy, and where they were written.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// Settings may come from a cell, so a message repeats only this much of one.
const LONGEST_ECHO: usize = 200;

/// Why a policy was refused. One that came from a file displays as `FILE:LINE: cause`.
#[derive(Clone, Debug)]
pub struct PolicyError {
    origin: Origin,
    cause: String,
}

impl PolicyError {
    /// The key at fault, after its table if it has one: `ok_path`, `limits.cpu`, `files.write`.
    pub fn key(&self) -> Option<&str> {
        Some(self.origin.key.as_str()).filter(|key| !key.is_empty())
    }
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.origin.file, self.origin.line) {
            (Some(file), Some(line)) => write!(f, "{}:{line}: ", file.display())?,
            (Some(file), None) => write!(f, "{}: ", file.display())?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        if let Some(key) = self.key() {
            write!(f, "{key}: ")?;
        }
        f.write_str(&self.cause)
    }
}

impl std::error::Error for PolicyError {}

/// Where something was said.
#[derive(Clone, Debug, Default)]
pub(super) struct Origin {
    /// Empty for the settings as a whole.
    pub key: String,
    pub file: Option<Arc<Path>>,
    pub line: Option<usize>,
}

impl Origin {
    pub fn key(key: impl Into<String>) -> Self {
        Self { key: key.into(), ..Self::default() }
    }

    pub fn error(&self, cause: impl fmt::Display) -> PolicyError {
        PolicyError { origin: self.clone(), cause: cause.to_string() }
    }
}

/// A value that is checked later, and so remembers where it was said.
#[derive(Clone, Debug)]
pub(super) struct Said<T> {
    pub value: T,
    pub origin: Origin,
}

impl<T> Said<T> {
    pub fn new(key: &str, value: T) -> Self {
        Self { value, origin: Origin::key(key) }
    }

    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Said<U> {
        Said { value: change(self.value), origin: self.origin }
    }

    /// Runs a check, and blames its failure on the place where the value was said.
    pub fn check<U>(&self, check: impl FnOnce(&T) -> Result<U, String>) -> Result<U, PolicyError> {
        check(&self.value).map_err(|cause| self.origin.error(cause))
    }
}

/// A user's text, made fit for a message: one line of bounded length.
pub(super) fn echo(text: &str) -> String {
    let mut shown = String::new();
    for (count, character) in text.chars().enumerate() {
        if count == LONGEST_ECHO {
            shown.push_str("...");
            break;
        } else if character.is_control() {
            shown.extend(character.escape_debug());
        } else {
            shown.push(character);
        }
    }
    shown
}

pub(super) fn quoted(text: impl AsRef<std::ffi::OsStr>) -> String {
    format!("\"{}\"", echo(&text.as_ref().to_string_lossy()))
}

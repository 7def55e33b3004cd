//! The result of a run, with the same fields in every front end.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize, Serializer};

use crate::ground::display::MimeBundle;
use crate::ground::policy::Limit;
use crate::ground::value::{Exception, Value};

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    pub status: Status,
    /// The program's own, 124 for a limit, or 128 plus the signal that ended the cell.
    pub exit_code: i32,
    /// Byte for byte. In JSON, bytes that are not UTF-8 become U+FFFD.
    #[serde(serialize_with = "as_text")]
    pub stdout: Vec<u8>,
    #[serde(serialize_with = "as_text")]
    pub stderr: Vec<u8>,
    /// The value of the last statement, if that is an expression.
    pub value: Value,
    pub error: Option<Exception>,
    pub limit: Option<Limit>,
    /// The first hundred distinct refusals.
    pub refused: Vec<Refused>,
    /// The regular files under `/tmp` that this run made or changed.
    pub files: Vec<OutputFile>,
    pub usage: Usage,
    /// What a [notebook's](crate::Program::notebook) run displayed, in order.
    pub displays: Vec<MimeBundle>,
    /// Whether the run ended the cell's process, and the cell [goes on](crate::Program::recover) as it was before.
    pub recovered: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    #[default]
    Ok,
    Error,
    Limit,
    Crashed,
}

/// Both texts are bounded and hold no control characters.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refused {
    pub what: String,
    pub why: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct OutputFile {
    /// Relative to `/tmp`, with no `.` or `..` in it.
    pub path: String,
    pub size: u64,
    /// Base64 in JSON.
    #[serde(serialize_with = "as_base64")]
    pub content: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    pub cpu_ms: f64,
    pub wall_ms: f64,
    /// The most that the cell has had resident since it was made.
    pub peak_memory_bytes: u64,
}

/// What a cell has printed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Output {
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stream {
    Stdout,
    Stderr,
}

fn as_text<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&String::from_utf8_lossy(bytes))
}

fn as_base64<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&STANDARD.encode(bytes))
}

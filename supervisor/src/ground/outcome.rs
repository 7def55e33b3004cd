//! The result of a run, with the same fields in every front end.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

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
    /// The [notices](Refused::is_notice), and then the first hundred distinct refusals.
    pub refused: Vec<Refused>,
    /// The regular files under `/tmp` that this run made or changed.
    pub files: Vec<OutputFile>,
    /// What else it changed there. Removals come first, the deepest before its folder. This is not in JSON.
    #[serde(skip)]
    pub other_changes: Vec<Change>,
    pub usage: Usage,
    /// What a [notebook's](crate::Program::notebook) run displayed, in order.
    pub displays: Vec<MimeBundle>,
    /// Whether a limit or a crash ended the run, and the cell [goes on](crate::Program::recover).
    pub recovered: bool,
    /// Whether the variables then went back to what they were before the run.
    pub undone: bool,
    /// Whether the cell has had to [start anew](crate::Cell::restart) since the last outcome, with its files and
    /// without its variables. JSON has it only if it has.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub restarted: bool,
    /// What has been printed since the last run by jobs that earlier commands left running. For a command it also
    /// holds what the cell's own threads and children printed meanwhile. JSON has it only if it is not empty.
    #[serde(serialize_with = "as_text", skip_serializing_if = "Vec::is_empty")]
    pub background: Vec<u8>,
    /// Whether `value` was [too large](crate::Program::bound_value), and left out. JSON has it only if it was.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub value_omitted: bool,
    /// Whether the program ended by `SystemExit`, which with status 0 leaves no `error`. This is not in JSON.
    #[serde(skip)]
    pub asked_to_exit: bool,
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

impl Refused {
    const NOTICE: &str = "notice";

    pub fn notice(sentences: impl Into<String>) -> Self {
        Self { what: Self::NOTICE.into(), why: sentences.into() }
    }

    /// Whether `why` tells what a session has lost, such as a background process or an open file. That is worth
    /// showing even if the run went well.
    pub fn is_notice(&self) -> bool {
        self.what == Self::NOTICE
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct OutputFile {
    /// Relative to `/tmp`, with no `.` or `..` in it. For a path that is not UTF-8, this is a text that stands for it.
    pub path: String,
    /// The path itself, if it is not UTF-8. Base64 in JSON, and left out otherwise.
    #[serde(serialize_with = "as_base64_if_any", skip_serializing_if = "Option::is_none")]
    pub path_bytes: Option<Vec<u8>>,
    pub size: u64,
    /// Base64 in JSON.
    #[serde(serialize_with = "as_base64")]
    pub content: Vec<u8>,
    /// The nine permission bits. JSON leaves out the [usual ones](Self::USUAL_MODE).
    #[serde(skip_serializing_if = "is_usual")]
    pub mode: u32,
    /// This is not in JSON.
    #[serde(skip)]
    pub modified: SystemTime,
}

impl OutputFile {
    pub const USUAL_MODE: u32 = 0o644;

    /// The path from `/tmp`, byte for byte.
    pub fn exact_path(&self) -> &Path {
        Path::new(OsStr::from_bytes(self.path_bytes.as_deref().unwrap_or(self.path.as_bytes())))
    }
}

/// A change in `/tmp` that is not among an outcome's `files`. Each path is from there.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// The name is gone, or now stands for another kind of thing.
    Removed { path: PathBuf },
    /// A folder that is new, or has a new mode.
    Folder { path: PathBuf, mode: u32 },
    /// A symlink that is new, or has a new target. The cell chose the target, so it can lead anywhere.
    Link { path: PathBuf, target: PathBuf },
    /// It could not come out, and so the run is not `ok`.
    LeftOut { path: PathBuf, why: String },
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
    /// How many bytes each stream has lost from its start, where it then has a line that says so.
    pub(crate) dropped: [u64; 2],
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

fn as_base64_if_any<S: Serializer>(bytes: &Option<Vec<u8>>, serializer: S) -> Result<S::Ok, S::Error> {
    as_base64(bytes.as_deref().unwrap_or_default(), serializer)
}

fn is_usual(mode: &u32) -> bool {
    *mode == OutputFile::USUAL_MODE
}

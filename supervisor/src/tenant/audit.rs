//! Verdicts, for `[audit] path` and for a host that watches them.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use serde::Serialize;

use crate::ground::policy::Grant;

/// The version of a line in the log. Fields may be added within a version.
const FORMAT: u32 = 1;

/// The supervisor's answer to one request. Its texts are bounded and hold no control characters.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The id of the cell's first process.
    pub cell: u32,
    /// `open`, `import`, `reload`, `unload`, `name`, `call`, `program`, `resolve`, `connect`, `syscall`, `limit`, `recover`, or a path operation.
    pub request: &'static str,
    pub subject: String,
    pub allowed: bool,
    /// Why it was refused, or how an allowed request failed.
    pub why: Option<String>,
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.allowed { "allowed" } else { "refused" };
        write!(formatter, "{} {}: {verdict}", self.request, self.subject)?;
        self.why.as_ref().map_or(Ok(()), |why| write!(formatter, " ({why})"))
    }
}

#[derive(Debug)]
pub(crate) struct AuditLog {
    file: File,
    /// Whether the last line was cut off, by a full disk for one.
    is_torn: AtomicBool,
}

impl AuditLog {
    pub fn open(path: &Path, grants: &[Grant]) -> io::Result<Self> {
        // Before the file is made or a link followed, for an earlier cell may have left one.
        let mut places = path.ancestors().flat_map(Path::canonicalize);
        if places.any(|place| grants.iter().any(|grant| grant.write && place.starts_with(&grant.path))) {
            return Err(io::Error::other(
                "the audit log lies in a writable grant, where cells could change it",
            ));
        }
        let file = File::options().append(true).create(true).mode(0o600).open(path)?;
        Ok(Self { is_torn: ends_in_mid_line(path).into(), file })
    }

    pub fn write(&self, verdict: &Verdict) -> io::Result<()> {
        #[derive(Serialize)]
        struct Line<'a> {
            v: u32,
            time_ms: u128,
            #[serde(flatten)]
            verdict: &'a Verdict,
        }
        let time_ms = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
        let mut line = Vec::from_iter(self.is_torn.swap(false, Ordering::Relaxed).then_some(b'\n'));
        serde_json::to_writer(&mut line, &Line { v: FORMAT, time_ms, verdict })?;
        line.push(b'\n');
        // One appending write keeps lines whole among cells and supervisors.
        (&self.file).write_all(&line).inspect_err(|_| self.is_torn.store(true, Ordering::Relaxed))
    }
}

fn ends_in_mid_line(path: &Path) -> bool {
    let (end, mut last) = (path.metadata().map_or(0, |file| file.len()), [0]);
    end > 0
        && File::open(path).and_then(|file| file.read_exact_at(&mut last, end - 1)).is_ok()
        && last != *b"\n"
}

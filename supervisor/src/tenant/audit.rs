//! Verdicts, for `[audit] path` and for a host that watches them.

use std::fmt;
use std::fs::File;
use std::io::{self, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::Serialize;

use crate::ground::policy::Grant;
use crate::ground::threads::lock;

/// The version of a line in the log. Fields may be added within a version.
const FORMAT: u32 = 1;

/// The supervisor's answer to one request. Its texts are bounded and hold no control characters.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The id of the cell's first process.
    pub cell: u32,
    /// `open`, `import`, `reload`, `unload`, `name`, `call`, `program`, `resolve`, `connect`, `send`, `syscall`, `limit`, `recover`, or a path operation.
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
    path: PathBuf,
    grants: Vec<Grant>,
    current: Mutex<LogFile>,
}

#[derive(Debug)]
struct LogFile {
    file: File,
    /// Its device and its inode.
    key: (u64, u64),
    /// Whether it ends in the middle of a line.
    is_torn: bool,
}

impl AuditLog {
    pub fn open(path: &Path, grants: &[Grant]) -> io::Result<Self> {
        Ok(Self { current: LogFile::open(path, grants)?.into(), path: path.into(), grants: grants.into() })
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
        let mut line = serde_json::to_vec(&Line { v: FORMAT, time_ms, verdict })?;
        line.push(b'\n');
        let mut current = lock(&self.current);
        // Lines that went to a log which has been rotated or removed would be lost with it.
        let has_moved = match self.path.metadata() {
            Ok(named) => (named.dev(), named.ino()) != current.key,
            Err(error) => error.kind() == io::ErrorKind::NotFound,
        };
        if has_moved {
            *current = LogFile::open(&self.path, &self.grants)?;
        }
        current.append(line)
    }
}

impl LogFile {
    fn open(path: &Path, grants: &[Grant]) -> io::Result<Self> {
        // Before the file is made or a link followed, for an earlier cell may have left one.
        let mut places = path.ancestors().flat_map(Path::canonicalize);
        if places.any(|place| grants.iter().any(|grant| grant.write && place.starts_with(&grant.path))) {
            return Err(io::Error::other(
                "the audit log lies in a writable grant, where cells could change it",
            ));
        }
        let file = File::options().append(true).create(true).mode(0o600).open(path)?;
        let opened = file.metadata()?;
        Ok(Self { file, key: (opened.dev(), opened.ino()), is_torn: ends_in_mid_line(path) })
    }

    /// One appending write keeps lines whole among cells and supervisors.
    fn append(&mut self, mut line: Vec<u8>) -> io::Result<()> {
        if self.is_torn {
            line.insert(0, b'\n');
        }
        let count = loop {
            match self.file.write(&line) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                written => break written?,
            }
        };
        if count == line.len() {
            self.is_torn = false;
            return Ok(());
        }
        self.is_torn = count == 0 || self.end_line().is_err();
        Err(io::Error::new(io::ErrorKind::StorageFull, "there was room for only a part of a line"))
    }

    /// Turns the last byte written into a line's end, which takes no more room. Another writer's next line would
    /// otherwise be joined to the part, and lost with it.
    fn end_line(&mut self) -> io::Result<()> {
        let end = self.file.stream_position()?;
        // A descriptor that appends does so whatever offset it is given.
        let same =
            File::options().write(true).open(format!("/proc/thread-self/fd/{}", self.file.as_raw_fd()))?;
        same.write_all_at(b"\n", end.saturating_sub(1))
    }
}

fn ends_in_mid_line(path: &Path) -> bool {
    let (end, mut last) = (path.metadata().map_or(0, |file| file.len()), [0]);
    end > 0
        && File::open(path).and_then(|file| file.read_exact_at(&mut last, end - 1)).is_ok()
        && last != *b"\n"
}

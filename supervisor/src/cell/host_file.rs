//! The host's standard input where that is a regular file, so that a cell can size it, seek in it and map it.

use std::fs::File;
use std::io::{self, Read, Seek};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::stat::fstat;
use nix::sys::uio::pread;
use nix::unistd::{Whence, lseek};

use crate::ground::descriptors::sealed_for_reading;

/// The most that is copied. A copy gives away nothing but its content, and no lock on it is the host's.
const MAX_COPY: u64 = 256 << 20;

pub(super) struct HostFile {
    /// It shares its position with the cell's descriptor.
    given: File,
    /// The part of the host's file that the cell has.
    start: i64,
    end: i64,
    /// Where the last call left the host's position.
    reached: i64,
}

impl HostFile {
    /// With the cell's end. `None` if the input has to go through a pipe.
    pub fn new() -> Option<(Self, File)> {
        let stat = fstat(io::stdin()).ok()?;
        let access = OFlag::from_bits_truncate(fcntl(io::stdin(), FcntlArg::F_GETFL).ok()?);
        let is_readable = !access.intersects(OFlag::O_WRONLY | OFlag::O_PATH);
        // The kernel's own files have no length, and a read of one may wait.
        if stat.st_mode & libc::S_IFMT != libc::S_IFREG || !is_readable || stat.st_size == 0 {
            return None;
        }
        let start = hosts_position()?;
        let given = match u64::try_from(stat.st_size - start).unwrap_or(0) {
            rest @ ..=MAX_COPY => sealed_for_reading(InputFrom(start).take(rest)).ok()?,
            _ if start == 0 => File::open("/proc/thread-self/fd/0").ok()?,
            _ => return None,
        };
        let cell = given.try_clone().ok()?;
        Some((Self { given, start, end: stat.st_size.max(start), reached: start }, cell))
    }

    /// False if something else has read from the host's input since the last call.
    pub fn is_current(&self) -> bool {
        hosts_position() == Some(self.reached)
    }

    /// Moves the host's position on by what the cell has read, for whatever reads the file next.
    pub fn catch_up(&mut self) {
        let read = self.given.stream_position().map_or(0, |read| read as i64);
        let reached = self.start.saturating_add(read).min(self.end);
        if std::mem::replace(&mut self.reached, reached) != reached {
            let _ = lseek(io::stdin(), reached, Whence::SeekSet);
        }
    }
}

fn hosts_position() -> Option<i64> {
    lseek(io::stdin(), 0, Whence::SeekCur).ok()
}

/// Reads from an offset, and leaves the host's position alone.
struct InputFrom(i64);

impl Read for InputFrom {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(pread(io::stdin(), buffer, self.0).inspect(|count| self.0 += *count as i64)?)
    }
}

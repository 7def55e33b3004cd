//! Feeds a cell from the host's standard input, but only once the cell is seen to want it. A program that
//! never reads leaves the input to whatever runs next.

use std::fs::File;
use std::io::{self, Stdin};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags};
use nix::unistd::{self, Pid};

use crate::ground::jail;
use crate::tenant::Tenant;
use crate::tenant::procfs::{self, Activity};

pub(super) struct Feed {
    host: Stdin,
    /// `None` once the host's input has ended.
    writer: Option<OwnedFd>,
    /// Held so that a write never raises SIGPIPE in the host.
    reader: File,
    unsent: Vec<u8>,
    is_wanted: bool,
    is_read_now: bool,
}

impl Feed {
    /// With the cell's end.
    pub fn new() -> io::Result<(Self, File)> {
        let (reader, writer) = unistd::pipe2(OFlag::O_CLOEXEC)?;
        fcntl(&writer, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let (host, writer, reader) = (io::stdin(), Some(writer), File::from(reader));
        let cell = reader.try_clone()?;
        Ok((Self { host, writer, reader, unsent: Vec::new(), is_wanted: false, is_read_now: false }, cell))
    }

    pub fn has_ended(&self) -> bool {
        self.writer.is_none()
    }

    pub fn start_call(&mut self) {
        (self.is_wanted, self.is_read_now) = (false, false);
    }

    pub fn interest(&self) -> Option<PollFd<'_>> {
        let writer = self.writer.as_ref()?;
        match self.unsent.is_empty() {
            true => self.is_wanted.then(|| PollFd::new(self.host.as_fd(), PollFlags::POLLIN)),
            false => Some(PollFd::new(writer.as_fd(), PollFlags::POLLOUT)),
        }
    }

    /// Whether the cell is waiting for input that the host does not have yet.
    pub fn is_at_prompt(&self) -> bool {
        self.is_read_now && self.unsent.is_empty() && self.writer.is_some()
    }

    pub fn watch(&mut self, cell: &Tenant) {
        if self.has_ended() {
            return;
        }
        let is_ours = |thread: Pid, fd: u64| {
            let (theirs, ours) =
                (std::fs::metadata(format!("/proc/{thread}/fd/{fd}")), self.reader.metadata());
            theirs.is_ok_and(|theirs| {
                ours.is_ok_and(|ours| (theirs.dev(), theirs.ino()) == (ours.dev(), ours.ino()))
            })
        };
        let (mut is_read_now, mut is_polled) = (false, false);
        for thread in cell.process_ids().into_iter().flat_map(procfs::threads) {
            let Some(Activity::Blocked(number, first)) = procfs::activity(thread) else { continue };
            match jail::name_of(number as i32).unwrap_or_default() {
                "read" | "readv" => is_read_now |= is_ours(thread, first),
                // Python 3.10 sleeps in a `select` of no descriptors.
                name => is_polled |= first != 0 && (name.contains("poll") || name.contains("select")),
            }
        }
        self.is_read_now = is_read_now;
        self.is_wanted |= is_read_now || is_polled;
    }

    pub fn move_on(&mut self) {
        let Some(writer) = &self.writer else { return };
        self.is_read_now = false;
        if self.unsent.is_empty() {
            let mut buffer = [0; 32 * 1024];
            match unistd::read(&self.host, &mut buffer) {
                Err(Errno::EAGAIN | Errno::EINTR) => {}
                Ok(0) | Err(_) => return self.writer = None,
                Ok(count) => self.unsent.extend_from_slice(&buffer[..count]),
            }
        }
        let sent = unistd::write(writer, &self.unsent).unwrap_or(0);
        self.unsent.drain(..sent);
    }
}

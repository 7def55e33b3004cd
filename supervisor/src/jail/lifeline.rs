//! Ties a process group's life to the supervisor's.

use std::os::fd::{AsFd, OwnedFd};

use nix::fcntl::OFlag;
use nix::unistd::{self, Pid};

use crate::sys;

/// A pipe whose two ends the supervisor holds, and whose readiness makes the kernel kill the group.
///
/// Closing either end readies the other, so the group dies with the supervisor even after `kill -9`.
/// Unlike `PR_SET_PDEATHSIG` this needs nothing from the cell and covers its children, and unlike
/// `killpg` it cannot hit a reused id.
#[derive(Debug)]
pub(crate) struct Lifeline {
    _reader: OwnedFd,
    writer: OwnedFd,
}

impl Lifeline {
    pub fn new(group: Pid) -> nix::Result<Self> {
        let (reader, writer) = unistd::pipe2(OFlag::O_CLOEXEC)?;
        sys::kill_group_when_ready(reader.as_fd(), group)?;
        sys::kill_group_when_ready(writer.as_fd(), group)?;
        Ok(Self { _reader: reader, writer })
    }

    pub fn cut(&self) {
        // It fails only once the pipe is full of earlier cuts.
        let _ = unistd::write(&self.writer, b"x");
    }
}

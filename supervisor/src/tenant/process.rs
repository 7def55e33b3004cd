//! A confined process and its group, held so that no reused id is ever signalled.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use nix::unistd::Pid;

use crate::channel::wait_until;
use crate::jail::Lifeline;
use crate::sys;

#[derive(Debug)]
pub(crate) struct Process {
    pub pid: Pid,
    pidfd: OwnedFd,
    lifeline: Lifeline,
}

impl Process {
    pub fn hold(pid: Pid) -> nix::Result<Self> {
        Ok(Self { pid, pidfd: sys::pidfd_open(pid)?, lifeline: Lifeline::new(pid)? })
    }

    pub fn signal(&self, signal: libc::c_int) {
        // It fails only if the process has gone.
        let _ = sys::pidfd_send_signal(&self.pidfd, signal);
    }

    pub fn kill(&self) {
        // The first also reaches a newborn that has yet to make its group.
        self.signal(libc::SIGKILL);
        self.lifeline.cut();
    }

    pub fn ends_within(&self, time: Duration) -> bool {
        wait_until(self.as_fd(), PollFlags::POLLIN, Instant::now() + time)
    }
}

/// Readable once the process has ended.
impl AsFd for Process {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.pidfd.as_fd()
    }
}

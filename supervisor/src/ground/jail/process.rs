//! A confined process and its group, held so that no reused id is ever signalled.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::poll::PollFlags;
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::{self, Pid};

use crate::ground::descriptors::wait_until;
use crate::ground::sys;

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
        // The first also reaches a new process that has yet to make its group.
        self.signal(libc::SIGKILL);
        self.lifeline.cut();
    }

    /// If the process is the host's own child, waits for all of its killed group and gives its wait status.
    pub fn reap_group(&self) -> Option<i32> {
        let wait = |is_group: bool, flags| loop {
            let id = if is_group { Id::PGid(self.pid) } else { Id::PIDFd(self.as_fd()) };
            match waitid(id, WaitPidFlag::WEXITED | flags) {
                Err(Errno::EINTR) => {}
                result => break result.ok(),
            }
        };
        // While it is unreaped, the group's id can be nobody else's.
        let status = wait(false, WaitPidFlag::WNOWAIT)?;
        while wait(true, WaitPidFlag::empty()).is_some() {}
        // One that was killed at birth has no group.
        wait(false, WaitPidFlag::empty());
        match status {
            WaitStatus::Exited(_, code) => Some(libc::W_EXITCODE(code, 0)),
            WaitStatus::Signaled(_, signal, _) => Some(libc::W_EXITCODE(0, signal as i32)),
            _ => None,
        }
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

/// A pipe whose two ends the supervisor holds, and whose readiness makes the kernel kill the group.
///
/// Closing either end readies the other, so the group dies with the supervisor even after `kill -9`.
/// Unlike `PR_SET_PDEATHSIG` this needs nothing from the cell and covers its children, and unlike
/// `killpg` it cannot hit a reused id.
#[derive(Debug)]
struct Lifeline {
    _reader: OwnedFd,
    writer: OwnedFd,
}

impl Lifeline {
    fn new(group: Pid) -> nix::Result<Self> {
        let (reader, writer) = unistd::pipe2(OFlag::O_CLOEXEC)?;
        sys::kill_group_when_ready(reader.as_fd(), group)?;
        sys::kill_group_when_ready(writer.as_fd(), group)?;
        Ok(Self { _reader: reader, writer })
    }

    fn cut(&self) {
        // It fails only once the pipe is full of earlier cuts.
        let _ = unistd::write(&self.writer, b"x");
    }
}

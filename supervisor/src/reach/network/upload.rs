//! The direction of a connection from the cell to the server.
//!
//! What plain Python has written is in the kernel's buffer, which is sent even after the process has gone. So a part
//! of that buffer is left free here. When the cell's call or its writing ends, the backlog is due, and goes into it.

use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Instant;

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::epoll::EpollFlags;
use nix::sys::socket::{MsgFlags, getsockopt, send, setsockopt, sockopt};

use super::backlog::{Next, least_buffer};
use super::connection::{Connection, Fault, Progress, within};
use super::socket::limit_unsent;
use crate::ground::descriptors::wait_until;

/// With less than this waiting in the kernel, a fast link would often have nothing to send.
const LEAST_UNSENT: usize = 32 << 10;

/// Counts of bytes, each from the start of the backlog.
#[derive(Default)]
pub(super) struct Due {
    bytes: usize,
    /// The host has been told that these are late, and no call waits for them again.
    reported: usize,
    /// Whether the kernel has had no room for them. Plain Python would still have been waiting to write.
    is_stuck: bool,
    /// How many calls have ended with a backlog.
    late_calls: u32,
    /// The socket's present `TCP_NOTSENT_LOWAT`.
    most_unsent: libc::c_int,
}

impl Connection {
    /// Makes the present backlog due, at the end of a call.
    pub fn end_call(&mut self) {
        self.make_due();
        self.due.late_calls = self.due.late_calls.saturating_add((self.due.bytes > 0).into());
    }

    pub(super) fn make_due(&mut self) {
        if self.is_sending && !self.is_dialling() {
            self.due.bytes = self.backlog.size(&self.cell);
            self.retry();
        }
    }

    /// The kernel tells of room only once a third of its buffer is free, and what is due may need much less.
    pub fn retry(&mut self) {
        if self.due.bytes > 0 {
            self.cells |= EpollFlags::EPOLLIN;
            self.servers |= EpollFlags::EPOLLOUT;
        }
    }

    /// Whether bytes are due that nobody has been told are late.
    pub fn is_behind(&self) -> bool {
        self.is_sending && self.due.bytes > self.due.reported
    }

    /// Whether it is still being written to, and had a backlog at the end of an earlier call too.
    pub fn spans_calls(&self) -> bool {
        self.due.late_calls > 1 && !self.cells.contains(EpollFlags::EPOLLRDHUP)
    }

    pub fn note_reported(&mut self) {
        self.due.reported = self.due.bytes;
    }

    pub(super) fn send(&mut self, buffer: &mut [u8], allowance: &mut u64) -> Progress {
        // Our side has not finished, so this is a reset. The cell's next write must fail, as it would on TCP.
        if self.is_sending && self.servers.contains(EpollFlags::EPOLLHUP) {
            self.stop_sending();
        }
        if !self.is_sending || !self.cells.contains(EpollFlags::EPOLLIN) {
            return Progress::Waits;
        }
        let size = self.backlog.size(&self.cell);
        let is_aborted = self.cells.contains(EpollFlags::EPOLLHUP) && self.socket.resets_on_close();
        let is_full = !self.servers.contains(EpollFlags::EPOLLOUT);
        if is_aborted && (size == 0 || is_full) {
            self.cut_short();
        } else if size == 0 {
            self.rest();
        } else if *allowance == 0 {
            return Progress::IsOverdrawn;
        } else if !is_full {
            self.send_some(size, buffer, allowance);
            return Progress::HasMore;
        }
        Progress::Waits
    }

    fn rest(&mut self) {
        self.cells -= EpollFlags::EPOLLIN;
        if self.cells.contains(EpollFlags::EPOLLRDHUP) {
            let _ = self.server.shutdown(Shutdown::Write);
            self.is_sending = false;
        } else {
            self.backlog.rest(&self.cell);
        }
    }

    fn send_some(&mut self, size: usize, buffer: &mut [u8], allowance: &mut u64) {
        self.leave_room(buffer.len());
        let (bytes, flags) = match self.backlog.next(&self.cell, size, buffer) {
            Next::Ordinary(bytes) => (bytes, MsgFlags::MSG_NOSIGNAL),
            Next::Urgent(byte) => (byte, MsgFlags::MSG_NOSIGNAL | MsgFlags::MSG_OOB),
        };
        match send(self.server.as_raw_fd(), &bytes[..within(bytes.len(), *allowance)], flags) {
            // Nothing could be read from the cell's stream, though it is not empty.
            Ok(0) => self.cut_short(),
            Ok(count) => {
                *allowance -= count as u64;
                self.backlog.take(&self.cell, count, buffer);
                let due = &mut self.due;
                (due.bytes, due.reported) =
                    (due.bytes.saturating_sub(count), due.reported.saturating_sub(count));
                due.is_stuck &= due.bytes > 0;
                // A socket counts as writable while a third of its buffer is free, and that third is left.
                if due.bytes == 0 && !wait_until(self.server.as_fd(), PollFlags::POLLOUT, Instant::now()) {
                    self.servers -= EpollFlags::EPOLLOUT;
                }
            }
            Err(Errno::EAGAIN) if self.due.bytes > 0 && self.widen() => {}
            Err(Errno::EAGAIN) => {
                self.due.is_stuck = self.due.bytes > 0;
                self.servers -= EpollFlags::EPOLLOUT;
            }
            Err(errno) => {
                self.is_reset |= errno != Errno::EPIPE;
                self.stop_sending();
            }
        }
    }

    /// Where a third of the kernel's buffer would not hold a full backlog after one more write, more is left free.
    fn leave_room(&mut self, write: usize) {
        let (size, backlog) = (buffer_of(&*self.server), 2 * least_buffer() + LEAST_UNSENT);
        let most = match self.due.bytes == 0 && size / 3 < backlog + write {
            true => size.max(buffer_of(&self.cell)).saturating_sub(backlog + LEAST_UNSENT).max(LEAST_UNSENT),
            false => usize::MAX,
        };
        let most = most.try_into().unwrap_or(libc::c_int::MAX);
        if std::mem::replace(&mut self.due.most_unsent, most) != most {
            limit_unsent(&self.server, most);
        }
    }

    /// A new connection to a distant server has a small buffer. Says whether it has grown.
    fn widen(&self) -> bool {
        // The kernel has granted this size once, so it will not answer with a smaller one.
        let (before, granted) = (buffer_of(&*self.server), buffer_of(&self.cell));
        before < granted
            && setsockopt(&*self.server, sockopt::SndBuf, &(granted / 2)).is_ok()
            && buffer_of(&*self.server) > before
    }

    /// What the server said before this is still to be read.
    fn stop_sending(&mut self) {
        if self.due.is_stuck && self.is_behind() {
            self.fault = Some(Fault::Unsent);
        }
        let _ = self.cell.shutdown(Shutdown::Read);
        self.is_sending = false;
    }
}

fn buffer_of(socket: &impl AsFd) -> usize {
    getsockopt(socket, sockopt::SndBuf).unwrap_or(0)
}

//! What a cell has written to a connection and the supervisor has yet to pass on. It waits in the cell's stream.
//!
//! The last byte that was passed on stays there too, for closing a Unix stream with a byte unread is the only way to
//! tell its peer of a reset, which must not pass for the end.

use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{MsgFlags, getsockopt, recv, setsockopt, sockopt};
use nix::unistd::{SysconfVar, sysconf};

/// The most pages that the kernel puts in one piece of a stream.
const PAGES_IN_A_PIECE: usize = 18;

pub(super) struct Backlog {
    /// How many bytes at the head of the stream are not to be sent: one, or none.
    kept: usize,
    /// How many bytes have come since the stream was last empty. The piece that holds the kept byte is no longer.
    burst: usize,
    /// A byte is not kept after a longer burst, because its piece could leave the stream unwritable for good.
    longest_burst: usize,
    is_at_urgent_byte: bool,
}

/// The bytes that are next to be sent.
pub(super) enum Next<'a> {
    Ordinary(&'a [u8]),
    Urgent(&'a [u8]),
}

/// The smallest buffer, as `SO_SNDBUF` is given it, with which a byte can always be kept. That byte holds its whole
/// piece, a stream is writable only while three quarters are free, and the kernel doubles what it is given.
pub(crate) fn least_buffer() -> usize {
    let page = sysconf(SysconfVar::PAGE_SIZE).ok().flatten().unwrap_or(4096) as usize;
    2 * (PAGES_IN_A_PIECE + 1) * page
}

impl Backlog {
    /// The caller is to put the first kept byte in the stream.
    pub fn new(ours: &UnixStream, theirs: &UnixStream) -> io::Result<Self> {
        // An urgent byte would otherwise vanish from the stream as soon as it is passed.
        setsockopt(ours, sockopt::OobInline, &true)?;
        let buffer = getsockopt(theirs, sockopt::SndBuf)?;
        let longest_burst = if buffer >= 2 * least_buffer() { usize::MAX } else { buffer / 16 };
        Ok(Self { kept: 1, burst: 0, longest_burst, is_at_urgent_byte: false })
    }

    pub fn size(&self, stream: &UnixStream) -> usize {
        unread(stream).saturating_sub(self.kept)
    }

    /// Looks at the start of a backlog of this `size`, and leaves it in the stream.
    pub fn next<'a>(&mut self, stream: &UnixStream, size: usize, buffer: &'a mut [u8]) -> Next<'a> {
        let peek = |buffer: &mut [u8]| recv(stream.as_raw_fd(), buffer, MsgFlags::MSG_PEEK).unwrap_or(0);
        // A look stops before an urgent byte, and after a piece that was sent with descriptors.
        let may_be_urgent = self.kept == 0 && has_urgent_byte(stream);
        let mut seen = peek(buffer);
        self.is_at_urgent_byte |= may_be_urgent && seen >= size;
        if seen == self.kept {
            discard(stream, std::mem::take(&mut self.kept), buffer);
            self.is_at_urgent_byte = has_urgent_byte(stream);
            seen = peek(buffer);
        }
        let fresh = buffer.get(self.kept..seen).unwrap_or_default();
        if self.is_at_urgent_byte {
            Next::Urgent(&fresh[..fresh.len().min(1)])
        } else {
            Next::Ordinary(fresh)
        }
    }

    /// Takes bytes that have been sent out of the stream, all but the last.
    pub fn take(&mut self, stream: &UnixStream, count: usize, buffer: &mut [u8]) {
        if count > 0 {
            discard(stream, self.kept + count - 1, buffer);
            (self.kept, self.burst, self.is_at_urgent_byte) = (1, self.burst.saturating_add(count), false);
        }
    }

    /// For when it has been found empty.
    pub fn rest(&mut self, stream: &UnixStream) {
        if std::mem::take(&mut self.burst) > self.longest_burst {
            discard(stream, std::mem::take(&mut self.kept), &mut [0]);
        }
    }

    /// Whether the cell would see a reset if the stream were closed now.
    pub fn can_tell_reset(&self, stream: &UnixStream) -> bool {
        self.kept > 0 || unread(stream) > 0
    }
}

pub(super) fn discard(mut stream: &UnixStream, mut count: usize, buffer: &mut [u8]) {
    while let room @ 1.. = count.min(buffer.len())
        && let Ok(taken @ 1..) = stream.read(&mut buffer[..room])
    {
        count -= taken;
    }
}

fn unread(stream: &UnixStream) -> usize {
    rustix::io::ioctl_fionread(stream).map_or(0, |count| count as usize)
}

fn has_urgent_byte(stream: &UnixStream) -> bool {
    let mut polled = [PollFd::new(stream.as_fd(), PollFlags::POLLPRI)];
    poll(&mut polled, PollTimeout::ZERO).is_ok()
        && polled[0].revents().is_some_and(|events| events.contains(PollFlags::POLLPRI))
}

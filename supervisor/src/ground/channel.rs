//! Frames on a socket that never blocks. Memory grows only with bytes that have really arrived.

use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::socket::{MsgFlags, send};
use padded_cell_hooks::{Frame, Kind, LENGTH_BYTES, MAX_FRAME, decode, encode_frame, frame_length};

use crate::ground::descriptors::wait_until;
use crate::ground::value::{Loans, Value, ValueError, wire};

const SMALL: usize = 4096;
/// The most that is read between two looks at the clock, and the most buffer that is kept.
const LARGE: usize = 4 << 20;

#[derive(Debug)]
pub(crate) struct Channel {
    socket: UnixStream,
    inbox: Vec<u8>,
    outbox: Vec<u8>,
    sent: usize,
}

pub(crate) struct Message {
    pub kind: Kind,
    pub subject: u64,
    pub value: Result<Value, ValueError>,
}

impl Message {
    pub fn answers(&self, serial: u64) -> bool {
        matches!(self.kind, Kind::Return | Kind::Raise) && self.subject == serial
    }
}

impl Channel {
    /// Our end, and the peer's.
    pub fn pair() -> io::Result<(Self, UnixStream)> {
        let (socket, peer) = UnixStream::pair()?;
        socket.set_nonblocking(true)?;
        Ok((Self { socket, inbox: Vec::new(), outbox: Vec::new(), sent: 0 }, peer))
    }

    pub fn queue(
        &mut self,
        kind: Kind,
        subject: u64,
        value: &Value,
        loans: &Loans,
    ) -> Result<(), ValueError> {
        encode_frame(kind, subject, &mut self.outbox, |out| wire::encode(value, loans, out))
            .map_err(ValueError::new)
    }

    /// Sends what the socket takes, and says whether that was all.
    pub fn flush(&mut self) -> io::Result<bool> {
        while self.sent < self.outbox.len() {
            match send(self.socket.as_raw_fd(), &self.outbox[self.sent..], MsgFlags::MSG_NOSIGNAL) {
                Ok(count) => self.sent += count,
                Err(Errno::EAGAIN | Errno::EINTR) => return Ok(false),
                Err(errno) => return Err(errno.into()),
            }
        }
        self.outbox.clear();
        self.outbox.shrink_to(LARGE);
        self.sent = 0;
        Ok(true)
    }

    /// Reads what has arrived. The end of the stream is an error.
    pub fn fill(&mut self) -> io::Result<()> {
        let missing =
            frame_length(&self.inbox).map_or(0, |n| (n + LENGTH_BYTES).saturating_sub(self.inbox.len()));
        let read = if missing > SMALL {
            (&self.socket).take(missing.min(LARGE) as u64).read_to_end(&mut self.inbox)
        } else {
            let mut buffer = [0; SMALL];
            (&self.socket).read(&mut buffer).inspect(|&count| self.inbox.extend_from_slice(&buffer[..count]))
        };
        match read {
            Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
            Err(error) if !matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                Err(error)
            }
            _ => Ok(()),
        }
    }

    /// The next whole frame. `budget` bounds both the frame and the memory of its value.
    pub fn take(&mut self, loans: &Loans, budget: usize) -> Result<Option<Message>, String> {
        let Some(length) = frame_length(&self.inbox) else { return Ok(None) };
        if length > budget.min(MAX_FRAME) {
            return Err(format!("it sent a message of {length} bytes, which is more than it can hold"));
        }
        let Some(body) = self.inbox.get(LENGTH_BYTES..LENGTH_BYTES + length) else { return Ok(None) };
        let frame: Frame<'_> = decode(body).map_err(|error| format!("it sent a broken message ({error})"))?;
        let value = wire::decode(frame.payload, loans, budget);
        let message = Message { kind: frame.kind, subject: frame.subject, value };
        self.inbox.drain(..LENGTH_BYTES + length);
        self.inbox.shrink_to(LARGE);
        Ok(Some(message))
    }

    /// For a template, which is asked one thing at a time: sends what is queued and waits for one frame.
    pub fn wait(&mut self, timeout: Duration) -> io::Result<Message> {
        let (deadline, loans) = (Instant::now() + timeout, Loans::default());
        loop {
            let events = if self.flush()? { PollFlags::POLLIN } else { PollFlags::POLLOUT };
            if let Some(message) = self.take(&loans, LARGE).map_err(io::Error::other)? {
                return Ok(message);
            }
            if !wait_until(self.as_fd(), events, deadline) {
                return Err(io::ErrorKind::TimedOut.into());
            }
            self.fill()?;
        }
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

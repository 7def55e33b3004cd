//! One connection: the cell's stream, the server's socket, and the bytes between them. Nothing here waits.
//!
//! A Unix stream lacks two signals that TCP has, and both are made from bytes that the supervisor leaves unread.
//! While it dials, filler keeps the cell's end from being writable. After that, [`Backlog`] keeps a byte for a reset.

use std::io::{self, PipeReader, PipeWriter, Read};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Instant;

use nix::errno::Errno;
use nix::fcntl::{SpliceFFlags, splice};
use nix::poll::PollFlags;
use nix::sys::epoll::EpollFlags;
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockType, SockaddrStorage, connect, getsockopt, recv, send,
    setsockopt, socket, sockopt,
};

use super::backlog::{Backlog, discard, least_buffer};
use super::upload::Due;
use super::{Socket, Stage};
use crate::ground::descriptors::{check_room, wait_until};

/// The buffer for what the cell is to read. The kernel caps it at `net.core.wmem_max`, and then doubles it.
const TO_CELL: usize = 512 << 10;
/// A pipe holds on to whole pages, so less than this is copied.
const BULK: usize = 32 << 10;
static FILLER: [u8; 32 << 10] = [0; 32 << 10];

/// Moves a download without copying it, and is empty between uses. A thread that uses one must have SIGPIPE blocked.
pub(crate) type Pipe = (PipeReader, PipeWriter);

/// Told how the dialling ended.
pub(crate) type Waiter = Box<dyn FnOnce(nix::Result<()>) + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Cell,
    Server,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Progress {
    /// Until one of its sockets has news.
    Waits,
    HasMore,
    /// It has more to carry than is allowed.
    IsOverdrawn,
}

/// What has gone wrong on a connection without the cell being able to see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The server went before there was room for bytes that the cell had written.
    Unsent,
    /// The server's reset looked to the cell like the end of the stream.
    HiddenReset,
}

pub(crate) struct Connection {
    pub(super) cell: UnixStream,
    pub(super) server: Arc<TcpStream>,
    pub peer: SocketAddr,
    pub socket: Arc<Socket>,
    pub waiter: Option<Waiter>,
    pub fault: Option<Fault>,
    /// Above zero while it dials.
    filler: usize,
    pub(super) backlog: Backlog,
    pub(super) due: Due,
    /// From the server, and too much for the cell's stream.
    held: Vec<u8>,
    /// What each side's socket has reported, and no attempt has disproved since.
    pub(super) cells: EpollFlags,
    pub(super) servers: EpollFlags,
    pub(super) is_sending: bool,
    is_receiving: bool,
    pub(super) is_reset: bool,
    /// Whether the server is to get a reset, so that it does not take a part for the whole.
    is_cut_short: bool,
    /// Whether the server last had much to give.
    is_bulk: bool,
}

impl Connection {
    /// Begins to connect, and gives the stream that is to take the place of the cell's socket.
    pub fn dial(peer: SocketAddr, replaced: &Socket) -> io::Result<(Self, UnixStream)> {
        Self::dial_with_buffer(peer, replaced, least_buffer())
    }

    /// The smaller the buffer for what the cell writes, the surer it is that the kernel can take it all at the end.
    pub(super) fn dial_with_buffer(
        peer: SocketAddr,
        replaced: &Socket,
        buffer: usize,
    ) -> io::Result<(Self, UnixStream)> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_nonblocking(true).and(theirs.set_nonblocking(true))?;
        setsockopt(&ours, sockopt::SndBuf, &TO_CELL).and(setsockopt(&theirs, sockopt::SndBuf, &buffer))?;
        let backlog = Backlog::new(&ours, &theirs)?;
        let mut filler = 0;
        while wait_until(theirs.as_fd(), PollFlags::POLLOUT, Instant::now()) {
            filler += put(&theirs, &FILLER)?;
        }
        put(&theirs, &FILLER[..1])?;

        let family = if peer.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
        let server =
            socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK, None)?;
        check_room(&server)?;
        let (server, socket) = (Arc::new(TcpStream::from(server)), replaced.succeeded_by(theirs.as_fd())?);
        // What the cell wrote has been gathered once already.
        server.set_nodelay(true)?;
        match connect(server.as_raw_fd(), &SockaddrStorage::from(peer)) {
            Ok(()) | Err(Errno::EINPROGRESS) => socket.dial_through(&server),
            Err(errno) => return Err(errno.into()),
        }
        let connection = Self {
            cell: ours,
            server,
            peer,
            socket,
            waiter: None,
            fault: None,
            filler,
            backlog,
            due: Due::default(),
            held: Vec::new(),
            cells: EpollFlags::empty(),
            servers: EpollFlags::empty(),
            is_sending: true,
            is_receiving: true,
            is_reset: false,
            is_cut_short: false,
            is_bulk: false,
        };
        Ok((connection, theirs))
    }

    pub fn descriptor(&self, side: Side) -> BorrowedFd<'_> {
        if side == Side::Cell { self.cell.as_fd() } else { self.server.as_fd() }
    }

    /// Takes note of a change that `epoll` has reported.
    pub fn hear(&mut self, side: Side, mut news: EpollFlags) {
        if news.intersects(EpollFlags::EPOLLHUP | EpollFlags::EPOLLERR) {
            news |= EpollFlags::EPOLLIN | EpollFlags::EPOLLOUT | EpollFlags::EPOLLRDHUP;
        }
        *(if side == Side::Cell { &mut self.cells } else { &mut self.servers }) |= news;
        if side == Side::Cell && news.contains(EpollFlags::EPOLLRDHUP) {
            self.make_due();
        }
    }

    /// For a cell that has ended. What it has written is still sent, as far as the kernel has room.
    pub fn hang_up(&mut self) {
        let _ = self.cell.shutdown(Shutdown::Both);
        self.hear(Side::Cell, EpollFlags::EPOLLHUP);
    }

    pub fn has_ended(&self) -> bool {
        !self.is_sending && !self.is_receiving
    }

    pub(super) fn is_dialling(&self) -> bool {
        self.filler > 0
    }

    /// Ends it with a reset on both sides.
    pub(super) fn cut_short(&mut self) {
        (self.is_sending, self.is_receiving, self.is_reset, self.is_cut_short) = (false, false, true, true);
        let is_open = !self.cells.contains(EpollFlags::EPOLLHUP);
        if is_open && !self.backlog.can_tell_reset(&self.cell) {
            self.fault = Some(Fault::HiddenReset);
        }
    }

    /// Carries one buffer each way at most, and takes the bytes from `allowance`.
    pub fn advance(&mut self, buffer: &mut [u8], pipe: Option<&Pipe>, allowance: &mut u64) -> Progress {
        if self.is_dialling() && !self.finish_dialling(buffer) {
            return Progress::Waits;
        }
        let sent = self.send(buffer, allowance);
        sent.max(self.receive(buffer, pipe, allowance))
    }

    fn finish_dialling(&mut self, buffer: &mut [u8]) -> bool {
        let result = match self.servers.contains(EpollFlags::EPOLLOUT) {
            true => getsockopt(&*self.server, sockopt::SocketError).map(Errno::from_raw),
            false if self.cells.contains(EpollFlags::EPOLLHUP) => Ok(Errno::ECONNABORTED),
            false => return false,
        };
        match result {
            // With these the server had accepted, and may have said something before it reset the connection.
            Ok(errno @ (Errno::UnknownErrno | Errno::ECONNRESET | Errno::EPIPE)) => {
                self.is_reset = errno == Errno::ECONNRESET;
                self.settle(Ok(()));
                discard(&self.cell, std::mem::take(&mut self.filler), buffer);
            }
            Ok(errno) | Err(errno) => {
                self.settle(Err(errno));
                self.cut_short();
            }
        }
        !self.has_ended()
    }

    /// This comes before anything that wakes the cell, which then asks how it went.
    fn settle(&mut self, result: nix::Result<()>) {
        self.socket.set_stage(result.map_or_else(Stage::Failed, |()| Stage::Connected(self.peer)));
        if let Some(waiter) = self.waiter.take() {
            waiter(self.socket.take_failure().map_or(Ok(()), Err));
        }
    }

    fn receive(&mut self, buffer: &mut [u8], pipe: Option<&Pipe>, allowance: &mut u64) -> Progress {
        self.is_receiving &= !self.cells.contains(EpollFlags::EPOLLHUP);
        if !self.is_receiving || !self.cells.contains(EpollFlags::EPOLLOUT) {
            return Progress::Waits;
        }
        if !self.held.is_empty() {
            let held = std::mem::take(&mut self.held);
            return self.deliver(&held);
        }
        if !self.servers.contains(EpollFlags::EPOLLIN) {
            return Progress::Waits;
        }
        let room = within(buffer.len(), *allowance).max(1);
        let pipe = pipe.filter(|_| self.is_bulk && *allowance > 0);
        let passed = pipe.map(|(_, inlet)| pass(&*self.server, inlet, room));
        // Urgent data stops a splice as if nothing had come, so only a read is believed about that.
        let passed = passed.filter(|passed| !matches!(passed, Ok(0) | Err(Errno::EAGAIN)));
        // With nothing allowed, only a look tells the end from more.
        let flags = if *allowance == 0 { MsgFlags::MSG_PEEK } else { MsgFlags::empty() };
        match passed.unwrap_or_else(|| recv(self.server.as_raw_fd(), &mut buffer[..room], flags)) {
            Ok(1..) if *allowance == 0 => return Progress::IsOverdrawn,
            Ok(count @ 1..) => {
                *allowance -= count as u64;
                self.is_bulk = count >= BULK;
                return match pipe.filter(|_| passed.is_some()) {
                    Some((outlet, _)) => self.deliver_from(outlet, count),
                    None => self.deliver(&buffer[..count]),
                };
            }
            Err(Errno::EAGAIN) => self.servers -= EpollFlags::EPOLLIN,
            Ok(0) if !self.is_reset => {
                let _ = self.cell.shutdown(Shutdown::Write);
                self.is_receiving = false;
            }
            Ok(0) | Err(_) => self.cut_short(),
        }
        Progress::Waits
    }

    fn deliver_from(&mut self, mut outlet: &PipeReader, count: usize) -> Progress {
        self.held = vec![0; count - pass(outlet, &self.cell, count).unwrap_or(0)];
        if outlet.read_exact(&mut self.held).is_err() {
            self.cut_short();
        }
        Progress::HasMore
    }

    fn deliver(&mut self, bytes: &[u8]) -> Progress {
        match put(&self.cell, bytes) {
            Ok(count) => self.held = bytes[count..].to_vec(),
            Err(Errno::EAGAIN) => {
                self.held = bytes.to_vec();
                self.cells -= EpollFlags::EPOLLOUT;
            }
            Err(Errno::EPIPE | Errno::ECONNRESET) => self.is_receiving = false,
            Err(_) => self.cut_short(),
        }
        Progress::HasMore
    }
}

/// One that is cut short is reset on both sides, so that neither takes a part for the whole.
impl Drop for Connection {
    fn drop(&mut self) {
        if self.socket.stage() == Stage::Dialling {
            self.settle(Err(Errno::ECONNABORTED));
        }
        if self.is_sending || self.is_cut_short {
            let _ = setsockopt(&*self.server, sockopt::Linger, &libc::linger { l_onoff: 1, l_linger: 0 });
        } else if !self.is_reset {
            // The cell can write no more, so this ends.
            discard(&self.cell, usize::MAX, &mut [0; 4096]);
        }
    }
}

fn put(socket: &impl AsRawFd, bytes: &[u8]) -> nix::Result<usize> {
    send(socket.as_raw_fd(), bytes, MsgFlags::MSG_NOSIGNAL)
}

fn pass(from: impl AsFd, to: impl AsFd, count: usize) -> nix::Result<usize> {
    splice(from, None, to, None, count, SpliceFFlags::SPLICE_F_NONBLOCK)
}

pub(super) fn within(count: usize, allowance: u64) -> usize {
    count.min(allowance.try_into().unwrap_or(usize::MAX))
}

//! One connection: the cell's stream, the server's socket, and the bytes between them. Nothing here waits.
//!
//! A Unix stream lacks two signals that TCP has, and both are made from bytes that the supervisor leaves unread.
//! While it dials, filler keeps the cell's end from being writable. After that one byte always stays, for closing
//! a stream with a byte unread is the only way to tell its peer of a reset, which must not pass for the end.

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
use nix::unistd::{SysconfVar, sysconf};

use super::{Socket, Stage};
use crate::ground::descriptors::{check_room, wait_until};

/// The buffers of the cell's stream. The kernel caps each at `net.core.wmem_max`, and then doubles it.
const FROM_CELL: usize = 208 << 10;
const TO_CELL: usize = 512 << 10;
/// The most pages that the kernel puts in one piece of a stream.
const PAGES_IN_A_PIECE: usize = 18;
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

pub(crate) struct Connection {
    cell: UnixStream,
    server: Arc<TcpStream>,
    peer: SocketAddr,
    pub socket: Arc<Socket>,
    pub waiter: Option<Waiter>,
    /// Above zero while it dials.
    filler: usize,
    /// How many bytes stay unread: one, or none.
    kept: usize,
    /// From the server, and too much for the cell's stream.
    held: Vec<u8>,
    /// What each side's socket has reported, and no attempt has disproved since.
    cells: EpollFlags,
    servers: EpollFlags,
    is_sending: bool,
    is_receiving: bool,
    is_reset: bool,
    /// Whether the server last had much to give.
    is_bulk: bool,
}

impl Connection {
    /// Begins to connect, and gives the stream that is to take the place of the cell's socket.
    pub fn dial(peer: SocketAddr, replaced: &Socket) -> io::Result<(Self, UnixStream)> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_nonblocking(true).and(theirs.set_nonblocking(true))?;
        setsockopt(&ours, sockopt::SndBuf, &TO_CELL).and(setsockopt(&theirs, sockopt::SndBuf, &FROM_CELL))?;
        // The byte that stays holds its whole piece, and a stream is writable only while three quarters are free.
        let piece = PAGES_IN_A_PIECE * sysconf(SysconfVar::PAGE_SIZE)?.unwrap_or(0) as usize;
        let kept = usize::from(piece < getsockopt(&theirs, sockopt::SndBuf)? / 4);
        let mut filler = 0;
        while wait_until(theirs.as_fd(), PollFlags::POLLOUT, Instant::now()) {
            filler += put(&theirs, &FILLER)?;
        }
        put(&theirs, &FILLER[..kept])?;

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
            filler,
            kept,
            held: Vec::new(),
            cells: EpollFlags::empty(),
            servers: EpollFlags::empty(),
            is_sending: true,
            is_receiving: true,
            is_reset: false,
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
    }

    /// For a cell that has ended. What it has written is still sent.
    pub fn hang_up(&mut self) {
        let _ = self.cell.shutdown(Shutdown::Both);
        self.hear(Side::Cell, EpollFlags::EPOLLHUP);
    }

    pub fn has_ended(&self) -> bool {
        !self.is_sending && !self.is_receiving
    }

    /// Carries one buffer each way at most, and takes the bytes from `allowance`.
    pub fn advance(&mut self, buffer: &mut [u8], pipe: Option<&Pipe>, allowance: &mut u64) -> Progress {
        if self.filler > 0 && !self.finish_dialling(buffer) {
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
                let filler = std::mem::take(&mut self.filler);
                self.discard(filler, buffer);
            }
            Ok(errno) | Err(errno) => {
                self.settle(Err(errno));
                (self.is_sending, self.is_receiving, self.is_reset) = (false, false, true);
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

    fn discard(&self, mut count: usize, buffer: &mut [u8]) {
        while let room @ 1.. = count.min(buffer.len())
            && let Ok(taken @ 1..) = (&self.cell).read(&mut buffer[..room])
        {
            count -= taken;
        }
    }

    fn send(&mut self, buffer: &mut [u8], allowance: &mut u64) -> Progress {
        if !self.is_sending
            || !self.cells.contains(EpollFlags::EPOLLIN)
            || !self.servers.contains(EpollFlags::EPOLLOUT)
        {
            return Progress::Waits;
        }
        let seen = recv(self.cell.as_raw_fd(), buffer, MsgFlags::MSG_PEEK).unwrap_or(0);
        let fresh = buffer.get(self.kept..seen).unwrap_or_default();
        if fresh.is_empty() {
            self.cells -= EpollFlags::EPOLLIN;
            if self.cells.contains(EpollFlags::EPOLLRDHUP) {
                let _ = self.server.shutdown(Shutdown::Write);
                self.is_sending = false;
            }
            return Progress::Waits;
        }
        if *allowance == 0 {
            return Progress::IsOverdrawn;
        }
        match put(&*self.server, &fresh[..within(fresh.len(), *allowance)]) {
            Ok(count) => {
                *allowance -= count as u64;
                self.discard(count, buffer);
            }
            Err(Errno::EAGAIN) => self.servers -= EpollFlags::EPOLLOUT,
            // What the server said before this is still to be read.
            Err(errno) => {
                let _ = self.cell.shutdown(Shutdown::Read);
                (self.is_sending, self.is_reset) = (false, self.is_reset || errno != Errno::EPIPE);
            }
        }
        Progress::HasMore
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
            Ok(0) | Err(_) => (self.is_sending, self.is_receiving, self.is_reset) = (false, false, true),
        }
        Progress::Waits
    }

    fn deliver_from(&mut self, mut outlet: &PipeReader, count: usize) -> Progress {
        self.held = vec![0; count - pass(outlet, &self.cell, count).unwrap_or(0)];
        if outlet.read_exact(&mut self.held).is_err() {
            (self.is_sending, self.is_receiving, self.is_reset) = (false, false, true);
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
            Err(_) => self.is_receiving = false,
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
        if self.is_sending {
            let _ = setsockopt(&*self.server, sockopt::Linger, &libc::linger { l_onoff: 1, l_linger: 0 });
        } else if !self.is_reset {
            // The cell can write no more, so this ends.
            self.discard(usize::MAX, &mut [0; 4096]);
        }
    }
}

fn put(socket: &impl AsRawFd, bytes: &[u8]) -> nix::Result<usize> {
    send(socket.as_raw_fd(), bytes, MsgFlags::MSG_NOSIGNAL)
}

fn pass(from: impl AsFd, to: impl AsFd, count: usize) -> nix::Result<usize> {
    splice(from, None, to, None, count, SpliceFFlags::SPLICE_F_NONBLOCK)
}

fn within(count: usize, allowance: u64) -> usize {
    count.min(allowance.try_into().unwrap_or(usize::MAX))
}

//! Orders to a new copy of a cell, for what only a process can do to itself. `hooks/native/repairs.c` obeys them.
//!
//! They protect the cell's data from its own old memory. None is a wall, so a copy that pretends gains nothing.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use nix::sys::socket::{ControlMessage, MsgFlags, recv, sendmsg};

use crate::ground::descriptors::wait_until;
use crate::tenant::held::{Lock, Mapping};

/// For all of one copy's orders together.
const TIMEOUT: Duration = Duration::from_secs(10);

/// Numbered as in `repairs.c`.
#[derive(Clone, Copy)]
enum Kind {
    Finish,
    Replace,
    Seek,
    Flock,
    LockRange,
    Protect,
    Remap,
    SwapInodes,
}

pub(super) struct Orders<'a> {
    /// `None` if the copy takes no orders.
    socket: Option<BorrowedFd<'a>>,
    deadline: Instant,
}

impl<'a> Orders<'a> {
    pub fn new(socket: Option<BorrowedFd<'a>>) -> Self {
        Self { socket, deadline: Instant::now() + TIMEOUT }
    }

    pub fn replace(&self, fd: i32, file: impl AsFd) -> io::Result<()> {
        self.demand("replace a descriptor", Kind::Replace, &[fd.into()], Some(file.as_fd()))
    }

    pub fn seek(&self, fd: i32, position: u64) -> io::Result<()> {
        self.demand("move in a file", Kind::Seek, &[fd.into(), position.cast_signed()], None)
    }

    /// Says whether it has got the lock, for which it does not wait.
    pub fn lock(&self, fd: i32, Lock { command, is_exclusive, start, length }: Lock) -> io::Result<bool> {
        let (whole, range) =
            if is_exclusive { (libc::LOCK_EX, libc::F_WRLCK) } else { (libc::LOCK_SH, libc::F_RDLCK) };
        match command {
            None => self.ask(Kind::Flock, &[fd.into(), whole.into()], None),
            Some(command) => {
                self.ask(Kind::LockRange, &[fd.into(), command.into(), range.into(), start, length], None)
            }
        }
    }

    pub fn forbid_writing(&self, mapping: &Mapping) -> io::Result<()> {
        let protection = mapping.protection & !libc::PROT_WRITE;
        let arguments = [mapping.start.cast_signed(), mapping.length.cast_signed(), protection.into()];
        self.demand("protect a mapping", Kind::Protect, &arguments, None)
    }

    /// Puts a mapping of `file`, or of new memory, in the place of one. It keeps the first `kept` bytes of the old.
    pub fn remap(&self, mapping: &Mapping, file: Option<BorrowedFd<'_>>, kept: u64) -> io::Result<()> {
        let sharing = if mapping.is_shared { libc::MAP_SHARED } else { libc::MAP_PRIVATE };
        let (flags, offset) =
            if file.is_some() { (sharing, mapping.offset) } else { (sharing | libc::MAP_ANON, 0) };
        let [start, length, offset, kept] =
            [mapping.start, mapping.length, offset, kept].map(u64::cast_signed);
        let arguments = [start, length, mapping.protection.into(), flags.into(), offset, kept];
        self.demand("copy a mapping within `memory` and `open_files`", Kind::Remap, &arguments, file)
    }

    /// Has `stat` show each of two inodes under the other's number.
    pub fn swap_inodes(&self, device: u64, one: u64, other: u64) -> io::Result<()> {
        let arguments = [device, one, other].map(u64::cast_signed);
        self.socket.map_or(Ok(true), |_| self.ask(Kind::SwapInodes, &arguments, None)).map(drop)
    }

    /// Lets the copy go on.
    pub fn finish(self, has_lost_threads: bool) -> io::Result<()> {
        self.socket.map_or(Ok(()), |socket| send(socket, Kind::Finish, &[has_lost_threads.into()], None))
    }

    fn demand(
        &self,
        what: &str,
        kind: Kind,
        arguments: &[i64],
        file: Option<BorrowedFd<'_>>,
    ) -> io::Result<()> {
        self.ask(kind, arguments, file)?
            .then_some(())
            .ok_or_else(|| io::Error::other(format!("it could not {what}")))
    }

    fn ask(&self, kind: Kind, arguments: &[i64], file: Option<BorrowedFd<'_>>) -> io::Result<bool> {
        let why = "only an engine that is linked dynamically can put its open files right";
        let (socket, mut answer) = (self.socket.ok_or_else(|| io::Error::other(why))?, [0]);
        send(socket, kind, arguments, file)?;
        if Instant::now() > self.deadline || !wait_until(socket, PollFlags::POLLIN, self.deadline) {
            return Err(io::ErrorKind::TimedOut.into());
        }
        match recv(socket.as_raw_fd(), &mut answer, MsgFlags::empty())? {
            0 => Err(io::Error::other("it died")),
            _ => Ok(answer == [1]),
        }
    }
}

fn send(
    socket: BorrowedFd<'_>,
    kind: Kind,
    arguments: &[i64],
    file: Option<BorrowedFd<'_>>,
) -> io::Result<()> {
    let mut words = [kind as i64, 0, 0, 0, 0, 0, 0];
    words[1..=arguments.len()].copy_from_slice(arguments);
    let (bytes, files) = (words.map(i64::to_ne_bytes), file.map(|file| [file.as_raw_fd()]));
    let rights = files.as_ref().map(|files| ControlMessage::ScmRights(files));
    let order = [IoSlice::new(bytes.as_flattened())];
    sendmsg::<()>(socket.as_raw_fd(), &order, rights.as_slice(), MsgFlags::MSG_NOSIGNAL, None)?;
    Ok(())
}

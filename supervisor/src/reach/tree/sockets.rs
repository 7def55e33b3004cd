//! Unix sockets with a path in a cell's own folders. The supervisor makes, binds and connects each one itself,
//! and connects only to a socket that it has bound for the same cell.

use std::collections::VecDeque;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{AtFlags, OFlag, openat};
use nix::sys::socket::{
    AddressFamily, Backlog, SockFlag, SockType, UnixAddr, bind, connect, listen, setsockopt, socket, sockopt,
};
use nix::sys::stat::{Mode, SFlag, fstat};
use nix::unistd::{UnlinkatFlags, linkat, unlinkat};

use super::private::Folder;
use super::{Key, Node, Place, Tree, by_descriptor};
use crate::ground::error::Refusal;
use crate::ground::threads::lock;

/// A connection that waits to be accepted holds the kernel's memory without a descriptor. These three bound it.
const MAX_LISTENERS: usize = 16;
const BACKLOG: i32 = 64;
const SEND_BUFFER: usize = 32 << 10;
/// How many connections can be asked for their peer's name.
const MAX_CLIENTS: usize = 256;

#[derive(Debug, Default)]
pub(super) struct Sockets {
    /// Each listener has a second name here, by which to ask whether it lives, whatever the cell removes.
    folder: Option<Folder>,
    listeners: [Option<Listener>; MAX_LISTENERS],
    /// With the name of the listener that each was connected to.
    clients: VecDeque<(u64, PathBuf)>,
}

#[derive(Debug)]
struct Listener {
    file: Key,
    socket: u64,
    /// As the cell wrote it.
    name: PathBuf,
}

fn new_socket(kind: SockType) -> nix::Result<OwnedFd> {
    socket(AddressFamily::Unix, kind, SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK, None)
}

/// A datagram socket cannot connect to a listener, but its error tells whether there is one.
fn is_dead(address: &UnixAddr) -> bool {
    new_socket(SockType::Datagram).and_then(|probe| connect(probe.as_raw_fd(), address))
        == Err(Errno::ECONNREFUSED)
}

fn check_own(place: &Place<'_>) -> Result<(), Refusal> {
    match place.is_private() {
        true => Ok(()),
        false => Err(Refusal::new("a cell's sockets lie in its own folders, such as /tmp")),
    }
}

impl Tree<'_> {
    /// A new socket that listens at a place. Only the cell's own thread calls this.
    pub fn bind(&self, place: &Place<'_>, name: &Path) -> Result<OwnedFd, Refusal> {
        check_own(place)?;
        if place.node.is_some() {
            return Err(Errno::EADDRINUSE.into());
        }
        let (parent, entry) = self.new_file_entry(place)?;
        let folder = self.socket_folder()?;
        let address = |slot: usize| UnixAddr::new(&by_descriptor(&folder).join(slot.to_string()));
        let is_free = |slot: &usize| {
            let is_unused = lock(&self.private.sockets).listeners[*slot].is_none();
            is_unused || address(*slot).is_ok_and(|address| is_dead(&address))
        };
        let slot = (0..MAX_LISTENERS).find(is_free).ok_or_else(|| {
            Refusal::because(
                Errno::ENOBUFS,
                format!("a cell can listen on {MAX_LISTENERS} sockets at a time"),
            )
        })?;
        let (listener, second_name) = (new_socket(SockType::Stream)?, slot.to_string());
        lock(&self.private.sockets).listeners[slot] = None;
        let _ = unlinkat(&folder, &*second_name, UnlinkatFlags::NoRemoveDir);
        bind(listener.as_raw_fd(), &address(slot)?)?;
        listen(&listener, Backlog::new(BACKLOG)?)?;
        let file =
            Node::new(openat(&folder, &*second_name, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())?)?;
        self.private.add_name(|| linkat(&folder, &*second_name, parent, entry, AtFlags::empty()))?;
        let made = Listener { file: file.key(), socket: fstat(&listener)?.st_ino, name: name.to_owned() };
        lock(&self.private.sockets).listeners[slot] = Some(made);
        Ok(listener)
    }

    fn socket_folder(&self) -> Result<OwnedFd, Refusal> {
        let made = lock(&self.private.sockets).folder.as_ref().map(|folder| folder.0.clone());
        let path = made.map_or_else(|| self.layout.scratch.new_folder(), Ok)?;
        lock(&self.private.sockets).folder.get_or_insert_with(|| Folder(path.clone()));
        Ok(self.layout.scratch.open(&path)?)
    }

    /// A new socket that is connected to the listener at a place. `EAGAIN` means that its queue is full.
    pub fn connect(&self, place: &Place<'_>) -> Result<OwnedFd, Refusal> {
        let node = place.existing()?;
        check_own(place)?;
        let is_there = |listener: &&Listener| listener.file == node.key() && node.is(SFlag::S_IFSOCK);
        let name =
            lock(&self.private.sockets).listeners.iter().flatten().find(is_there).map(|l| l.name.clone());
        let (name, client) = (name.ok_or(Errno::ECONNREFUSED)?, new_socket(SockType::Stream)?);
        setsockopt(&client, sockopt::SndBuf, &SEND_BUFFER)?;
        connect(client.as_raw_fd(), &UnixAddr::new(&by_descriptor(node))?)?;
        let (socket, clients) = (fstat(&client)?.st_ino, &mut lock(&self.private.sockets).clients);
        clients.truncate(MAX_CLIENTS - 1);
        clients.push_front((socket, name));
        Ok(client)
    }

    /// The name that an open socket was bound to.
    pub fn own_name(&self, socket: &Node) -> Option<PathBuf> {
        let sockets = lock(&self.private.sockets);
        let mut listeners = sockets.listeners.iter().flatten();
        listeners.find(|listener| listener.socket == socket.stat.st_ino).map(|listener| listener.name.clone())
    }

    /// The name that an open socket was connected to.
    pub fn peer_name(&self, socket: &Node) -> Option<PathBuf> {
        let sockets = lock(&self.private.sockets);
        sockets.clients.iter().find(|(client, _)| *client == socket.stat.st_ino).map(|(_, name)| name.clone())
    }
}

//! What a cell is told of a TCP socket. The kernel knows only the Unix stream that stands in for it.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, Weak};

use libc::*;
use nix::errno::Errno;
use nix::sys::socket::SockaddrStorage;

use crate::ground::sys;
use crate::ground::threads::lock;

/// The supervisor does not see a socket being closed, so it forgets the oldest that has no connection.
const MAX_SOCKETS: usize = 1024;

/// An option's level and number.
pub(crate) type Name = (c_int, c_int);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Effect {
    OnServersSide,
    OnCellsSide,
    OnClose,
    /// It tunes what the supervisor has chosen for itself.
    ReadsBack,
}

/// Each with the size of its value. Any other could steer packets, or make the supervisor wait in `close`.
const OPTIONS: [(c_int, &[c_int], usize, Effect); 8] = [
    (SOL_SOCKET, &[SO_KEEPALIVE], 4, Effect::OnServersSide),
    (IPPROTO_TCP, &[TCP_KEEPIDLE, TCP_KEEPINTVL, TCP_KEEPCNT, TCP_USER_TIMEOUT], 4, Effect::OnServersSide),
    (SOL_SOCKET, &[SO_RCVTIMEO, SO_SNDTIMEO], size_of::<timeval>(), Effect::OnCellsSide),
    (SOL_SOCKET, &[SO_REUSEADDR, SO_REUSEPORT, SO_SNDBUF, SO_RCVBUF], 4, Effect::ReadsBack),
    (SOL_SOCKET, &[SO_LINGER], size_of::<linger>(), Effect::OnClose),
    (
        IPPROTO_TCP,
        &[TCP_NODELAY, TCP_CORK, TCP_QUICKACK, TCP_NOTSENT_LOWAT, TCP_SYNCNT],
        4,
        Effect::ReadsBack,
    ),
    (IPPROTO_IP, &[IP_TOS, IP_BIND_ADDRESS_NO_PORT], 4, Effect::ReadsBack),
    (IPPROTO_IPV6, &[IPV6_V6ONLY, IPV6_TCLASS], 4, Effect::ReadsBack),
];

fn option((level, number): Name) -> Option<(usize, Effect)> {
    let row =
        OPTIONS.iter().find(|(its_level, numbers, ..)| *its_level == level && numbers.contains(&number));
    row.map(|&(.., size, effect)| (size, effect))
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stage {
    #[default]
    Unconnected,
    Dialling,
    Connected(SocketAddr),
    /// Until the cell has been told.
    Failed(Errno),
}

#[derive(Debug)]
pub(crate) struct Socket {
    inode: u64,
    pub family: c_int,
    facts: Mutex<Facts>,
}

#[derive(Clone, Debug, Default)]
struct Facts {
    stage: Stage,
    local: Option<SocketAddr>,
    options: BTreeMap<Name, Vec<u8>>,
    server: Weak<TcpStream>,
}

impl Socket {
    pub fn new(inode: u64, family: c_int) -> Arc<Self> {
        Arc::new(Self { inode, family, facts: Mutex::default() })
    }

    /// The record of the stream that takes this one's place, with the same options.
    pub fn succeeded_by(&self, stream: BorrowedFd<'_>) -> nix::Result<Arc<Self>> {
        let next = Self::new(nix::sys::stat::fstat(stream)?.st_ino, self.family);
        let options = lock(&self.facts).options.clone();
        lock(&next.facts).options = options;
        next.apply(Effect::OnCellsSide, stream);
        Ok(next)
    }

    pub(super) fn dial_through(&self, server: &Arc<TcpStream>) {
        let local = server.local_addr().ok();
        let mut facts = lock(&self.facts);
        (facts.stage, facts.local, facts.server) = (Stage::Dialling, local, Arc::downgrade(server));
        drop(facts);
        self.apply(Effect::OnServersSide, server.as_fd());
    }

    fn apply(&self, effect: Effect, socket: BorrowedFd<'_>) {
        let facts = lock(&self.facts);
        let has_effect = |(name, _): &(&Name, _)| option(**name).is_some_and(|(_, its)| its == effect);
        for (&(level, number), value) in facts.options.iter().filter(has_effect) {
            // A value that the kernel rejects leaves the default.
            let _ = sys::set_socket_option(socket, level, number, value);
        }
    }

    pub fn stage(&self) -> Stage {
        lock(&self.facts).stage
    }

    pub fn set_stage(&self, stage: Stage) {
        lock(&self.facts).stage = stage;
    }

    /// Why it did not connect. As with the kernel, that is told once.
    pub fn take_failure(&self) -> Option<Errno> {
        let mut facts = lock(&self.facts);
        let Stage::Failed(errno) = facts.stage else { return None };
        facts.stage = Stage::Unconnected;
        Some(errno)
    }

    /// Nothing is bound, so the port is made up.
    pub fn bind(&self, address: IpAddr) {
        lock(&self.facts).local = Some(SocketAddr::new(address, 32768 + (self.inode % 28000) as u16));
    }

    pub fn local_address(&self) -> SocketAddr {
        let none =
            if self.family == AF_INET { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        self.in_own_family(lock(&self.facts).local.unwrap_or(SocketAddr::new(none, 0)))
    }

    pub fn peer_address(&self) -> nix::Result<SocketAddr> {
        let Stage::Connected(peer) = self.stage() else { return Err(Errno::ENOTCONN) };
        Ok(self.in_own_family(peer))
    }

    fn in_own_family(&self, address: SocketAddr) -> SocketAddr {
        match address.ip() {
            IpAddr::V4(ip) if self.family == AF_INET6 => (ip.to_ipv6_mapped(), address.port()).into(),
            _ => address,
        }
    }

    /// Whether `SO_LINGER` is on with no time, which is how a program asks for a reset.
    pub(super) fn resets_on_close(&self) -> bool {
        let facts = lock(&self.facts);
        let fields = facts.options.get(&(SOL_SOCKET, SO_LINGER)).map(|value| value.as_chunks::<4>().0);
        matches!(fields, Some([is_on, [0, 0, 0, 0]]) if *is_on != [0; 4])
    }

    /// `None` for an option that a cell may not set.
    pub fn option_size(name: Name) -> Option<usize> {
        option(name).map(|(size, _)| size)
    }

    /// Says whether the cell's own stream should get the option too.
    pub fn set_option(&self, name: Name, value: Vec<u8>) -> nix::Result<bool> {
        let (_, effect) = option(name).ok_or(Errno::ENOPROTOOPT)?;
        let mut facts = lock(&self.facts);
        if let Some(server) = facts.server.upgrade().filter(|_| effect == Effect::OnServersSide) {
            sys::set_socket_option(server.as_fd(), name.0, name.1, &value)?;
        }
        facts.options.insert(name, value);
        Ok(effect == Effect::OnCellsSide)
    }

    /// `None` where the stream's own answer will do, or there is none.
    pub fn option(&self, name: Name) -> Option<Vec<u8>> {
        let number = |value: c_int| Some(value.to_ne_bytes().to_vec());
        match name {
            (SOL_SOCKET, SO_DOMAIN) => number(self.family),
            (SOL_SOCKET, SO_PROTOCOL) => number(IPPROTO_TCP),
            (SOL_SOCKET, SO_ERROR) => match self.take_failure() {
                Some(errno) => number(errno as c_int),
                None if self.peer_address().is_ok() => None,
                None => number(0),
            },
            _ => {
                let unset = || option(name).filter(|_| name.0 != SOL_SOCKET).map(|(size, _)| vec![0; size]);
                lock(&self.facts).options.get(&name).cloned().or_else(unset)
            }
        }
    }
}

/// One cell's, the latest first.
#[derive(Debug, Default)]
pub(crate) struct Sockets(VecDeque<Arc<Socket>>);

impl Sockets {
    pub fn add(&mut self, socket: Arc<Socket>) {
        if self.0.len() >= MAX_SOCKETS {
            let idle = self.0.iter().rposition(|socket| Arc::strong_count(socket) == 1);
            idle.map(|oldest| self.0.remove(oldest));
        }
        self.0.push_front(socket);
    }

    pub fn remove(&mut self, socket: &Socket) {
        self.0.retain(|other| other.inode != socket.inode);
    }

    pub fn find(&self, inode: u64) -> Option<Arc<Socket>> {
        self.0.iter().find(|socket| socket.inode == inode).cloned()
    }
}

/// Sets `TCP_NOTSENT_LOWAT`. If that fails, the end of a call is only likelier to wait.
pub(super) fn limit_unsent(server: &TcpStream, most: c_int) {
    let _ = sys::set_socket_option(server.as_fd(), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &most.to_ne_bytes());
}

pub(super) fn from_storage(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|address| SocketAddr::from(*address));
    v4.or_else(|| address.as_sockaddr_in6().map(|address| SocketAddr::from(*address)))
}

//! Serves the calls about TCP sockets, where `ok_hosts` lists any host. Those about other sockets pass on.

use std::fs::File;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;
use std::sync::Arc;

use libc::*;
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::socket::{AddressFamily, SockFlag, SockType};
use nix::sys::stat::fstat;

use super::{Answer, Caller, Served, Thread};
use crate::ground::error::Refusal;
use crate::ground::jail::syscalls::READABLE_OPTIONS;
use crate::ground::side_table::OpenFile;
use crate::reach::network::{Name, Socket, Stage, Waiter};
use crate::tenant::Listing;

const ONLY_OUT: &str =
    "`ok_hosts` lets a cell make TCP connections, and it has no UDP, raw or listening socket";

pub(super) fn serve(caller: &Caller<'_>, call: &str) -> Option<Served> {
    let [first, second, third, fourth, fifth, _] = caller.call.args;
    let (fd, name) = (first as c_int, (second as c_int, third as c_int));
    let socket = || {
        let held = caller.tenant.has_network().then(|| caller.held_socket(fd).ok())??;
        caller.tenant.socket(held.stat.st_ino)
    };
    Some(match call {
        "socket" if caller.tenant.has_network() && fd != AF_UNIX => caller.tcp_socket(fd, name.0, name.1),
        "connect" => caller.dial(fd, &*socket()?, second, third),
        "bind" => caller.bind_to_any_port(&*socket()?, second, third),
        "listen" | "accept" | "accept4" => socket().map(|_| caller.refuse(call, Errno::EPERM, ONLY_OUT))?,
        "getsockname" => caller.give_sized(&raw_address(socket()?.local_address()), second, third),
        "getpeername" => match socket()?.peer_address() {
            Ok(peer) => caller.give_sized(&raw_address(peer), second, third),
            Err(errno) => Err(errno.into()),
        },
        "setsockopt" => caller.set_option(&*socket()?, name, fourth, fifth as socklen_t),
        "getsockopt" if caller.table.has_hosts => caller.get_option(socket(), name, fourth, fifth),
        _ => return None,
    })
}

impl Caller<'_> {
    fn tcp_socket(&self, family: c_int, kind: c_int, protocol: c_int) -> Served {
        let is_stream = kind & !(SOCK_NONBLOCK | SOCK_CLOEXEC) == SOCK_STREAM;
        if !is_stream || ![AF_INET, AF_INET6].contains(&family) || ![0, IPPROTO_TCP].contains(&protocol) {
            // libc tries these as it sorts the addresses of a name.
            let is_probe = family == AF_NETLINK || kind & 0xf == SOCK_DGRAM;
            let listing = if is_probe { Listing::IfToBlame } else { Listing::Listed };
            let refusal = Refusal::because(Errno::EPERM, ONLY_OUT);
            return self.tenant.recorded("syscall", "socket", listing, Err(refusal));
        }
        let flags = SockFlag::from_bits_truncate(kind) | SockFlag::SOCK_CLOEXEC;
        let stream = nix::sys::socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
        self.tenant.add_socket(Socket::new(fstat(&stream)?.st_ino, family));
        Ok(Answer::File { file: OpenFile::Here(File::from(stream)), close_on_exec: kind & SOCK_CLOEXEC != 0 })
    }

    /// Copies an address out, once.
    fn inet_address(&self, socket: &Socket, at: u64, length: u64) -> nix::Result<SocketAddr> {
        let mut bytes = [0; 24];
        let bytes = &mut bytes[..if socket.family == AF_INET { 16 } else { 24 }];
        if (length as socklen_t as usize) < bytes.len() {
            return Err(Errno::EINVAL);
        }
        self.read(at, bytes)?;
        if c_int::from(sa_family_t::from_ne_bytes([bytes[0], bytes[1]])) != socket.family {
            return Err(Errno::EAFNOSUPPORT);
        }
        let v6 = bytes[8..].first_chunk::<16>().map(|octets| IpAddr::from(*octets));
        let address = v6.unwrap_or([bytes[4], bytes[5], bytes[6], bytes[7]].into());
        Ok(SocketAddr::new(address, u16::from_be_bytes([bytes[2], bytes[3]])))
    }

    fn dial(&self, fd: c_int, socket: &Socket, address: u64, length: u64) -> Served {
        if self.thread == Thread::Shared {
            return Ok(Answer::Later);
        }
        let to = self.inet_address(socket, address, length)?;
        match (socket.take_failure(), socket.stage()) {
            (Some(errno), _) | (_, Stage::Failed(errno)) => return Err(errno.into()),
            (_, Stage::Dialling) => return Err(Errno::EALREADY.into()),
            (_, Stage::Connected(_)) => return Err(Errno::EISCONN.into()),
            (_, Stage::Unconnected) => {}
        }
        let flags = self.descriptor_flags(fd)?;
        let waits = !flags.contains(OFlag::O_NONBLOCK);
        let (listener, call) = (self.listener.clone(), *self.call);
        let waiter: Waiter = Box::new(move |result| listener.answer(&call, result.map(|()| 0)));
        let place = |stream: std::os::unix::net::UnixStream| self.put_in_place(stream.as_fd(), fd, flags);
        self.tenant.note_effect();
        match self.tenant.connect(socket, to, place, waits.then_some(waiter))? {
            true if waits => Ok(Answer::Taken),
            true => Err(Errno::EINPROGRESS.into()),
            false => Ok(Answer::Value(0)),
        }
    }

    /// Clients do this before they connect, and urllib3 to learn whether there is IPv6.
    fn bind_to_any_port(&self, socket: &Socket, address: u64, length: u64) -> Served {
        let address = self.inet_address(socket, address, length)?;
        if address.port() != 0 || !address.ip().is_unspecified() && !address.ip().is_loopback() {
            return self.refuse("bind", Errno::EPERM, ONLY_OUT);
        }
        socket.bind(address.ip());
        Ok(Answer::Value(0))
    }

    fn no_such_option(&self, call: &'static str) -> Served {
        let refusal = Refusal::because(Errno::ENOPROTOOPT, "a cell's sockets have only the common options");
        self.tenant.recorded("syscall", call, Listing::IfToBlame, Err(refusal))
    }

    fn set_option(&self, socket: &Socket, name: Name, at: u64, length: socklen_t) -> Served {
        let Some(size) = Socket::option_size(name) else { return self.no_such_option("setsockopt") };
        if (length as usize) < size {
            return Err(Errno::EINVAL.into());
        }
        let mut value = vec![0; size];
        self.read(at, &mut value)?;
        // A timeout is harmless, whichever socket and value the kernel then finds.
        Ok(if socket.set_option(name, value)? { Answer::Proceed } else { Answer::Value(0) })
    }

    fn get_option(&self, socket: Option<Arc<Socket>>, name: Name, out: u64, length: u64) -> Served {
        match socket.and_then(|socket| socket.option(name)) {
            Some(value) => {
                let room = self.room(length)?;
                self.give_sized(&value[..value.len().min(room)], out, length)
            }
            None if name.0 == SOL_SOCKET && READABLE_OPTIONS.contains(&name.1) => Ok(Answer::Proceed),
            None => self.no_such_option("getsockopt"),
        }
    }
}

/// As `struct sockaddr_in` or `sockaddr_in6`.
fn raw_address(address: SocketAddr) -> Vec<u8> {
    let (family, rest) = match address.ip() {
        IpAddr::V4(ip) => (AF_INET, [&ip.octets()[..], &[0; 8]].concat()),
        IpAddr::V6(ip) => (AF_INET6, [&[0; 4][..], &ip.octets(), &[0; 4]].concat()),
    };
    [&(family as sa_family_t).to_ne_bytes()[..], &address.port().to_be_bytes(), &rest].concat()
}

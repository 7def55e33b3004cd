//! Serves the calls about Unix sockets. A cell has only Unix streams, and never binds or connects one by itself:
//! the supervisor does that to a socket of its own, which then takes the place of the cell's.

use std::ffi::OsStr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use libc::*;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::stat::SFlag;

use super::paths::Target;
use super::{Answer, Caller, Served, Thread};
use crate::ground::error::Refusal;
use crate::reach::tree::{Last, Node};
use crate::tenant::Listing;
use crate::tenant::procfs::Fields;

pub(super) const NO_NETWORK: &str = "a cell has no network unless `ok_hosts` lists a host";
const FEW_USES: &str = "a cell's Unix sockets have few options, and a path only with `processes` above 1";
const FAMILY_BYTES: usize = size_of::<sa_family_t>();
/// How long a connection waits for room in a listener's queue. The cell's other slow requests wait behind it.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) fn serve(caller: &Caller<'_>, name: &str) -> Option<Served> {
    let [first, second, third, ..] = caller.call.args;
    let (fd, tree) = (first as c_int, caller.tenant.tree());
    let is_allowed = || caller.tenant.limits().processes > 1;
    let has_network = caller.tenant.has_network();
    let sets = |options: [c_int; 2]| second as c_int == SOL_SOCKET && options.contains(&(third as c_int));
    Some(match name {
        "socket" => caller.socket(fd, second as c_int, is_allowed()),
        "getsockname" => caller.name(fd, |socket| tree.own_name(socket), second, third),
        "getpeername" => caller.name(fd, |socket| tree.peer_name(socket), second, third),
        "bind" | "connect" if is_allowed() && caller.thread == Thread::Shared => Ok(Answer::Later),
        "bind" | "connect" if is_allowed() => caller.replace(name == "bind", fd, second, third as socklen_t),
        // It listens already, with a queue of the supervisor's choosing.
        "listen" if is_allowed() => caller.held_socket(fd).and_then(|socket| {
            tree.own_name(&socket).map(|_| Answer::Value(0)).ok_or_else(|| Errno::EINVAL.into())
        }),
        "accept" | "accept4" if is_allowed() => Ok(Answer::Proceed),
        "setsockopt" if is_allowed() && sets([SO_REUSEADDR, SO_KEEPALIVE]) => Ok(Answer::Proceed),
        // Trio asks for small buffers as it starts. The sizes stay, for they bound the kernel's memory.
        "setsockopt" if has_network && sets([SO_SNDBUF, SO_RCVBUF]) => {
            caller.held_socket(fd).map(|_| Answer::Value(0))
        }
        // It also tries TCP's options on a pair, and Linux would say the same.
        "setsockopt" if has_network && second as c_int == IPPROTO_TCP => Err(Errno::EOPNOTSUPP.into()),
        "bind" | "connect" | "listen" | "accept" | "accept4" | "setsockopt" => {
            caller.refuse(name, Errno::EPERM, if has_network { FEW_USES } else { NO_NETWORK })
        }
        _ => return None,
    })
}

impl Caller<'_> {
    fn socket(&self, family: c_int, kind: c_int, is_allowed: bool) -> Served {
        let is_stream = (family, kind & 0xf) == (AF_UNIX, SOCK_STREAM);
        if is_stream && is_allowed {
            return Ok(Answer::Proceed);
        }
        let why =
            if is_stream { "a cell has Unix sockets only with `processes` above 1" } else { NO_NETWORK };
        // libc looks for a cache of names and for interfaces, and HTTP clients look for IPv6 as they load.
        let is_probe = is_stream && kind & SOCK_NONBLOCK != 0 || [AF_INET6, AF_NETLINK].contains(&family);
        let listing = if is_probe { Listing::IfToBlame } else { Listing::Listed };
        self.tenant.recorded("syscall", "socket", listing, Err(Refusal::because(Errno::EPERM, why)))
    }

    pub(super) fn held_socket(&self, fd: c_int) -> Result<Node, Refusal> {
        Ok(Some(self.descriptor(fd)?).filter(|node| node.is(SFlag::S_IFSOCK)).ok_or(Errno::ENOTSOCK)?)
    }

    /// The kernel knows only the name by which the supervisor reached the socket.
    fn name(&self, fd: c_int, find: impl Fn(&Node) -> Option<PathBuf>, out: u64, length: u64) -> Served {
        let Some(name) = self.held_socket(fd).ok().as_ref().and_then(find) else {
            return Ok(Answer::Proceed);
        };
        let address = [&(AF_UNIX as sa_family_t).to_ne_bytes(), name.as_os_str().as_bytes(), b"\0"].concat();
        self.give_sized(&address, out, length)
    }

    /// The size of the caller's buffer, from where it keeps that.
    pub(super) fn room(&self, length: u64) -> nix::Result<usize> {
        let mut room = [0; size_of::<socklen_t>()];
        self.read(length, &mut room).map(|()| socklen_t::from_ne_bytes(room) as usize)
    }

    /// Writes as much of a value as fits, and its whole size.
    pub(super) fn give_sized(&self, value: &[u8], out: u64, length: u64) -> Served {
        self.write(out, &value[..value.len().min(self.room(length)?)])?;
        Ok(self.write(length, &(value.len() as socklen_t).to_ne_bytes()).map(|()| Answer::Value(0))?)
    }

    pub(super) fn descriptor_flags(&self, fd: c_int) -> nix::Result<OFlag> {
        Fields::read(self.call.thread, &format!("fdinfo/{fd}"))
            .and_then(|info| info.flags())
            .ok_or(Errno::EBADF)
    }

    /// Replaces a descriptor that has these flags.
    pub(super) fn put_in_place(&self, socket: BorrowedFd<'_>, fd: c_int, flags: OFlag) -> nix::Result<()> {
        fcntl(socket, FcntlArg::F_SETFL(flags & OFlag::O_NONBLOCK))?;
        self.listener.place(self.call, socket, fd, flags.contains(OFlag::O_CLOEXEC))
    }

    /// Copies an address out, once.
    fn address(&self, call: &str, at: u64, length: socklen_t) -> Result<PathBuf, Refusal> {
        let mut buffer = [0; size_of::<sockaddr_un>()];
        let address = buffer.get_mut(..length as usize).ok_or(Errno::EINVAL)?;
        self.read(at, address)?;
        let (family, rest) = address.split_at_checked(FAMILY_BYTES).ok_or(Errno::EINVAL)?;
        let path = rest.split(|&byte| byte == 0).next().unwrap_or_default();
        if family != (AF_UNIX as sa_family_t).to_ne_bytes() || path.is_empty() {
            return self.refuse(call, Errno::EPERM, "a cell's sockets need a path in its own folders");
        }
        Ok(Path::new(OsStr::from_bytes(path)).to_owned())
    }

    fn replace(&self, binds: bool, fd: c_int, address: u64, length: socklen_t) -> Served {
        self.held_socket(fd)?;
        let (call, tree) = (if binds { "bind" } else { "connect" }, self.tenant.tree());
        let name = self.address(call, address, length)?;
        let flags = self.descriptor_flags(fd)?;
        let target =
            Target::Path(self.absolute(AT_FDCWD, &name)?, if binds { Last::Entry } else { Last::Follow });
        let socket = self.at_place(call, target, binds, |place| match binds {
            true => tree.bind(place, &name),
            false => self.patiently(!flags.contains(OFlag::O_NONBLOCK), || tree.connect(place)),
        })?;
        self.put_in_place(socket.as_fd(), fd, flags)?;
        Ok(Answer::Value(0))
    }

    fn patiently(
        &self,
        waits: bool,
        connect: impl Fn() -> Result<OwnedFd, Refusal>,
    ) -> Result<OwnedFd, Refusal> {
        let began = Instant::now();
        let may_wait = || waits && began.elapsed() < PATIENCE && self.listener.is_waiting(self.call);
        loop {
            match connect() {
                Err(full) if full.errno == Errno::EAGAIN && may_wait() => {
                    std::thread::sleep(Duration::from_millis(1));
                }
                connected => return connected,
            }
        }
    }
}

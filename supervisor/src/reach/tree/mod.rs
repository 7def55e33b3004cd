//! The file tree: all that a cell can see. A path is resolved to a [`Place`] first, and only a place is acted on.

mod archive;
mod authorship;
mod beneath;
mod change;
mod collect;
mod copy;
mod for_hosts;
mod gifts;
mod holding;
mod inner;
mod layout;
mod ledger;
mod made;
mod made_up;
mod mount;
mod narrow;
mod open;
mod private;
mod programs;
mod remote;
mod resolve;
mod script;
mod shortcuts;
mod skeleton;
mod sockets;
mod survey;
#[cfg(test)]
mod tests;
mod transfer;
mod walk;

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicUsize;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::{FileStat, SFlag, fstat};
use nix::unistd::Pid;

pub(crate) use authorship::Writes;
pub(crate) use change::Whose;
pub(crate) use collect::Collected;
pub(crate) use for_hosts::{TRUST_AT, trusted_authorities};
pub(crate) use layout::{Facts, Layout, PROGRAMS_AT, RUNTIME_AT, SIGNALS_AT};
pub(crate) use ledger::{Holders, Spent};
pub(crate) use made_up::{Describer, Item};
pub(crate) use mount::{Mount, Role};
pub(crate) use open::flags_of_mode;
pub(crate) use private::{HOME, Private};
pub(crate) use programs::{BIN, Programs, is_bin};
pub(crate) use resolve::{Ending, Last};
pub(crate) use script::Script;
pub(crate) use survey::digest;

use crate::ground::error::Refusal;
use crate::ground::policy::{Policy, Profile};

/// A device and an inode.
type Key = (u64, u64);

/// The cell that `/proc` describes, and the thread that is asking.
type Described<'a> = Option<(&'a dyn Describer, Pid)>;

/// One cell's view of a layout, for the length of one request.
pub(crate) struct Tree<'a> {
    pub policy: &'a Policy,
    pub layout: &'a Layout,
    pub private: &'a Private,
    described: Described<'a>,
    /// What following symlinks and `..` has cost so far.
    work: AtomicUsize,
}

impl<'a> Tree<'a> {
    pub fn new(
        policy: &'a Policy,
        layout: &'a Layout,
        private: &'a Private,
        described: Described<'a>,
    ) -> Self {
        Self { policy, layout, private, described, work: AtomicUsize::new(0) }
    }

    pub fn check_writable(&self, place: &Place<'_>) -> Result<(), Refusal> {
        let why = match place.mount.role {
            _ if place.mount.write => return Ok(()),
            Role::MadeUp => return Err(Refusal::new("a cell's /proc and /sys are read-only")),
            Role::Bridge => "it is outside the cell's tree; writing takes",
            Role::Private(_) => "the classic `profile` writes only to",
            _ => "it is read-only; writing takes",
        };
        let instead = if self.policy.profile == Profile::Standard { ", or a path in /tmp" } else { "" };
        Err(Refusal::new(format!("{why} a `[[files]]` grant with `write = true`{instead}")))
    }
}

/// A path with its symlinks and `..` resolved, and what was there.
pub(crate) struct Place<'a> {
    pub path: PathBuf,
    pub mount: &'a Mount,
    relative: PathBuf,
    pub node: Option<Node>,
    pub ending: Ending,
}

/// A file held by an `O_PATH` descriptor, so that no later swap of its name matters.
pub(crate) struct Node {
    fd: OwnedFd,
    pub stat: FileStat,
}

impl Node {
    pub fn new(fd: OwnedFd) -> nix::Result<Self> {
        fstat(&fd).map(|stat| Self { fd, stat })
    }

    pub fn is(&self, kind: SFlag) -> bool {
        self.stat.st_mode & libc::S_IFMT == kind.bits()
    }

    pub fn is_executable(&self) -> bool {
        self.is(SFlag::S_IFREG) && self.stat.st_mode & 0o111 != 0
    }

    /// Its permissions, without the set-id and sticky bits.
    fn mode(&self) -> u32 {
        self.stat.st_mode & 0o777
    }

    fn key(&self) -> Key {
        (self.stat.st_dev, self.stat.st_ino)
    }
}

impl AsFd for Node {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl Place<'_> {
    pub fn is_library(&self) -> bool {
        self.mount.is_library()
    }

    fn is_private(&self) -> bool {
        matches!(self.mount.role, Role::Private(_))
    }

    pub fn whose(&self) -> Whose {
        if self.is_private() { Whose::Own } else { Whose::Hosts }
    }

    fn kind(&self) -> ledger::Kind {
        if self.is_private() { ledger::Kind::Own } else { ledger::Kind::Shared }
    }

    pub fn existing(&self) -> Result<&Node, Refusal> {
        self.node.as_ref().ok_or_else(|| match self.mount.role {
            // No grant can add these.
            Role::MadeUp => Refusal::because(Errno::ENOENT, "a cell's /proc and /sys show only the cell"),
            Role::Bridge if STREAMS.iter().any(|name| self.path == Path::new(name)) => {
                Refusal::because(Errno::ENOENT, "only Python's `open` takes it; C code needs a file in /tmp")
            }
            Role::Bridge if self.path.starts_with("/dev") => Refusal::because(
                Errno::ENOENT,
                "a cell has no terminal, and no devices but null, zero and random",
            ),
            Role::Bridge => Refusal::because(Errno::ENOENT, OUTSIDE),
            // Whether or not the host has it.
            Role::SharedObjects if !resolve::shows_file(self.mount, &self.relative) => {
                Refusal::because(Errno::ENOENT, OUTSIDE)
            }
            _ => Refusal::plain(Errno::ENOENT),
        })
    }
}

/// In the order of their descriptors. The runtime opens them itself, and only programs find them in the tree.
pub(crate) const STREAMS: [&str; 3] = ["/dev/stdin", "/dev/stdout", "/dev/stderr"];
pub(crate) const OUTSIDE: &str = "it is outside the cell's tree; a `[[files]]` grant would add it";

/// Whether an open could create, empty or change a file.
pub(crate) fn writes(flags: OFlag) -> bool {
    flags.intersects(OFlag::O_ACCMODE | OFlag::O_CREAT | OFlag::O_TRUNC)
}

/// A name for the very file behind a descriptor, for calls that do not take an `O_PATH` one.
fn by_descriptor(fd: &impl AsFd) -> PathBuf {
    Path::new("/proc/thread-self/fd").join(fd.as_fd().as_raw_fd().to_string())
}

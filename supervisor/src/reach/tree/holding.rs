//! Tells whether a file is still in use. Only while nothing else has it open does the kernel give a lease on it.
//!
//! All of this runs in a side table.

use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::{FileStat, Mode, fstat};
use nix::sys::statfs::{FUSE_SUPER_MAGIC, OVERLAYFS_SUPER_MAGIC, fstatfs};
use nix::unistd::Pid;

use super::open::{read_own, reopen};
use super::{Key, Node};
use crate::ground::side_table::{OpenFile, Side};
use crate::ground::sys;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Use {
    Open,
    Closed,
    /// No descriptor is left, but on this file system a lease does not see mappings.
    MayBeMapped,
    /// The file is another user's, or its file system has no leases.
    Unknown,
}

/// How hard a look tries to let go of files.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Effort {
    /// Among many files, only the new ones are tried for a lease.
    Usual,
    Thorough,
    /// Also files that have a name and no leases, and unreadable ones, whose mode is changed for a moment.
    Utmost,
}

/// What a look asks the side table about one file.
pub(super) struct Question {
    pub key: Key,
    pub path: PathBuf,
    /// Its descriptor is still in the host's table.
    pub is_new: bool,
    pub is_unnamed: bool,
    /// `None` asks only for the size.
    pub effort: Option<Effort>,
}

pub(super) struct Answer {
    pub key: Key,
    pub stat: FileStat,
    pub moved: Option<OpenFile>,
    pub found: Use,
}

impl Question {
    pub fn answer(&self, side: &mut Side<'_>) -> Option<Answer> {
        // If the asker has stopped waiting, the number may be another file's by now.
        let node = Node::reached(&self.path).ok().filter(|node| node.key() == self.key)?;
        let found = match self.effort {
            None => Use::Open,
            Some(_) if self.is_unnamed || node.stat.st_nlink == 0 => node.use_by_anyone(),
            Some(effort) => node.use_by_writers(effort == Effort::Utmost),
        };
        // The size is final only after the lease, but what the lease showed holds for the names before it.
        let mut stat = fstat(&node).ok()?;
        stat.st_nlink = node.stat.st_nlink;
        let moved = (self.is_new && found != Use::Closed).then(|| side.keep(node.fd));
        Some(Answer { key: self.key, stat, moved, found })
    }
}

/// Whether it is on a stacked file system, where a lease does not see mappings.
pub(super) fn hides_mappings(file: &impl AsFd) -> bool {
    fstatfs(file).is_ok_and(|fs| [OVERLAYFS_SUPER_MAGIC, FUSE_SUPER_MAGIC].contains(&fs.filesystem_type()))
}

impl Node {
    /// The file behind a descriptor's name in `/proc`.
    pub fn reached(path: &Path) -> nix::Result<Self> {
        Self::new(open(path, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())?)
    }

    pub fn held_by(process: Pid, fd: i32) -> nix::Result<Self> {
        Self::reached(format!("/proc/{process}/fd/{fd}").as_ref())
    }

    /// Whether anything could still write to it. `may_unlock` lets this make it readable for a moment.
    pub(super) fn use_by_writers(&self, may_unlock: bool) -> Use {
        match self.lease(libc::F_RDLCK, may_unlock) {
            // A mapping cannot make a file longer.
            Use::MayBeMapped => Use::Closed,
            other => other,
        }
    }

    /// Whether anything keeps a file that has no name.
    pub(super) fn use_by_anyone(&self) -> Use {
        self.lease(libc::F_WRLCK, true)
    }

    fn lease(&self, kind: libc::c_int, may_unlock: bool) -> Use {
        let opened = if may_unlock { read_own(self) } else { reopen(self, OFlag::O_RDONLY) };
        match opened.map(|file| sys::try_lease(file.as_fd(), kind)) {
            Ok(Ok(())) if hides_mappings(self) => Use::MayBeMapped,
            Ok(Ok(())) => Use::Closed,
            // NFS gives this for want of a delegation, whoever has the file open.
            Ok(Err(Errno::EAGAIN)) if self.is_on_network() => Use::Unknown,
            Ok(Err(Errno::EAGAIN)) => Use::Open,
            Ok(Err(_)) | Err(Errno::EPERM) => Use::Unknown,
            Err(_) => Use::Open,
        }
    }

    pub(super) fn is_on_network(&self) -> bool {
        const NETWORKED: [u32; 3] = [libc::NFS_SUPER_MAGIC as u32, 0xff53_4d42, 0xfe53_4d42];
        fstatfs(self).is_ok_and(|fs| NETWORKED.contains(&(fs.filesystem_type().0 as u32)))
    }
}

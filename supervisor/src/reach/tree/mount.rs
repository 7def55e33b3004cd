//! One host folder or file at one place in the tree.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::fcntl::{OFlag, open};
use nix::sys::stat::{Mode, fstat};
use nix::sys::statfs::{self, FsType, fstatfs};

use super::remote::Remote;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Empty folders that lead to other mounts, or cover what is beneath them.
    Bridge,
    /// The standard library and the cell's runtime.
    Library,
    SitePackages,
    /// A system folder, of which only shared objects can be seen.
    SharedObjects,
    /// Zone data, locales and the like.
    Support,
    Device,
    /// `/proc` or `/sys`.
    MadeUp,
    /// An entry of `ok_path`.
    Modules,
    /// A file or folder on `ok_programs`.
    Program,
    /// A file or symlink that is there only for programs and clients of the network to find.
    Setting,
    Grant,
    /// One of the cell's own folders, by its index in [`PRIVATE`](super::private::PRIVATE).
    Private(usize),
}

#[derive(Debug)]
pub(crate) struct Mount {
    pub at: PathBuf,
    pub host: PathBuf,
    pub role: Role,
    pub write: bool,
    /// The folder, or for a single file the folder that holds it. For a bridge, the top of the skeleton.
    pub root: Arc<OwnedFd>,
    pub is_file: bool,
    pub device: u64,
    /// Symlinks here were made by whoever installed the engine, and appear as what they point to.
    pub trusts_links: bool,
    pub remote: Option<Remote>,
}

impl Mount {
    pub fn new(at: impl Into<PathBuf>, host: &Path, role: Role) -> io::Result<Self> {
        let host = host.canonicalize()?;
        let is_file = !host.is_dir();
        let root = Arc::new(open_root(host.parent().filter(|_| is_file).unwrap_or(&host))?);
        if shows_the_kernel(root.as_fd()) {
            return Err(io::Error::other("it is a view of the kernel, not a folder of files"));
        }
        let (at, device) = (at.into(), fstat(&root)?.st_dev);
        Ok(Self { at, host, role, write: false, root, is_file, device, trusts_links: false, remote: None })
    }

    /// The path from [`root`](Self::root), if this mount covers a normalised path.
    pub fn relative(&self, path: &Path) -> Option<PathBuf> {
        let (at, path) = (self.at.as_os_str().as_bytes(), path.as_os_str().as_bytes());
        let rest = match path.strip_prefix(at)? {
            [] | [b'/', ..] if self.role == Role::Bridge && !self.is_file => path.strip_prefix(b"/")?,
            [b'/', rest @ ..] => rest,
            rest if rest.is_empty() || at == b"/" => rest,
            _ => return None,
        };
        let mut relative = PathBuf::from(self.host.file_name().filter(|_| self.is_file).unwrap_or_default());
        if !rest.is_empty() {
            relative.push(std::ffi::OsStr::from_bytes(rest));
        }
        Some(relative)
    }

    /// Whether the engine or `ok_path` put it there, so that imports depend on it.
    pub fn is_library(&self) -> bool {
        !matches!(self.role, Role::Bridge | Role::Grant | Role::Private(_))
    }
}

pub(super) fn open_root(folder: &Path) -> nix::Result<OwnedFd> {
    open(folder, OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC, Mode::empty())
}

/// File systems of many kinds are mounted beneath `/sys` and `/proc`, and all of them speak of the host.
fn is_mounted_in_a_view(file: &impl AsFd) -> bool {
    let host = std::fs::read_link(super::by_descriptor(file));
    host.is_ok_and(|host| host.starts_with("/sys") || host.starts_with("/proc"))
}

/// Opened by the supervisor, `/proc/self` and its like would be the supervisor's.
pub(super) fn shows_the_kernel(fd: BorrowedFd<'_>) -> bool {
    const VIEWS: [FsType; 9] = [
        statfs::PROC_SUPER_MAGIC,
        statfs::SYSFS_MAGIC,
        statfs::CGROUP_SUPER_MAGIC,
        statfs::CGROUP2_SUPER_MAGIC,
        statfs::DEBUGFS_MAGIC,
        statfs::TRACEFS_MAGIC,
        statfs::SECURITYFS_MAGIC,
        statfs::BPF_FS_MAGIC,
        statfs::DEVPTS_SUPER_MAGIC,
    ];
    fstatfs(fd).map_or(true, |system| VIEWS.contains(&system.filesystem_type())) || is_mounted_in_a_view(&fd)
}

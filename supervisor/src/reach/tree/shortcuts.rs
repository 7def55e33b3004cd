//! Quicker ways for an import, which tries many names in one folder and then reads one file.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{AtFlags, OFlag, ResolveFlag};
use nix::sys::stat::{Mode, SFlag, fstatat};

use super::open::reopen;
use super::resolve::open_with;
use super::{Last, Mount, Node, Role, Tree};

/// Rules out names that a folder lacks. It grants nothing: a name that passes is resolved as any other.
pub(crate) struct Sieve<'a> {
    /// Without it every name passes.
    folder: Option<OwnedFd>,
    /// Names that lead to other mounts, which the host's folder need not have.
    mounted: Vec<&'a OsStr>,
}

impl Sieve<'_> {
    /// `name` is one component.
    pub fn may_hold(&self, name: &str) -> bool {
        let lacks = |folder| fstatat(folder, name, AtFlags::AT_SYMLINK_NOFOLLOW).err() == Some(Errno::ENOENT);
        self.mounted.contains(&OsStr::new(name)) || !self.folder.as_ref().is_some_and(lacks)
    }
}

impl<'a> Tree<'a> {
    pub fn sieve(&self, folder: &Path) -> Sieve<'a> {
        let longer =
            self.layout.mounts.iter().take_while(|m| m.at.as_os_str().len() > folder.as_os_str().len());
        Sieve {
            folder: self.open_installed(folder, OFlag::O_PATH | OFlag::O_DIRECTORY),
            mounted: longer.filter_map(|mount| mount.at.strip_prefix(folder).ok()?.iter().next()).collect(),
        }
    }

    /// A cached module's content, if it is no longer than `most`. `ok_file_types` does not bind a library's cache.
    pub fn read_bytecode(&self, path: &Path, most: usize) -> Option<Vec<u8>> {
        let fits = |node: &Node| {
            usize::try_from(node.stat.st_size).ok().filter(|size| *size <= most && node.is(SFlag::S_IFREG))
        };
        let (size, file) = match self.open_installed(path, OFlag::O_NONBLOCK | OFlag::O_NOCTTY) {
            Some(file) => Node::new(file).ok().and_then(|node| Some((fits(&node)?, File::from(node.fd))))?,
            None => {
                let place = self.resolve(path, Last::Follow).ok().filter(|place| place.is_library())?;
                (fits(place.node.as_ref()?)?, reopen(place.node.as_ref()?, OFlag::O_RDONLY).ok()?)
            }
        };
        let mut content = vec![0; size];
        (&file).read_exact(&mut content).ok().map(|()| content)
    }

    /// Opens in one step, where the path is plain and leads among files that no cell can have changed.
    fn open_installed(&self, path: &Path, flags: OFlag) -> Option<OwnedFd> {
        let (mount, relative) = self.installed(path)?;
        let resolve =
            ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_SYMLINKS | ResolveFlag::RESOLVE_NO_XDEV;
        open_with(mount.root.as_fd(), &relative, flags, Mode::empty(), resolve).ok()
    }

    fn installed(&self, path: &Path) -> Option<(&Mount, PathBuf)> {
        let mut names = path.as_os_str().as_encoded_bytes().split(|&byte| byte == b'/');
        let is_normal = names.next()?.is_empty() && names.all(|name| !matches!(name, b"" | b"." | b".."));
        let (mount, relative) = self.layout.cover(path).filter(|_| is_normal)?;
        let is_installed = mount.trusts_links && matches!(mount.role, Role::Library | Role::SitePackages);
        (is_installed && !self.is_scratch(mount, &relative)).then_some((mount, relative))
    }
}

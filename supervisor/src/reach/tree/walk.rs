//! Goes through one of a cell's own folders, whatever modes the cell has set and while it may still be writing.

use std::ffi::{OsStr, OsString};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::dir::Dir;
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::{Mode, SFlag};
use nix::unistd::geteuid;

use super::open::reopen;
use super::resolve::open_plainly;
use super::{Key, Node};
use crate::ground::error::Refusal;

const READABLE: Mode = Mode::S_IRUSR.union(Mode::S_IXUSR);

/// Renames can bury a file deeper than any path reaches.
pub(super) fn is_too_long(path: &Path) -> bool {
    path.as_os_str().len() >= libc::PATH_MAX as usize
}

/// Visits everything beneath a root, each folder before what it holds, and the names in a folder in order.
/// It follows no symlink, and does not enter a folder whose path [is too long](is_too_long).
pub(super) fn walk(
    root: OwnedFd,
    mut visit: impl FnMut(&Path, &Node) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let mut walker = Walker { root: Node::new(root)?, unlocked: Vec::new() };
    let mut folders = vec![PathBuf::new()];
    while let Some(path) = folders.pop() {
        let Some(folder) = walker.enter(&path)? else { continue };
        for name in names_in(&folder)? {
            let Some(node) = find(&folder, name.as_ref())? else { continue };
            let path = path.join(name);
            visit(&path, &node)?;
            if node.is(SFlag::S_IFDIR) && !is_too_long(&path) {
                folders.push(path);
            }
        }
    }
    Ok(())
}

struct Walker {
    root: Node,
    /// The folders that were made readable for the walk, with the modes that they get back.
    unlocked: Vec<(PathBuf, Key, Mode)>,
}

impl Walker {
    fn folder(&self, path: &Path) -> nix::Result<Option<Node>> {
        let found = match path.as_os_str().is_empty() {
            true => Some(Node::new(nix::unistd::dup(&self.root)?)?),
            false => find(&self.root, path)?,
        };
        Ok(found.filter(|node| node.is(SFlag::S_IFDIR)))
    }

    fn enter(&mut self, path: &Path) -> nix::Result<Option<Node>> {
        let Some(folder) = self.folder(path)? else { return Ok(None) };
        let mode = Mode::from_bits_truncate(folder.stat.st_mode);
        if !mode.contains(READABLE) && !geteuid().is_root() {
            folder.set_mode(mode | READABLE)?;
            self.unlocked.push((path.to_owned(), folder.key(), mode));
        }
        Ok(Some(folder))
    }
}

impl Drop for Walker {
    fn drop(&mut self) {
        for (path, key, mode) in self.unlocked.iter().rev() {
            if let Some(folder) = self.folder(path).ok().flatten().filter(|folder| folder.key() == *key) {
                let _ = folder.set_mode(*mode);
            }
        }
    }
}

/// `None` if one of the cell's processes has just moved it away, or has just locked the way to it.
fn find(folder: &Node, path: &Path) -> nix::Result<Option<Node>> {
    match open_plainly(folder.as_fd(), path, OFlag::O_PATH | OFlag::O_NOFOLLOW, Mode::empty()) {
        Err(Errno::ENOENT | Errno::ENOTDIR | Errno::ELOOP | Errno::EXDEV | Errno::EACCES) => Ok(None),
        found => Node::new(found?).map(Some),
    }
}

fn names_in(folder: &Node) -> nix::Result<Vec<OsString>> {
    let listing = match reopen(folder, OFlag::O_RDONLY) {
        // The cell has locked it again.
        Err(Errno::EACCES) => return Ok(Vec::new()),
        opened => Dir::from_fd(opened?.into())?,
    };
    let name = |entry: nix::dir::Entry| OsStr::from_bytes(entry.file_name().to_bytes()).to_owned();
    let mut names = listing.into_iter().map(|entry| entry.map(name)).collect::<nix::Result<Vec<_>>>()?;
    names.retain(|name| name != "." && name != "..");
    names.sort_unstable();
    Ok(names)
}

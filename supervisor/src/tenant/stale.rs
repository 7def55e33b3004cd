//! The files that a copy of a cell knows only as they once were. Its descriptors of them have been replaced by ones
//! that can neither read nor write.
//!
//! A library that had such a file locked would still make or remove its journal, by name. So while the process holds
//! the replacement, those names cannot be changed.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;

use super::Tenant;
use crate::ground::error::Refusal;
use crate::ground::threads::lock;
use crate::reach::tree::Node;

#[derive(Clone, Debug)]
pub(crate) struct Stale {
    pub fd: i32,
    /// That of the replacement.
    pub inode: u64,
    /// In the cell's tree.
    pub path: PathBuf,
    pub was_locked: bool,
}

/// Whether a path is named as a file's journal would be, as `shop.db-wal` and `shop.db.wal` are for `shop.db`.
pub(crate) fn belongs_to(path: &Path, file: &Path) -> bool {
    let rest = path.as_os_str().as_bytes().strip_prefix(file.as_os_str().as_bytes());
    matches!(rest, Some([b'-' | b'.', name @ ..]) if !name.contains(&b'/'))
}

impl Tenant {
    pub fn add_stale(&self, new: impl IntoIterator<Item = Stale>) {
        let mut all = std::mem::take(&mut *lock(&self.stale));
        all.retain(|stale| self.still_holds(stale));
        all.extend(new);
        *lock(&self.stale) = all;
    }

    pub fn is_replacement(&self, fd: i32, node: &Node) -> bool {
        lock(&self.stale).iter().any(|stale| (stale.fd, stale.inode) == (fd, node.stat.st_ino))
    }

    fn still_holds(&self, stale: &Stale) -> bool {
        Node::held_by(self.pid(), stale.fd).is_ok_and(|node| node.stat.st_ino == stale.inode)
    }

    /// For a path that is about to be written, made or removed.
    pub fn check_not_stale(&self, path: &Path) -> Result<(), Refusal> {
        let is_for_it = |stale: &&Stale| stale.was_locked && belongs_to(path, &stale.path);
        let found: Vec<Stale> = lock(&self.stale).iter().filter(is_for_it).cloned().collect();
        let Some(Stale { path, .. }) = found.into_iter().find(|stale| self.still_holds(stale)) else {
            return Ok(());
        };
        let why =
            format!("{} is still open from before it changed; close it, and open it again", path.display());
        Err(Refusal::because(Errno::ESTALE, why))
    }
}

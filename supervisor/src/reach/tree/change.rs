//! The operations that change the tree. Each checks that its place is writable.

use std::ffi::{CString, OsStr};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag};
use nix::sys::stat::{FchmodatFlags, Mode, SFlag, UtimensatFlags, fchmodat, mkdirat, utimensat};
use nix::sys::time::TimeSpec;
use nix::unistd::{AccessFlags, UnlinkatFlags, access, geteuid, linkat, symlinkat, unlinkat};

use super::resolve::open_plainly;
use super::{Ending, Node, Place, Tree, by_descriptor};
use crate::ground::error::Refusal;
use crate::ground::sys;

/// Whether a file is in the cell's own folders.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Whose {
    Own,
    Hosts,
}

impl Tree<'_> {
    /// The folder that holds a place, and its name there.
    fn entry<'p>(&self, place: &'p Place<'_>) -> Result<(OwnedFd, &'p OsStr), Refusal> {
        self.check_writable(place)?;
        let (parent, name) = place.relative.parent().zip(place.relative.file_name()).ok_or(Errno::EBUSY)?;
        let (root, flags) = (self.root_for_writing(place)?, OFlag::O_PATH | OFlag::O_DIRECTORY);
        let is_in_root = parent.as_os_str().is_empty();
        Ok((if is_in_root { root } else { open_plainly(root.as_fd(), parent, flags, Mode::empty())? }, name))
    }

    fn new_entry<'p>(&self, place: &'p Place<'_>) -> Result<(OwnedFd, &'p OsStr), Refusal> {
        if place.node.is_some() { Err(Errno::EEXIST.into()) } else { self.entry(place) }
    }

    pub(super) fn new_file_entry<'p>(&self, place: &'p Place<'_>) -> Result<(OwnedFd, &'p OsStr), Refusal> {
        let entry = self.new_entry(place)?;
        if place.ending == Ending::Name { Ok(entry) } else { Err(Errno::ENOENT.into()) }
    }

    /// Moving a folder from above a read-only mount would bring its files out from under it.
    fn movable_entry<'p>(&self, place: &'p Place<'_>) -> Result<(OwnedFd, &'p OsStr), Refusal> {
        self.check_writable(place)?;
        let is_fixed = match place.is_private() {
            true => self.stands_for_grant(&place.path),
            false => self.layout.leads_to_mount(&place.path),
        };
        if is_fixed { Err(Errno::EBUSY.into()) } else { self.entry(place) }
    }

    pub fn make_folder(&self, place: &Place<'_>, mode: Mode) -> Result<(), Refusal> {
        let free = self.free_behind(place);
        let (folder, name) = self.new_entry(free.as_ref().unwrap_or(place))?;
        self.private.add_name(|| mkdirat(&folder, name, mode))?;
        let flags = OFlag::O_PATH | OFlag::O_DIRECTORY;
        // Another cell that shares the grant may have moved it already.
        if let Ok(made) = open_plainly(folder.as_fd(), Path::new(name), flags, Mode::empty()) {
            Node::new(made)?.undo_host_umask(mode);
        }
        Ok(())
    }

    pub fn make_symlink(&self, target: &Path, place: &Place<'_>) -> Result<(), Refusal> {
        let (folder, name) = self.new_file_entry(place)?;
        self.private.add_name(|| symlinkat(target, folder, name))
    }

    pub fn link(&self, from: &Place<'_>, to: &Place<'_>) -> Result<(), Refusal> {
        let node = from.existing()?;
        let (folder, name) = self.new_file_entry(to)?;
        same_mount(from, to)?;
        if !node.is(SFlag::S_IFREG) {
            return Err(Errno::EPERM.into());
        }
        let _pin = self.private.watch(node, from.kind())?;
        self.private
            .add_name(|| linkat(AT_FDCWD, &by_descriptor(node), folder, name, AtFlags::AT_SYMLINK_FOLLOW))
    }

    pub fn remove(&self, place: &Place<'_>, flag: UnlinkatFlags) -> Result<(), Refusal> {
        let node = place.existing()?;
        match (flag, place.ending) {
            (UnlinkatFlags::RemoveDir, Ending::Dot) => Err(Errno::EINVAL),
            (UnlinkatFlags::RemoveDir, Ending::DotDot) => Err(Errno::ENOTEMPTY),
            (_, Ending::Slash) if !node.is(SFlag::S_IFDIR) => Err(Errno::ENOTDIR),
            (UnlinkatFlags::NoRemoveDir, _) if node.is(SFlag::S_IFDIR) => Err(Errno::EISDIR),
            _ => Ok(()),
        }?;
        let (folder, name) = self.movable_entry(place)?;
        self.remove_name(place, node, || unlinkat(folder, name, flag))
    }

    fn remove_name(
        &self,
        place: &Place<'_>,
        node: &Node,
        remove: impl FnOnce() -> nix::Result<()>,
    ) -> Result<(), Refusal> {
        // Its space comes back only when the last descriptor closes.
        let _pin = node.is(SFlag::S_IFREG).then(|| self.private.watch(node, place.kind())).transpose()?;
        Ok(remove().map(|()| self.private.ledger().remove_name(node))?)
    }

    pub fn rename(&self, from: &Place<'_>, to: &Place<'_>, flags: u32) -> Result<(), Refusal> {
        let node = from.existing()?;
        match [from.ending, to.ending] {
            [Ending::Dot | Ending::DotDot, _] | [_, Ending::Dot | Ending::DotDot] => Err(Errno::EBUSY),
            [Ending::Slash, _] | [_, Ending::Slash] if !node.is(SFlag::S_IFDIR) => Err(Errno::ENOTDIR),
            _ => Ok(()),
        }?;
        let free = self.free_behind(to).filter(|_| node.is(SFlag::S_IFDIR));
        let to = free.as_ref().unwrap_or(to);
        let ((old_folder, old_name), (new_folder, new_name)) =
            (self.movable_entry(from)?, self.movable_entry(to)?);
        same_mount(from, to)?;
        if flags & !libc::RENAME_NOREPLACE != 0 {
            return Err(Errno::EINVAL.into());
        }
        let text = |name: &OsStr| CString::new(name.as_bytes()).map_err(|_| Errno::EINVAL);
        let rename =
            || sys::rename(old_folder.as_fd(), &text(old_name)?, new_folder.as_fd(), &text(new_name)?, flags);
        let _pin = node.is(SFlag::S_IFREG).then(|| self.private.watch(node, from.kind())).transpose()?;
        match &to.node {
            // Between two names of one file, `rename` does nothing.
            Some(replaced) if replaced.key() != node.key() => self.remove_name(to, replaced, rename),
            _ => Ok(rename()?),
        }
    }

    /// The file at a place whose mode, owner or times may change.
    pub fn changeable<'p>(&self, place: &'p Place<'_>) -> Result<&'p Node, Refusal> {
        let node = place.existing()?;
        self.check_writable(place).map(|()| node)
    }

    /// Whether an open file is one that the cell wrote and that has no name.
    pub fn is_own_and_unnamed(&self, node: &Node) -> bool {
        node.stat.st_nlink == 0 && self.is_counted(node)
    }

    /// Whether what is written to an open file counts against `disk`.
    pub fn is_counted(&self, node: &Node) -> bool {
        self.private.ledger().kind_of(node).is_some()
    }
}

impl Node {
    pub fn access(&self, mode: AccessFlags) -> nix::Result<()> {
        if mode.is_empty() || self.is(SFlag::S_IFLNK) { Ok(()) } else { access(&by_descriptor(self), mode) }
    }

    /// For a cell, which changes no special file but a socket of its own.
    pub fn change_mode(&self, mode: Mode, whose: Whose) -> nix::Result<()> {
        // Landlock would not keep such a file from being run.
        let is_in_memory = || {
            let name = std::fs::read_link(by_descriptor(self));
            name.map_or(true, |name| name.as_os_str().as_bytes().starts_with(b"/memfd:"))
        };
        let mode = if self.stat.st_nlink == 0 && is_in_memory() {
            mode - Mode::from_bits_truncate(0o111)
        } else {
            mode
        };
        let is_own_socket = self.is(SFlag::S_IFSOCK) && whose == Whose::Own;
        if is_own_socket { self.chmod(mode) } else { self.set_mode(mode) }
    }

    pub(super) fn set_mode(&self, mode: Mode) -> nix::Result<()> {
        if self.is(SFlag::S_IFREG) || self.is(SFlag::S_IFDIR) {
            self.chmod(mode)
        } else {
            Err(Errno::EOPNOTSUPP)
        }
    }

    fn chmod(&self, mode: Mode) -> nix::Result<()> {
        fchmodat(AT_FDCWD, &by_descriptor(self), mode, FchmodatFlags::FollowSymlink)
    }

    /// The kernel applies the supervisor's umask to a new file, where only the cell's should count.
    pub(super) fn undo_host_umask(&self, wanted: Mode) {
        let given = Mode::from_bits_truncate(self.stat.st_mode);
        if !given.contains(wanted) {
            let kept = if self.is(SFlag::S_IFDIR) { given & Mode::S_ISGID } else { Mode::empty() };
            // Not every file system has modes.
            let _ = self.set_mode(wanted | kept);
        }
    }

    pub fn set_times(&self, [accessed, modified]: [TimeSpec; 2]) -> nix::Result<()> {
        // This follows only the descriptor's own link: a symlink behind it is changed, not followed.
        utimensat(AT_FDCWD, &by_descriptor(self), &accessed, &modified, UtimensatFlags::FollowSymlink)
    }

    /// No owner ever changes. Root's programs count on the call, as `tarfile` does before it sets a mode,
    /// so in the cell's own folders it succeeds for them.
    pub fn set_owner(&self, user: u32, group: u32, whose: Whose) -> Result<(), Refusal> {
        let is_same =
            [u32::MAX, self.stat.st_uid].contains(&user) && [u32::MAX, self.stat.st_gid].contains(&group);
        if is_same || whose == Whose::Own && geteuid().is_root() {
            Ok(())
        } else {
            Err(Refusal::because(Errno::EPERM, "a cell cannot give a file away"))
        }
    }
}

fn same_mount(from: &Place<'_>, to: &Place<'_>) -> nix::Result<()> {
    if std::ptr::eq(from.mount, to.mount) { Ok(()) } else { Err(Errno::EXDEV) }
}

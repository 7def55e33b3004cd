//! `/proc` and `/sys`, which are made up for each request. None of the host's files is opened for a cell here.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::os::fd::OwnedFd;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::{Mode, SFlag};
use nix::unistd::Pid;

use super::private::Folder;
use super::{Node, Place, Tree, writes};
use crate::ground::descriptors::sealed;
use crate::ground::error::Refusal;
use crate::ground::policy::Limits;
use crate::ground::threads::lock;

pub(super) const MADE_UP: [&str; 2] = ["/proc", "/sys"];
/// A listing is a real folder, which lasts until this many later ones have been made.
const LISTINGS: usize = 8;
/// No link lies deeper, the root included.
const LINK_DEPTH: usize = 5;

/// What is at a made-up path. Content is worked out only when it is opened.
pub(crate) enum Item<'a> {
    Folder(Box<dyn FnOnce() -> Vec<String> + 'a>),
    File(Box<dyn FnOnce() -> Option<String> + 'a>),
    Link(PathBuf),
    /// A link to a file that the cell has open.
    Open(Node),
}

/// Knows the cell that the files describe.
pub(crate) trait Describer {
    /// `asker` is the thread that `/proc/self` stands for.
    fn item(&self, path: &Path, asker: Pid) -> Option<Item<'_>>;
    fn limits(&self) -> Limits;
}

/// With the place in the tree of each.
#[derive(Debug, Default)]
pub(super) struct Listings(Mutex<VecDeque<(Folder, PathBuf)>>);

impl Listings {
    pub fn place_of(&self, host: &Path) -> Option<PathBuf> {
        lock(&self.0).iter().find(|(folder, _)| folder.0 == host).map(|(_, path)| path.clone())
    }

    pub fn clear(&self) {
        let _removed = std::mem::take(&mut *lock(&self.0));
    }

    fn keep(&self, folder: Folder, path: &Path) {
        let mut listings = lock(&self.0);
        let oldest = (listings.len() >= LISTINGS).then(|| listings.pop_front());
        listings.push_back((folder, path.to_owned()));
        drop((listings, oldest));
    }
}

impl<'a> Tree<'a> {
    fn item(&self, path: &Path) -> Option<Item<'a>> {
        let (describer, asker) = self.described?;
        describer.item(path, asker)
    }

    /// An empty file, folder or link that stands for what is at a path. `empty` is a folder that stays so.
    pub(super) fn stand_in(&self, path: &Path, empty: &OwnedFd) -> Result<Option<Node>, Refusal> {
        let is_link = |path: &Path| matches!(self.item(path), Some(Item::Link(_) | Item::Open(_)));
        let start: PathBuf = path.parent().into_iter().flat_map(Path::components).take(LINK_DEPTH).collect();
        Ok(Some(match self.item(path) {
            None if start.ancestors().any(is_link) => return Err(Errno::ELOOP.into()),
            None => return Ok(None),
            Some(Item::Folder(_)) => Node::new(empty.try_clone()?)?,
            Some(Item::File(_)) => Node::new(sealed(std::io::empty())?.into())?,
            Some(Item::Link(target)) => self.unnamed_link(&target)?,
            Some(Item::Open(open)) => self.unnamed_link(&self.name_of(&open))?,
        }))
    }

    /// As the kernel would put it, but never a path of the host's.
    fn name_of(&self, open: &Node) -> PathBuf {
        let kind = match () {
            () if open.is(SFlag::S_IFIFO) => "pipe",
            () if open.is(SFlag::S_IFSOCK) => "socket",
            () => "anon_inode",
        };
        // Without `/proc`, so that no symlink leads back here.
        let plain = Tree::new(self.policy, self.layout, self.private, None);
        plain
            .locate(open)
            .map_or_else(|_| format!("{kind}:[{}]", open.stat.st_ino).into(), |place| place.path)
    }

    fn unnamed_link(&self, target: &Path) -> Result<Node, Refusal> {
        let name = self.layout.scratch.new_name();
        symlink(target, &name)?;
        let link = open(&name, OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC, Mode::empty());
        fs::remove_file(name)?;
        Ok(Node::new(link?)?)
    }

    pub(super) fn open_made_up(&self, place: &Place<'_>, flags: OFlag) -> Result<File, Refusal> {
        place.existing()?;
        if writes(flags) {
            self.check_writable(place)?;
        }
        let (describer, _) = self.described.ok_or(Errno::ENOENT)?;
        match self.item(&place.path).ok_or(Errno::ENOENT)? {
            Item::Folder(names) => self.listing(&place.path, names()),
            _ if flags.contains(OFlag::O_DIRECTORY) => Err(Errno::ENOTDIR.into()),
            Item::File(content) => {
                self.private.give(content().ok_or(Errno::ENOENT)?.as_bytes(), &describer.limits())
            }
            Item::Link(_) | Item::Open(_) => Err(Errno::ELOOP.into()),
        }
    }

    fn listing(&self, path: &Path, names: Vec<String>) -> Result<File, Refusal> {
        let folder = Folder(self.layout.scratch.new_folder()?);
        for name in names {
            let entry = folder.0.join(&name);
            match self.item(&path.join(name)) {
                Some(Item::Folder(_)) => fs::create_dir(entry)?,
                Some(Item::File(_)) => fs::write(entry, "")?,
                Some(Item::Link(_) | Item::Open(_)) => symlink(".", entry)?,
                None => {}
            }
        }
        let listing = File::open(&folder.0)?;
        self.private.listings.keep(folder, path);
        Ok(listing)
    }
}

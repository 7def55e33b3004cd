//! Lists a host folder together with the grants inside it that the host has no name for.
//!
//! The kernel answers a listing without the supervisor. So the cell gets a folder of empty stand-ins with the right
//! names and types, and whatever it does through that descriptor is done at the real place.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use nix::errno::Errno;
use nix::sys::stat::{FileStat, Mode, SFlag};
use nix::unistd::mkfifo;

use super::private::Folder;
use super::{Place, Role, Tree, by_descriptor};
use crate::ground::error::Refusal;
use crate::ground::threads::lock;

/// Each stand-in takes an inode that `disk` does not count.
const MAX_NAMES: usize = 16_384;

type Names = HashMap<OsString, Type>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Type {
    File,
    Folder,
    Link,
    Special,
}

impl From<fs::FileType> for Type {
    fn from(kind: fs::FileType) -> Self {
        match () {
            () if kind.is_file() => Self::File,
            () if kind.is_dir() => Self::Folder,
            () if kind.is_symlink() => Self::Link,
            () => Self::Special,
        }
    }
}

/// By the place that each stands for. There is at most one for each folder above a grant.
#[derive(Debug, Default)]
pub(super) struct StandIns(Mutex<HashMap<PathBuf, Folder>>);

impl StandIns {
    pub fn place_of(&self, host: &Path) -> Option<PathBuf> {
        lock(&self.0).iter().find(|(_, folder)| folder.0 == host).map(|(path, _)| path.clone())
    }

    pub fn clear(&self) {
        let _removed = std::mem::take(&mut *lock(&self.0));
    }
}

impl Tree<'_> {
    /// The names in a folder that lead to grants, where the host has nothing of that name and type.
    pub(super) fn hidden_grants(&self, place: &Place<'_>) -> Option<Names> {
        let is_hosts =
            !matches!(place.mount.role, Role::Bridge | Role::Private(_) | Role::MadeUp | Role::SharedObjects);
        let folder = place.node.as_ref().filter(|node| is_hosts && node.is(SFlag::S_IFDIR))?;
        let hidden = self.policy.grants.iter().filter_map(|grant| {
            let name = grant.at.strip_prefix(&place.path).ok()?.iter().next()?;
            let kind = match self.look(place.path.join(name)).ok()?.node? {
                node if node.is(SFlag::S_IFDIR) => Type::Folder,
                node if node.is(SFlag::S_IFREG) => Type::File,
                _ => return None,
            };
            let hosts = fs::symlink_metadata(by_descriptor(folder).join(name)).ok();
            (hosts.map(|hosts| hosts.file_type().into()) != Some(kind)).then(|| (name.to_owned(), kind))
        });
        Some(hidden.collect::<Names>()).filter(|names| !names.is_empty())
    }

    pub(super) fn open_with_grants(&self, place: &Place<'_>, hidden: Names) -> Result<File, Refusal> {
        let mut wanted = names_in(&by_descriptor(place.existing()?))?;
        wanted.extend(hidden);
        if wanted.len() > MAX_NAMES {
            let why = "the folder is too large to list with a grant that the host has no name for; make that name there";
            return Err(Refusal::because(Errno::EOVERFLOW, why));
        }
        self.with_stand_in(place, |folder| {
            for (name, kind) in names_in(folder)? {
                match kind {
                    _ if wanted.get(&name) == Some(&kind) => drop(wanted.remove(&name)),
                    Type::Folder => fs::remove_dir(folder.join(name))?,
                    _ => fs::remove_file(folder.join(name))?,
                }
            }
            for (name, kind) in wanted {
                match kind {
                    Type::File => fs::write(folder.join(name), "")?,
                    Type::Folder => fs::create_dir(folder.join(name))?,
                    Type::Link => symlink(".", folder.join(name))?,
                    Type::Special => mkfifo(&folder.join(name), Mode::empty())?,
                }
            }
            File::open(folder)
        })
    }

    /// What `stat` says of a place. `os.fwalk` and `shutil.rmtree` check that a folder is the one that they open.
    pub fn stat(&self, place: &Place<'_>) -> Result<FileStat, Refusal> {
        let mut stat = place.existing()?.stat;
        if self.hidden_grants(place).is_some() {
            let stand_in = self.with_stand_in(place, |folder| fs::metadata(folder))?;
            (stat.st_dev, stat.st_ino) = (stand_in.dev(), stand_in.ino());
        }
        Ok(stat)
    }

    fn with_stand_in<T>(
        &self,
        place: &Place<'_>,
        act: impl FnOnce(&Path) -> io::Result<T>,
    ) -> Result<T, Refusal> {
        let mut folders = lock(&self.private.stand_ins.0);
        if !folders.contains_key(&place.path) {
            folders.insert(place.path.clone(), Folder(self.layout.scratch.new_folder()?));
        }
        Ok(act(&folders[&place.path].0)?)
    }
}

/// One more than the most, if there are too many.
fn names_in(folder: &Path) -> io::Result<Names> {
    let entry = |entry: fs::DirEntry| Ok((entry.file_name(), entry.file_type()?.into()));
    fs::read_dir(folder)?.take(MAX_NAMES + 1).map(|found| found.and_then(entry)).collect()
}

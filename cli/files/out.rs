//! `--out`: brings a run's changes to a host folder, as far as that is safe, and says what it left out.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use padded_cell::{Change, Outcome, OutputFile};

use super::given::{Given, Stamp};
use super::report::Report;
use super::slot::Slot;
use super::version_control::VersionControl;
use super::writer::{Existing, Writer};
use super::{links, shown};
use crate::lock;

/// `disk` allows one name for each of these.
const BYTES_PER_NAME: u64 = 4096;
const CHANGED: &str = "it has changed on the host since the cell got it";

pub struct Out {
    /// Without symlinks.
    folder: PathBuf,
    /// As the user wrote it.
    name: PathBuf,
    writer: Writer,
    disk: u64,
    books: Mutex<Books>,
}

#[derive(Default)]
struct Books {
    given: Given,
    /// What has been saved, each with the size of what was there before, if anything was.
    saved: HashMap<PathBuf, Option<u64>>,
}

impl Out {
    /// Makes the folder. Over all its runs, `disk` bounds what is added there, as it bounds a cell.
    pub fn new(name: &Path, disk: u64) -> Result<Self> {
        let folder = fs::create_dir_all(name).and_then(|()| name.canonicalize());
        let folder = folder.with_context(|| format!("cannot make {}", name.display()))?;
        Ok(Self { folder, name: name.to_owned(), writer: Writer::new()?, disk, books: Mutex::default() })
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    /// For a new cell, which takes the place of the last.
    pub(super) fn remember(&self, given: Given) {
        lock(&self.books).given = given;
    }

    /// Saves all that it can. A `subfolder` that is not empty is for a cell that was given nothing from there.
    pub fn save(&self, subfolder: &Path, outcome: &Outcome) -> Report {
        if outcome.files.is_empty() && outcome.other_changes.is_empty() {
            return Report::default();
        }
        let mut books = lock(&self.books);
        let Books { given, saved } = &mut *books;
        let given = if subfolder.as_os_str().is_empty() { given } else { &mut Given::new() };
        let (bytes, names) = self.added(saved);
        let mut saving = Saving {
            out: self,
            subfolder,
            given,
            saved,
            bytes,
            names,
            inodes: HashSet::new(),
            report: Report::default(),
        };
        saving.all(outcome);
        saving.report
    }

    /// The bytes and the names that earlier runs have added, less what the user has taken away since.
    fn added(&self, saved: &mut HashMap<PathBuf, Option<u64>>) -> (u64, u64) {
        let (mut bytes, mut names) = (0, 0);
        saved.retain(|path, before| {
            let Ok(now) = fs::symlink_metadata(self.folder.join(path)) else { return false };
            bytes += length_of(&now).saturating_sub(before.unwrap_or(0));
            names += u64::from(before.is_none());
            true
        });
        (bytes, names)
    }
}

/// One run's changes on their way. Paths are from the cell's `/tmp`.
struct Saving<'a> {
    out: &'a Out,
    subfolder: &'a Path,
    given: &'a mut Given,
    saved: &'a mut HashMap<PathBuf, Option<u64>>,
    bytes: u64,
    names: u64,
    /// The device and inode of each thing that this run has saved.
    inodes: HashSet<(u64, u64)>,
    report: Report,
}

enum Made<'a> {
    Folder(u32),
    File(&'a OutputFile),
    Link(PathBuf),
}

impl Saving<'_> {
    fn all(&mut self, outcome: &Outcome) {
        let (mut made, mut removed, mut is_whole) = (Vec::new(), Vec::new(), true);
        for change in &outcome.other_changes {
            match change {
                Change::Removed { path } => removed.push(path.as_path()),
                Change::Folder { path, mode } => made.push((path.as_path(), Made::Folder(*mode))),
                Change::Link { path, target } => {
                    made.push((path, Made::Link(links::for_copy(path, target, Path::new("/tmp")))));
                }
                Change::LeftOut { path, why } => {
                    self.leave_out(path, why);
                    is_whole = false;
                }
                _ => {}
            }
        }
        made.extend(outcome.files.iter().map(|file| (file.exact_path(), Made::File(file))));
        is_whole &= self.sift(&mut made, &mut removed);

        // A renamed file's old name must outlast a failure to save the new one, so only what is in the way goes first.
        let paths: HashSet<&Path> = made.iter().map(|(path, _)| *path).collect();
        let (first, last): (Vec<&Path>, _) =
            removed.iter().partition(|path| path.ancestors().any(|part| paths.contains(part)));
        first.into_iter().for_each(|path| self.remove(path, is_whole));
        for (path, what) in made {
            if let Err(error) = self.make(path, what) {
                let folder = self.out.name.join(self.subfolder);
                let step = format!("cannot save {} in {}", shown(path), shown(folder.components().as_path()));
                self.report.fail(path, step, &error);
                is_whole = false;
            }
        }
        last.into_iter().for_each(|path| self.remove(path, is_whole));
    }

    /// Takes away what belongs to version control, and the symlinks that lead to that or out of the folder.
    /// Says whether none of that can be the new place of something that was removed.
    fn sift(&mut self, made: &mut Vec<(&Path, Made<'_>)>, removed: &mut Vec<&Path>) -> bool {
        let (subfolder, root) = (self.subfolder, self.out.folder.join(self.subfolder));
        let mut control =
            VersionControl::new(&self.out.folder, made.iter().map(|(path, _)| subfolder.join(path)));
        let mut owners = BTreeSet::new();
        let mut is_free = |path: &Path| {
            let owner = control.owner_of(&subfolder.join(path)).map(Path::to_owned);
            owner.map(|owner| owners.insert(owner)).is_none()
        };
        let owned: Vec<_> = made.extract_if(.., |(path, _)| !is_free(path)).collect();
        removed.retain(|path| is_free(path));
        // A commit changes a repository that the host has, and copies no file into it as it is.
        let gone: HashSet<&Stamp> =
            removed.iter().filter_map(|path| Some(&self.given.get(*path)?.stamp)).collect();
        let is_moved = |(_, what): &(&Path, Made<'_>)| match what {
            Made::File(file) => file.size > 0 && gone.contains(&Stamp::of_file(&file.content, file.mode)),
            _ => false,
        };
        let is_hosts = |owner: &PathBuf| self.out.folder.join(owner).symlink_metadata().is_ok();
        let is_whole = gone.is_empty() || owners.iter().all(is_hosts) && !owned.iter().any(is_moved);
        for owner in owners {
            let step = format!(
                "left out the changes to {}",
                shown(self.out.name.join(&owner).components().as_path())
            );
            self.report.note(
                owner.strip_prefix(subfolder).unwrap_or(Path::new("")),
                step,
                "it belongs to version control",
            );
        }

        let link = |(path, what): &(&Path, Made<'_>)| match what {
            Made::Link(target) => Some((path.to_path_buf(), target.clone())),
            _ => None,
        };
        let coming: HashMap<PathBuf, PathBuf> = made.iter().filter_map(link).collect();
        // A link that is coming may yet fail to replace the host's, so both ways must be safe.
        let hosts = |path: &Path| fs::read_link(root.join(path)).ok();
        let mut is_safe = |path: &Path, target: &Path| {
            let way = path.with_file_name(target);
            let ends = [
                links::end_of(&way, |link| coming.get(link).cloned().or_else(|| hosts(link))),
                links::end_of(&way, |link| hosts(link).or_else(|| coming.get(link).cloned())),
            ];
            let is_free = |end: Option<PathBuf>| {
                end.is_some_and(|end| control.owner_of(&subfolder.join(end)).is_none())
            };
            links::climbs_only_at_first(target) && ends.into_iter().all(is_free)
        };
        made.retain(|(path, what)| match what {
            Made::Link(target) if !is_safe(path, target) => {
                self.leave_out(
                    path,
                    "it is a symlink that could lead out of the folder, or into version control",
                );
                false
            }
            _ => true,
        });
        is_whole
    }

    fn on_host(&self, path: &Path) -> String {
        shown(&self.out.name.join(self.subfolder).join(path))
    }

    fn leave_out(&mut self, path: &Path, why: &str) {
        self.report.note(path, format!("left out {}", self.on_host(path)), why);
    }

    fn remove(&mut self, path: &Path, is_whole: bool) {
        let slot = Slot::find(&self.out.folder, &self.subfolder.join(path));
        // Where letter case does not count, a renamed file's old name can lead to the new file.
        let is_there = |slot: &Slot| {
            slot.occupant().map_or(true, |now| now.is_some_and(|now| !self.inodes.contains(&inode_of(&now))))
        };
        let Some(slot) = slot.ok().filter(is_there) else { return };
        let remove = |stamp: &Stamp| -> Result<Option<&str>> {
            Ok(match stamp {
                _ if !stamp.is_at(&slot.path())? => Some(CHANGED),
                Stamp::Folder => match fs::remove_dir(slot.path()) {
                    Err(error) if error.kind() == io::ErrorKind::DirectoryNotEmpty => Some("it is not empty"),
                    removed => removed.map(|()| None)?,
                },
                _ => fs::remove_file(slot.path()).map(|()| None)?,
            })
        };
        let kept = match self.given.get(path).filter(|original| original.came_with_folder) {
            None => Ok(Some("it did not come to the cell with a folder from there")),
            Some(_) if !is_whole => Ok(Some("not all of the run's files were saved")),
            Some(original) => remove(&original.stamp),
        };
        match kept {
            Ok(None) => drop(self.given.remove(path)),
            Ok(Some(why)) => {
                self.report.note(path, format!("kept {}, which the program removed", self.on_host(path)), why)
            }
            Err(error) => self.report.fail(path, format!("cannot remove {}", self.on_host(path)), &error),
        }
    }

    fn make(&mut self, path: &Path, what: Made<'_>) -> Result<()> {
        let whole = self.subfolder.join(path);
        let found = Slot::find(&self.out.folder, &whole).and_then(|slot| Ok((slot.occupant()?, slot)));
        let old = found.as_ref().ok().and_then(|(old, _)| old.clone());
        let before = self.saved.get(&whole).copied().unwrap_or(old.as_ref().map(length_of));
        let growth = |size: u64| size.saturating_sub(before.unwrap_or(0));
        let size = if let Made::File(file) = what { file.size } else { 0 };
        let bytes = self.bytes.saturating_sub(growth(old.as_ref().map_or(0, length_of))) + growth(size);
        let names = self.names + u64::from(old.is_none());
        ensure!(
            bytes <= self.out.disk && names <= self.out.disk.div_ceil(BYTES_PER_NAME),
            "what has been saved there would pass the `disk` limit; move some of it away, or raise the limit"
        );
        let slot = found.map(|(_, slot)| slot).or_else(|_| Slot::make(&self.out.folder, &whole))?;
        let original = self.given.get(path).filter(|_| old.is_some());
        ensure!(original.map_or(Ok(true), |original| original.stamp.is_at(&slot.path()))?, CHANGED);
        let is_ours = original.is_some() || self.saved.contains_key(&whole);
        let hosts = old.as_ref().map(|about| Existing { about, is_ours });
        let mode = match &what {
            Made::Folder(mode) => self.out.writer.make_folder(&slot, hosts, *mode).map(|()| *mode)?,
            Made::File(file) => self.out.writer.make_file(&slot, hosts, file)?,
            Made::Link(target) => {
                let root = self.out.folder.join(self.subfolder);
                let stays_inside =
                    || links::end_of(path, |link| fs::read_link(root.join(link)).ok()).is_some();
                Writer::make_link(&slot, hosts, target, stays_inside).map(|()| 0)?
            }
        };
        if let Some(original) = self.given.get_mut(path) {
            original.stamp = match what {
                Made::Folder(_) => Stamp::Folder,
                Made::File(file) => Stamp::of_file(&file.content, mode),
                Made::Link(target) => Stamp::Link(target),
            };
        }
        // A folder of the user's own stays so, though the cell has one of that name.
        if is_ours || !old.is_some_and(|old| old.is_dir()) {
            self.saved.insert(whole, before);
        }
        (self.bytes, self.names) = (bytes, names);
        self.inodes.extend(slot.occupant()?.as_ref().map(inode_of));
        Ok(())
    }
}

fn inode_of(about: &Metadata) -> (u64, u64) {
    (about.dev(), about.ino())
}

fn length_of(about: &Metadata) -> u64 {
    if about.is_file() { about.len() } else { 0 }
}

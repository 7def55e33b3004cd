//! Files into and out of a cell's own folders. No symlink or special file that a cell left is followed.

use std::io::{Read, Write};
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::{Mode, SFlag};
use nix::sys::time::TimeSpec;
use nix::unistd::UnlinkatFlags;

use super::open::read_own;
use super::{HOME, Mount, Node, Place, Tree};
use crate::ground::error::Refusal;
use crate::ground::outcome::OutputFile;
use crate::ground::side_table::OpenFile;
use crate::ground::threads::lock;

pub(super) const WRITE: OFlag = OFlag::O_WRONLY.union(OFlag::O_CREAT).union(OFlag::O_TRUNC);

/// A path in `/tmp`, given from there or in full.
fn in_home(path: &Path) -> Result<PathBuf, Refusal> {
    let rest = path.strip_prefix(HOME).unwrap_or(path);
    if rest.file_name().is_none()
        || !rest.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
    {
        return Err(Refusal::because(Errno::EINVAL, "a cell's files are named from its /tmp, with no `..`"));
    }
    Ok(Path::new(HOME).join(rest).components().collect())
}

impl Tree<'_> {
    /// Lets the host write to a private folder even where the cell may not.
    pub(super) fn as_host<T>(
        &self,
        path: &Path,
        act: impl FnOnce(&Place<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let place = self.look(path.to_owned())?;
        let place = self.free_behind(&place).unwrap_or(place);
        if !place.is_private() {
            return act(&place);
        }
        let root = place.mount.root.clone();
        let (at, host) = (place.mount.at.clone(), place.mount.host.clone());
        let mount = Mount { at, host, root, write: true, remote: None, ..*place.mount };
        let done = act(&Place { mount: &mount, ..place });
        self.private.note_change();
        done
    }

    /// The same, for a change that no run's outcome is to show.
    fn give(&self, path: &Path, act: impl FnOnce(&Place<'_>) -> Result<(), Refusal>) -> Result<(), Refusal> {
        self.as_host(path, |place| {
            lock(&self.private.survey)
                .given
                .extend(place.is_private().then(|| place.relative.clone().into()));
            act(place)
        })
    }

    fn make_folders(&self, path: &Path) -> Result<(), Refusal> {
        let is_missing = |folder: &&Path| {
            *folder != Path::new(HOME) && !self.look(folder.into()).is_ok_and(|place| place.node.is_some())
        };
        let missing: Vec<&Path> = path.ancestors().take_while(is_missing).collect();
        let make = |place: &Place<'_>| self.make_folder(place, Mode::from_bits_truncate(0o755));
        missing.into_iter().rev().try_for_each(|folder| self.give(folder, make))
    }

    pub fn put_file(&self, path: &Path, content: &[u8]) -> Result<(), Refusal> {
        let path = in_home(path)?;
        let replaced =
            self.look(path.clone()).ok().and_then(|place| place.node).filter(|n| n.is(SFlag::S_IFREG));
        let used =
            self.private.ledger().settled_bytes() - i128::from(replaced.map_or(0, |node| node.stat.st_size));
        if used + content.len() as i128 > self.private.max_bytes().into() {
            return Err(Refusal::because(Errno::ENOSPC, "it does not fit in the cell's `disk` limit"));
        }
        path.parent().into_iter().try_for_each(|folder| self.make_folders(folder))?;
        self.give(&path, |place| {
            let mode = Mode::from_bits_truncate(OutputFile::USUAL_MODE);
            let file = match (self.open(place, WRITE, mode), &place.node) {
                // An earlier file of that name may have come in read-only.
                (Err(refusal), Some(old))
                    if refusal.errno == Errno::EACCES && place.is_private() && old.is(SFlag::S_IFREG) =>
                {
                    old.set_mode(mode)?;
                    self.open(place, WRITE, mode)?
                }
                (opened, _) => opened?,
            };
            self.private.ledger().note_hosts_write(content.len() as u64);
            match file {
                OpenFile::Here(mut file) => Ok(file.write_all(content)?),
                granted => {
                    let content = content.to_owned();
                    Ok(granted.with(move |mut file| file.write_all(&content))??)
                }
            }
        })
    }

    pub fn put_folder(&self, path: &Path) -> Result<(), Refusal> {
        let path = in_home(path)?;
        path.parent().into_iter().try_for_each(|folder| self.make_folders(folder))?;
        self.give(&path, |place| match place.is(SFlag::S_IFDIR) {
            true => Ok(()),
            false => self.make_folder(place, Mode::from_bits_truncate(0o755)),
        })
    }

    pub fn put_link(&self, path: &Path, target: &Path) -> Result<(), Refusal> {
        let path = in_home(path)?;
        path.parent().into_iter().try_for_each(|folder| self.make_folders(folder))?;
        self.give(&path, |place| match place.node {
            Some(_) => self.remove(place, UnlinkatFlags::NoRemoveDir),
            None => Ok(()),
        })?;
        self.give(&path, |place| self.make_symlink(target, place))
    }

    pub fn set_mode(&self, path: &Path, mode: u32) -> Result<(), Refusal> {
        let mode = Mode::from_bits_truncate(mode & 0o777);
        self.give(&in_home(path)?, |place| Ok(self.changeable(place)?.set_mode(mode)?))
    }

    pub fn set_modified(&self, path: &Path, time: SystemTime) -> Result<(), Refusal> {
        let time = match time.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(since) => TimeSpec::from(since),
            Err(early) => {
                let (seconds, nanoseconds) = (early.duration().as_secs(), early.duration().subsec_nanos());
                let whole = 0_i64.saturating_sub_unsigned(seconds + u64::from(nanoseconds > 0));
                TimeSpec::new(whole, (-i64::from(nanoseconds)).rem_euclid(1_000_000_000))
            }
        };
        let times = [TimeSpec::UTIME_OMIT, time];
        self.give(&in_home(path)?, |place| Ok(self.changeable(place)?.set_times(times)?))
    }

    pub fn read_file(&self, path: &Path) -> Result<Vec<u8>, Refusal> {
        let read = |path: &Path| Ok(self.read_within(path, self.private.max_bytes())?.1);
        read(path).or_else(|refusal| {
            read(&self.path_behind(path.strip_prefix(HOME).unwrap_or(path)).ok_or(refusal)?)
        })
    }

    pub(super) fn read_within(&self, path: &Path, most: u64) -> Result<(Node, Vec<u8>), Refusal> {
        let place = self.look(in_home(path)?)?;
        let file = match place.existing()? {
            node if place.is_private() && node.is(SFlag::S_IFREG) => OpenFile::Here(read_own(node)?),
            node => self.open_node(node, place.kind(), OFlag::O_RDONLY)?,
        };
        let too_large = || Refusal::because(Errno::EFBIG, "it is larger than the cell's `disk` limit");
        if place.is(SFlag::S_IFREG) && place.existing()?.stat.st_size as u64 > most {
            return Err(too_large());
        }
        let mut content = Vec::new();
        let content =
            file.with(move |file| file.take(most + 1).read_to_end(&mut content).map(|_| content))??;
        if content.len() as u64 > most {
            return Err(too_large());
        }
        Ok((place.node.ok_or(Errno::ENOENT)?, content))
    }
}

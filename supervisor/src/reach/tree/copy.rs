//! Gives a forked cell files of its own in place of the original's.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{OFlag, readlinkat};
use nix::sys::stat::{Mode, SFlag};
use nix::sys::time::TimeSpec;

use super::ledger::{Kind, Spent};
use super::open::{read_own, reopen};
use super::private::PRIVATE;
use super::transfer::WRITE;
use super::walk::walk;
use super::{Key, Node, Place, Tree};
use crate::ground::error::Refusal;
use crate::ground::side_table::{OpenFile, path_to};

impl Tree<'_> {
    /// Fills this tree's private folders from another's.
    pub fn copy_private(&self, original: &Tree<'_>) -> Result<(), Refusal> {
        for (index, at) in PRIVATE.iter().enumerate() {
            let Some(folder) = original.private.made(index) else { continue };
            self.own_folder(index)?;
            let (mut copies, mut folders) = (HashMap::new(), Vec::new());
            walk(original.layout.scratch.open(folder)?, |path, node| {
                let path = Path::new(at).join(path);
                if self.stands_for_grant(&path) {
                    return Ok(());
                }
                if node.is(SFlag::S_IFDIR) {
                    folders.push((path.clone(), Mode::from_bits_truncate(node.mode()), times(node)));
                }
                self.as_host(&path, |to| self.copy_node(node, to, &mut copies))
            })?;
            // Filling a folder moves its time, and its own mode might not have allowed it.
            for (path, mode, times) in folders.into_iter().rev() {
                let place = self.look(path)?;
                place.existing()?.set_times(times).and(place.existing()?.set_mode(mode))?;
            }
        }
        Ok(())
    }

    /// `copies` has the first copy of each file that has several names.
    fn copy_node(
        &self,
        node: &Node,
        to: &Place<'_>,
        copies: &mut HashMap<Key, PathBuf>,
    ) -> Result<(), Refusal> {
        if node.is(SFlag::S_IFDIR) {
            return self.make_folder(to, Mode::S_IRWXU);
        } else if node.is(SFlag::S_IFLNK) {
            return self.make_symlink(Path::new(&readlinkat(node, "")?), to);
        } else if node.is(SFlag::S_IFSOCK) {
            return Ok(());
        }
        match copies.entry(node.key()) {
            Entry::Occupied(first) => {
                return self.link(&Place { mount: to.mount, ..self.look(first.get().clone())? }, to);
            }
            Entry::Vacant(first) if node.stat.st_nlink > 1 => drop(first.insert(to.path.clone())),
            Entry::Vacant(_) => {}
        }
        let mut copy = self.open(to, WRITE, Mode::from_bits_truncate(node.mode()))?.into_host_file()?;
        let size = io::copy(&mut read_own(node)?.take(self.private.max_bytes() + 1), &mut copy)?;
        self.private.ledger().note_hosts_write(size);
        Ok(Node::new(copy.into())?.set_times(times(node))?)
    }

    /// For a forked cell: its own open file in place of one that it shares with the original.
    pub fn counterpart(&self, original: &Tree<'_>, open: &Node, flags: OFlag) -> Result<OpenFile, Refusal> {
        let flags = flags & (OFlag::O_ACCMODE | OFlag::O_APPEND);
        if original.is_own_and_unnamed(open) {
            let kind = original.private.ledger().kind_of(open).filter(|kind| *kind == Kind::InMemory);
            let copy = self.unnamed_file(kind.unwrap_or(Kind::Copy))?.into_host_file()?;
            let (target, most) = (path_to(copy.as_fd()), self.private.max_bytes() + 1);
            self.open_node(open, Kind::Shared, OFlag::O_RDONLY)?.with(move |file| {
                io::copy(&mut file.take(most), &mut File::options().write(true).open(target)?)
            })??;
            return match self.private.ledger().is_passed_with(Spent::default()) {
                true => Err(Refusal::because(Errno::ENOSPC, "the copy does not fit in the `disk` limit")),
                false => Ok(OpenFile::Here(reopen(&copy, flags)?)),
            };
        }
        match original.locate(open) {
            Ok(place) if place.is_private() => self.open(&self.look(place.path)?, flags, Mode::empty()),
            _ => self.open_node(open, Kind::Shared, flags),
        }
    }

    /// The same for a file that it has mapped, if that has this name on the host and is in the original's own folders.
    pub fn counterpart_by_name(
        &self,
        original: &Tree<'_>,
        host: &Path,
        flags: OFlag,
    ) -> Option<Result<OpenFile, Refusal>> {
        let within =
            |(index, at)| Some(Path::new(at).join(host.strip_prefix(original.private.made(index)?).ok()?));
        let place = self.look(PRIVATE.iter().enumerate().find_map(within)?).ok()?;
        (place.is_private() && place.is(SFlag::S_IFREG)).then(|| self.open(&place, flags, Mode::empty()))
    }
}

fn times(node: &Node) -> [TimeSpec; 2] {
    [TimeSpec::new(node.stat.st_mtime, node.stat.st_mtime_nsec); 2]
}

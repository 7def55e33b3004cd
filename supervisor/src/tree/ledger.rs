//! Counts what a cell has added to the disk.
//!
//! Writes go straight to the kernel, so the ledger holds each file that the cell may still be writing and
//! reads its size. It lets go of a file once a lease shows that nothing else has it open or mapped.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::{Mode, SFlag};

use super::open::reopen;
use super::{Node, by_descriptor};
use crate::{Limits, Refusal, sys};

/// `disk` allows one name for each of these.
const BYTES_PER_NAME: u64 = 4096;
/// Files are settled in batches of this many.
const BATCH: usize = 16;

/// A device and an inode.
pub(super) type Key = (u64, u64);

#[derive(Debug)]
struct Watched {
    file: File,
    size_before: u64,
}

/// What one ledger holds, for another to count too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Spent {
    bytes: i128,
    names: i64,
}

impl std::iter::Sum for Spent {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |a, b| Self { bytes: a.bytes + b.bytes, names: a.names + b.names })
    }
}

#[derive(Debug, Default)]
pub(crate) struct Ledger {
    max_bytes: u64,
    max_watched: usize,
    watched: HashMap<Key, Watched>,
    settle_at: usize,
    /// Net growth: removing a file that was there before earns its size back.
    settled_bytes: i128,
    names: i64,
    was_passed: bool,
    /// The files written since [`start_run`](Self::start_run).
    touched: HashSet<Key>,
}

impl Ledger {
    pub fn set_limits(&mut self, limits: &Limits) {
        self.max_bytes = limits.disk;
        self.max_watched = (limits.open_files as usize).saturating_mul(limits.processes as usize) + BATCH;
    }

    pub fn max_bytes(&self) -> u64 {
        self.max_bytes
    }

    pub fn settled_bytes(&mut self) -> i128 {
        self.settle();
        self.bytes()
    }

    fn bytes(&self) -> i128 {
        let growth = |watched: &Watched| {
            i128::from(watched.file.metadata().map_or(0, |file| file.len())) - i128::from(watched.size_before)
        };
        self.settled_bytes + self.watched.values().map(growth).sum::<i128>()
    }

    pub fn is_passed(&mut self) -> bool {
        if !self.was_passed && self.bytes() > self.max_bytes.into() {
            self.settle();
            self.was_passed = self.bytes() > self.max_bytes.into();
        }
        self.was_passed
    }

    pub fn is_passed_with(&mut self, others: Spent) -> bool {
        if others != Spent::default() {
            let Spent { bytes, names } = [self.spent(), others].into_iter().sum();
            self.was_passed |=
                bytes > self.max_bytes.into() || names > self.max_bytes.div_ceil(BYTES_PER_NAME) as i64;
        }
        self.is_passed()
    }

    pub fn spent(&mut self) -> Spent {
        Spent { bytes: self.settled_bytes(), names: self.names }
    }

    pub fn take_over(&mut self, spent: Spent) {
        self.settled_bytes += spent.bytes;
        self.names += spent.names;
        self.was_passed |= self.names > self.max_bytes.div_ceil(BYTES_PER_NAME) as i64;
    }

    pub(super) fn add_name<T>(&mut self, make: impl FnOnce() -> nix::Result<T>) -> Result<T, Refusal> {
        self.was_passed |= self.names >= self.max_bytes.div_ceil(BYTES_PER_NAME) as i64;
        if self.is_passed() {
            return Err(Refusal::because(Errno::ENOSPC, "the cell has passed its `disk` limit"));
        }
        let made = make()?;
        self.names += 1;
        Ok(made)
    }

    pub(super) fn remove_name(
        &mut self,
        node: &Node,
        remove: impl FnOnce() -> nix::Result<()>,
    ) -> Result<(), Refusal> {
        // Its space comes back only when the last descriptor closes.
        if node.is(SFlag::S_IFREG) {
            self.watch(node)?;
        }
        remove()?;
        self.names -= 1;
        Ok(())
    }

    /// Makes sure that one more file can be watched.
    pub(super) fn make_room(&mut self) -> Result<(), Refusal> {
        if self.watched.len() >= self.settle_at.clamp(BATCH, self.max_watched.max(BATCH)) {
            self.settle();
        }
        if self.watched.len() >= self.max_watched {
            return Err(Refusal::because(Errno::EMFILE, "the cell has reached its `open_files` limit"));
        }
        Ok(())
    }

    pub(super) fn watch(&mut self, node: &Node) -> Result<(), Refusal> {
        if !self.is_watching(node) {
            self.make_room()?;
            // A file that cannot be read cannot be leased either, and stays watched for good.
            let by_path = |_| {
                open(&by_descriptor(node), OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty()).map(File::from)
            };
            let file = reopen(node, OFlag::O_RDONLY).or_else(by_path)?;
            self.watched.insert(node.key(), Watched { size_before: file.metadata()?.len(), file });
        }
        self.touched.insert(node.key());
        Ok(())
    }

    pub(super) fn is_watching(&self, node: &Node) -> bool {
        self.watched.contains_key(&node.key())
    }

    fn settle(&mut self) {
        let is_full = self.watched.len() >= self.max_watched;
        self.watched.retain(|key, watched| {
            let is_closed = match sys::is_open_elsewhere(watched.file.as_fd()) {
                Ok(is_open) => !is_open,
                // Another's file, or a file system without leases: held as long as there is room.
                Err(errno) => is_full && errno != Errno::EBADF,
            };
            let Some(file) = watched.file.metadata().ok().filter(|_| is_closed) else { return true };
            if file.nlink() == 0 {
                self.touched.remove(key);
            } else {
                self.settled_bytes += i128::from(file.len());
            }
            self.settled_bytes -= i128::from(watched.size_before);
            false
        });
        self.settle_at = self.watched.len() + BATCH;
    }

    pub fn start_run(&mut self) {
        self.settle();
        self.touched = self.watched.keys().copied().collect();
    }

    pub(super) fn touched(&self) -> HashSet<Key> {
        self.touched.clone()
    }
}

//! Counts what a cell has added to the disk.
//!
//! Writes go straight to the kernel, so the ledger holds each file that the cell may still be writing and
//! reads its size. It lets go of a file once nothing can write to it, or, if it has no name, keep it.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};
use std::fmt::Debug;
use std::sync::Arc;
use std::time::SystemTime;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::FileStat;

use super::authorship::{Elsewhere, Writes};
use super::holding::{Answer, Effort, Question, Use};
use super::open::reopen;
use super::{Key, Node};
use crate::ground::descriptors;
use crate::ground::error::Refusal;
use crate::ground::policy::Limits;
use crate::ground::side_table::{OpenFile, Side, SideTable};

/// `disk` allows one name for each of these.
const BYTES_PER_NAME: u64 = 4096;
/// New files wait in the host's table of descriptors until there are this many, or until the next look.
const BATCH: usize = 16;

/// What `/proc` says of the processes that could hold a ledger's files. `None` means that it cannot tell.
pub(crate) trait Holders: Debug + Send + Sync {
    fn writes(&self) -> Option<Writes>;
    /// The inodes that they have open or mapped.
    fn inodes(&self) -> Option<HashSet<u64>>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// In the cell's own folders.
    Own,
    /// On the host, where others may write to it too.
    Shared,
    /// A memfd, which counts against `memory` as well.
    InMemory,
    /// A forked cell's copy of a file that had no name.
    Copy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Touch {
    Held,
    /// Made, or emptied by an open.
    Rewritten,
}

#[derive(Clone, Copy, Debug)]
struct Size {
    length: i128,
    /// The length without holes.
    filled: i128,
}

impl From<&FileStat> for Size {
    fn from(stat: &FileStat) -> Self {
        let length = i128::from(stat.st_size);
        Self { length, filled: length.min(i128::from(stat.st_blocks) * 512) }
    }
}

#[derive(Debug)]
struct Watched {
    /// Only a path descriptor, whose closing releases no lock.
    file: OpenFile,
    kind: Kind,
    before: Size,
    now: Size,
    /// A write changes this even if it finds no room.
    modified: (i64, i64),
    elsewhere_before: Elsewhere,
    /// The growth that the cell answers for.
    charged: i128,
    is_unnamed: bool,
    /// Has clones while a request is acting on the file.
    pin: Pin,
}

/// Keeps a file on the ledger, though it may look closed.
pub(super) type Pin = Arc<()>;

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
    side: Arc<SideTable>,
    holders: Option<Box<dyn Holders>>,
    max_bytes: u64,
    max_watched: usize,
    watched: HashMap<Key, Watched>,
    /// Net growth: removing a file that was there before earns its size back.
    settled_bytes: i128,
    /// The same for the filled bytes of the cell's own folders, less what the host put there.
    settled_at_home: i128,
    /// No more than the count at the last look. `None` until the cell has had a shared file.
    elsewhere: Option<Elsewhere>,
    has_uncounted_pages: bool,
    /// The length of the longest file on the host, as each was when it came on the ledger.
    largest_shared: u64,
    /// The length of the longest file on a disk that was found written to since [`take_written`](Self::take_written).
    written: Option<u64>,
    names: i64,
    was_passed: bool,
    /// What a cell holds that was recovered while past its limit, until it is within it again. It never grows.
    excess: Option<Spent>,
    /// Whether it has added to that excess, and so may open no more files to change them in place.
    has_overshot_twice: bool,
    /// The cell's own files that it could have written since [`take_touched`](Self::take_touched).
    touched: HashMap<Key, Touch>,
    /// Whether it has changed a name, a mode or a time since then.
    has_changed: bool,
    changed_at: Option<SystemTime>,
}

impl Ledger {
    pub(super) fn new(side: Arc<SideTable>, holders: Box<dyn Holders>) -> Self {
        Self { side, holders: Some(holders), ..Self::default() }
    }

    /// For a recovered cell, which answers for all that its earlier process wrote.
    pub fn pass_on(&mut self, holders: Box<dyn Holders>) {
        self.has_overshot_twice = self.has_excess() && (self.was_passed || self.has_overshot_twice);
        (self.holders, self.was_passed) = (Some(holders), false);
        self.excess = Some(self.spent());
        self.lower_excess();
    }

    pub fn has_excess(&self) -> bool {
        self.excess.is_some()
    }

    /// If so, the cell may go on only without its open files, or each recovery would let it overshoot once more.
    pub fn has_added_to_excess(&self) -> bool {
        self.was_passed && self.has_excess()
    }

    /// When a change to a file was last seen, if the cell may still have one open for writing.
    pub fn changed_at(&self) -> Option<SystemTime> {
        self.changed_at.filter(|_| !self.watched.is_empty())
    }

    /// The most that the cell may hold just now.
    fn most(&self) -> Spent {
        let excess = self.excess.unwrap_or_default();
        Spent { bytes: excess.bytes.max(self.max_bytes.into()), names: excess.names.max(self.max_names()) }
    }

    fn lower_excess(&mut self) {
        let lowered =
            |was: Spent| Spent { bytes: was.bytes.min(self.bytes()), names: was.names.min(self.names) };
        let is_over = |now: &Spent| now.bytes > self.max_bytes.into() || now.names > self.max_names();
        self.excess = self.excess.map(lowered).filter(is_over);
    }

    /// A database whose journal has filled the disk can get the room back only by changing its files in place.
    pub(super) fn check_may_write(&mut self, is_in_place: bool) -> Result<(), Refusal> {
        if is_in_place && !self.has_overshot_twice { Ok(()) } else { self.check_no_excess() }
    }

    pub(super) fn check_no_excess(&mut self) -> Result<(), Refusal> {
        if self.excess.is_some() && self.look(Effort::Thorough) {
            self.is_passed_with(Spent::default());
        }
        let why = "the cell is still past its `disk` limit; remove files to make room";
        self.excess.map_or(Ok(()), |_| Err(Refusal::because(Errno::ENOSPC, why)))
    }

    pub fn set_limits(&mut self, limits: &Limits) {
        self.max_bytes = limits.disk;
        self.max_watched = (limits.open_files as usize).saturating_mul(limits.processes as usize) + BATCH;
    }

    pub fn max_bytes(&self) -> u64 {
        self.max_bytes
    }

    pub fn largest_shared(&self) -> u64 {
        self.largest_shared
    }

    pub fn take_written(&mut self) -> Option<u64> {
        self.written.take()
    }

    fn max_names(&self) -> i64 {
        self.max_bytes.div_ceil(BYTES_PER_NAME) as i64
    }

    /// As of the last look.
    fn bytes(&self) -> i128 {
        self.settled_bytes + self.watched.values().map(|watched| watched.charged).sum::<i128>()
    }

    pub fn settled_bytes(&mut self) -> i128 {
        self.look(Effort::Thorough);
        self.bytes()
    }

    /// What the cell's memfds held at the last look, or now and with the closed ones left out.
    pub fn bytes_in_memory(&mut self, afresh: bool) -> u64 {
        let in_memory = |watched: &&Watched| watched.kind == Kind::InMemory;
        if afresh && self.watched.values().any(|watched| in_memory(&watched)) {
            self.look(Effort::Thorough);
        }
        self.watched.values().filter(in_memory).map(|watched| watched.now.filled as u64).sum()
    }

    /// Sizes are not read at one instant, so it takes two looks in a row to find the limit passed.
    pub fn is_passed_with(&mut self, others: Spent) -> bool {
        let most = self.most();
        let is_over =
            |ledger: &mut Self, effort| ledger.look(effort) && ledger.bytes() + others.bytes > most.bytes;
        self.was_passed = self.was_passed
            || self.names + others.names > most.names
            || is_over(self, Effort::Usual) && is_over(self, Effort::Thorough);
        if !self.was_passed {
            self.lower_excess();
        }
        self.was_passed
    }

    pub fn spent(&mut self) -> Spent {
        Spent { bytes: self.settled_bytes(), names: self.names }
    }

    /// What the cell has removed beyond all that it has added, which it then no longer has to its credit.
    pub(super) fn take_freed(&mut self) -> Spent {
        let freed =
            Spent { bytes: self.settled_bytes.min(0).max(self.bytes().min(0)), names: self.names.min(0) };
        self.take_over(Spent { bytes: -freed.bytes, names: -freed.names });
        freed
    }

    pub fn take_over(&mut self, spent: Spent) {
        self.settled_bytes += spent.bytes;
        self.names += spent.names;
    }

    pub(super) fn check_room_for_name(&mut self) -> Result<(), Refusal> {
        self.check_no_excess()?;
        self.was_passed |= self.names >= self.max_names();
        match self.was_passed {
            true => Err(Refusal::because(Errno::ENOSPC, "the cell has passed its `disk` limit")),
            false => Ok(()),
        }
    }

    pub(super) fn add_name(&mut self) {
        self.names += 1;
    }

    pub(super) fn remove_name(&mut self, node: &Node) {
        self.names -= 1;
        // NFS gives a file a hidden name for as long as it is held.
        if let Some(watched) = self.watched.get_mut(&node.key()).filter(|w| w.kind == Kind::Shared) {
            watched.is_unnamed |= node.stat.st_nlink == 1 && node.is_on_network();
        }
    }

    /// The host wrote these bytes to the cell's own folders, so they are not among the cell's writes.
    pub(super) fn note_hosts_write(&mut self, bytes: u64) {
        self.settled_at_home -= i128::from(bytes);
    }

    /// Makes sure that one more file can be watched.
    pub(super) fn make_room(&mut self) -> Result<(), Refusal> {
        let new = self.watched.values().filter(|watched| matches!(watched.file, OpenFile::Here(_)));
        if new.count() >= BATCH {
            self.is_passed_with(Spent::default());
        }
        if self.watched.len() >= self.max_watched && self.look(Effort::Utmost) {
            self.is_passed_with(Spent::default());
        }
        if self.watched.len() >= self.max_watched {
            return Err(Refusal::because(Errno::EMFILE, "the cell has reached its `open_files` limit"));
        }
        Ok(())
    }

    pub(super) fn pin(&self, node: &Node) -> Option<Pin> {
        Some(self.watched.get(&node.key())?.pin.clone())
    }

    /// `node` has a descriptor of its own, and a size that was read while the cell was not writing to it.
    pub(super) fn watch(&mut self, node: Node, kind: Kind, pages_are_counted: bool) -> Pin {
        self.has_uncounted_pages |= !pages_are_counted && matches!(kind, Kind::Own | Kind::Shared);
        if kind == Kind::Shared && self.watched.is_empty() {
            // With no file to look at, the count has not been kept up.
            self.elsewhere.get_or_insert_default();
            self.charge(self.holders.as_ref().and_then(|holders| holders.writes()), None);
        } else if kind == Kind::Shared && self.elsewhere.is_none() {
            self.elsewhere = Some(Elsewhere::default());
            self.look(Effort::Usual);
        }
        let (key, size, is_crowded) =
            (node.key(), Size::from(&node.stat), descriptors::check_room(&node).is_err());
        let modified = (node.stat.st_mtime, node.stat.st_mtime_nsec);
        let watched = Watched {
            file: OpenFile::Here(node.fd.into()),
            kind,
            before: size,
            now: size,
            modified,
            elsewhere_before: self.elsewhere.unwrap_or_default(),
            charged: 0,
            is_unnamed: false,
            pin: Pin::default(),
        };
        if kind == Kind::Own {
            self.touched.entry(key).or_insert(Touch::Held);
        } else if kind == Kind::Shared {
            self.largest_shared = self.largest_shared.max(size.length as u64);
        }
        let pin = self.watched.entry(key).or_insert(watched).pin.clone();
        if is_crowded {
            self.look(Effort::Usual);
        }
        pin
    }

    pub(super) fn kind_of(&self, node: &Node) -> Option<Kind> {
        self.watched.get(&node.key()).map(|watched| watched.kind)
    }

    /// Reads all sizes and lets go of what it can. It fails while the side table is stuck.
    fn look(&mut self, effort: Effort) -> bool {
        if self.watched.is_empty() {
            return true;
        }
        let writes = |ledger: &Self| ledger.elsewhere.and(ledger.holders.as_ref()).and_then(|h| h.writes());
        let (writes_before, tries_all) =
            (writes(self), effort > Effort::Usual || self.watched.len() <= 2 * BATCH);
        let questions: Vec<Question> = (self.watched.iter())
            .map(|(key, watched)| {
                let is_new = matches!(watched.file, OpenFile::Here(_));
                let tries = (is_new || tries_all) && Arc::strong_count(&watched.pin) == 1;
                let (path, is_unnamed) = (watched.file.path(), watched.is_unnamed);
                Question { key: *key, path, is_new, is_unnamed, effort: tries.then_some(effort) }
            })
            .collect();
        let ask =
            move |side: &mut Side<'_>| questions.iter().filter_map(|q| q.answer(side)).collect::<Vec<_>>();
        let Ok(answers) = self.side.run_unless_stuck(ask) else { return false };
        let mut uses = Vec::new();
        for Answer { key, stat, moved, found } in answers {
            let Some(watched) = self.watched.get_mut(&key) else { continue };
            let (modified, growth) =
                ((stat.st_mtime, stat.st_mtime_nsec), i128::from(stat.st_size) - watched.now.length);
            let is_modified = std::mem::replace(&mut watched.modified, modified) != modified;
            if is_modified || growth != 0 || moved.is_some() || found == Use::Closed {
                self.changed_at = Some(SystemTime::now());
            }
            if watched.kind != Kind::InMemory && (growth > 0 || growth == 0 && is_modified) {
                self.written = self.written.max(Some(stat.st_size as u64));
            }
            (watched.now, watched.is_unnamed) = (Size::from(&stat), watched.is_unnamed || stat.st_nlink == 0);
            if let Some(moved) = moved {
                watched.file = moved;
            }
            uses.push((key, found));
        }
        self.charge(writes_before, writes(self));
        self.release(uses, effort);
        true
    }

    /// The writes were counted before and after the sizes were read.
    fn charge(&mut self, before: Option<Writes>, after: Option<Writes>) {
        let own = self.watched.values().filter(|watched| watched.kind == Kind::Own);
        let at_home = self.settled_at_home + own.map(|own| own.now.filled - own.before.filled).sum::<i128>();
        let count = |writes| Elsewhere::new(writes, at_home, !self.has_uncounted_pages);
        let (least, most) = (before.map(count), after.map(count));
        for watched in self.watched.values_mut() {
            let growth = watched.now.length - watched.before.length;
            let new_holes = (growth - (watched.now.filled - watched.before.filled)).max(0);
            let bound = most
                .filter(|_| watched.kind == Kind::Shared)
                .map(|most| most.since(watched.elsewhere_before));
            watched.charged = bound.map_or(growth, |bound| growth.min(bound + new_holes));
        }
        self.elsewhere = least.or(self.elsewhere);
    }

    fn release(&mut self, uses: Vec<(Key, Use)>, effort: Effort) {
        let inodes = LazyCell::new(|| self.holders.as_ref()?.inodes());
        for (key, found) in uses {
            let is_unnamed = self.watched[&key].is_unnamed;
            let is_closed = match found {
                Use::Open => false,
                Use::Closed => true,
                Use::Unknown if !is_unnamed && effort < Effort::Utmost => false,
                Use::Unknown | Use::MayBeMapped => inodes.as_ref().is_some_and(|held| !held.contains(&key.1)),
            };
            let Some(watched) = is_closed.then(|| self.watched.remove(&key)).flatten() else { continue };
            self.settled_bytes += if is_unnamed { -watched.before.length } else { watched.charged };
            if watched.kind == Kind::Own {
                self.settled_at_home +=
                    if is_unnamed { 0 } else { watched.now.filled } - watched.before.filled;
            }
            if is_unnamed {
                self.touched.remove(&key);
            }
            // A mapping that is on the move can hide from `/proc`. A semaphore's one page is left alone.
            if found == Use::MayBeMapped && watched.kind == Kind::Own && watched.now.length > 4096 {
                let empty = move |_: &mut Side<'_>| {
                    let node = Node::reached(&watched.file.path()).ok().filter(|node| node.key() == key)?;
                    let _ = node.set_mode(nix::sys::stat::Mode::S_IRWXU);
                    reopen(&node, OFlag::O_WRONLY | OFlag::O_TRUNC).ok().map(drop)
                };
                let _ = self.side.run_unless_stuck(empty);
            }
        }
    }

    pub(super) fn start_run(&mut self) {
        self.look(Effort::Utmost);
    }

    pub(super) fn note_change(&mut self) {
        (self.has_changed, self.changed_at) = (true, Some(SystemTime::now()));
    }

    pub(super) fn note_rewritten(&mut self, key: Key) {
        self.touched.entry(key).and_modify(|touch| *touch = Touch::Rewritten);
    }

    pub(super) fn is_untouched(&self) -> bool {
        self.touched.is_empty() && !self.has_changed
    }

    /// Those that can still be written stay on the list. Where a lease does not see mappings, `/proc` is asked.
    pub(super) fn take_touched(&mut self, mappings_are_hidden: bool) -> HashMap<Key, Touch> {
        let inodes = LazyCell::new(|| self.holders.as_ref()?.inodes());
        let is_held = |key: &&Key| {
            self.watched.contains_key(*key)
                || mappings_are_hidden && inodes.as_ref().is_none_or(|held| held.contains(&key.1))
        };
        let held = self.touched.keys().filter(is_held).map(|key| (*key, Touch::Held)).collect();
        self.has_changed = false;
        std::mem::replace(&mut self.touched, held)
    }
}

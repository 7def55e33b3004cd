//! Keeps the old memory of a copy from writing to a file that has moved on without it.
//!
//! Each descriptor stays as it is, moves to the end of a log, or is replaced by one that can neither read nor write.
//! A file that was locked is judged together with its journals, since a database is several files.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::fcntl::{OFlag, open};
use nix::sys::stat::{FileStat, Mode};
use nix::sys::time::TimeSpec;

use super::Cell;
use super::copying::Held;
use super::repairs::Orders;
use crate::ground::descriptors::sealed;
use crate::ground::side_table::path_to;
use crate::reach::tree::Node;
use crate::tenant::held::{Lock, Mapping};
use crate::tenant::{Stale, Tenant, belongs_to};

/// An empty replacement would pass for a journal with nothing to roll back, which its owner then removes.
const REPLACEMENT_SIZE: u64 = 8192;
/// How much of each end of a file shows whether it is text.
const SAMPLE: u64 = 256;
/// The lowest byte that text has.
const BELL: u8 = 7;
const SQLITE_HEADER: &[u8] = b"SQLite format 3\0";
/// The byte of `NAME-shm` that a connection keeps locked between transactions.
const SQLITE_IDLE_LOCK: i64 = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    /// The original goes on, and shares only granted files.
    Fork,
    /// The original has died. What it changed after it was copied has this time or a later one.
    Recovery { copied_at: TimeSpec },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repair {
    /// Writing goes on after the lines that were added.
    MovedToEnd,
    Replaced {
        was_locked: bool,
    },
}

pub(super) struct Mended {
    pub fd: i32,
    /// In the cell's tree. `None` if the file has no name.
    pub path: Option<PathBuf>,
    pub repair: Repair,
}

/// A descriptor and its file, as they are now.
struct Found<'a> {
    held: &'a Held,
    now: FileStat,
    host_path: PathBuf,
    has_lost_lock: bool,
}

impl Cell {
    /// For a copy that waits for its orders. This ends them.
    pub(super) fn mend_files(
        &self,
        files: &[Held],
        occasion: Occasion,
        orders: Orders<'_>,
    ) -> io::Result<Vec<Mended>> {
        let tenant = &*self.tenant;
        // The locks come first, so that nobody else changes a file after it was judged.
        let mut taken = HashSet::new();
        let found = files.iter().map(|held| Found::with_locks(tenant, held, &orders, &mut taken));
        let found = found.collect::<io::Result<Vec<_>>>()?;
        let may_write = found.iter().any(|one| one.held.descriptor.writes());
        let mut mappings = if may_write { Mapping::all_of(tenant.pid())? } else { Vec::new() };
        mappings.retain(Mapping::writes_to_file);
        let judge = Judge { tenant, occasion, found: &found, mappings: &mappings };
        let repairs = judge.repairs();
        let (mut mended, mut stale) = (Vec::new(), Vec::new());
        for (one, repair) in found.iter().zip(repairs).filter_map(|(one, repair)| Some((one, repair?))) {
            let (fd, path) = (one.held.fd, one.path_in(tenant));
            match repair {
                Repair::MovedToEnd => orders.seek(fd, one.now.st_size as u64)?,
                Repair::Replaced { was_locked } => {
                    let inode = one.replace(was_locked, &mappings, &orders)?;
                    stale.push(Stale { fd, inode, path: path.clone().unwrap_or_default(), was_locked });
                }
            }
            mended.push(Mended { fd, path, repair });
        }
        tenant.add_stale(stale);
        orders.finish(self.session.has_lost_tasks).map(|()| mended)
    }
}

impl<'a> Found<'a> {
    /// Has the copy take the locks that its original had. Duplicates of one descriptor all list the same ones.
    fn with_locks(
        tenant: &Tenant,
        held: &'a Held,
        orders: &Orders<'_>,
        taken: &mut HashSet<(u64, Lock)>,
    ) -> io::Result<Self> {
        let mut has_lost_lock = false;
        for lock in held.descriptor.locks.iter().filter(|lock| taken.insert((held.stat.st_ino, **lock))) {
            has_lost_lock |= !orders.lock(held.fd, *lock)?;
        }
        let node = Node::held_by(tenant.pid(), held.fd)?;
        let host_path = fs::read_link(path_to(node.as_fd()))?;
        let named = host_path.to_str().and_then(|path| path.strip_suffix(" (deleted)"));
        let named = named.filter(|_| node.stat.st_nlink == 0).map(PathBuf::from);
        Ok(Self { held, now: node.stat, host_path: named.unwrap_or(host_path), has_lost_lock })
    }

    fn path_in(&self, tenant: &Tenant) -> Option<PathBuf> {
        tenant.tree().path_of(&self.host_path).filter(|_| self.held.stat.st_nlink > 0)
    }

    fn is_same_file(&self, other: &Self) -> bool {
        (self.now.st_dev, self.now.st_ino) == (other.now.st_dev, other.now.st_ino)
    }

    fn locks(&self) -> &[Lock] {
        &self.held.descriptor.locks
    }

    fn has_lost_name(&self) -> bool {
        self.now.st_nlink < self.held.stat.st_nlink
    }

    fn has_changed(&self, copied_at: TimeSpec) -> bool {
        let marks = |stat: &FileStat| (stat.st_ctime, stat.st_ctime_nsec, stat.st_size);
        marks(&self.now) != marks(&self.held.stat)
            || is_since(self.now.st_ctime, self.now.st_ctime_nsec, copied_at)
    }

    /// Whether a journal has been made or changed beside it, which the copy may not have open.
    fn has_newer_journal(&self, copied_at: TimeSpec) -> bool {
        let Some(Ok(entries)) = self.host_path.parent().map(fs::read_dir) else { return false };
        let journals = entries.flatten().filter(|entry| belongs_to(&entry.path(), &self.host_path));
        journals
            .filter_map(|entry| entry.metadata().ok())
            .any(|one| is_since(one.ctime(), one.ctime_nsec(), copied_at))
    }

    fn read(&self, tenant: &Tenant, at: u64, length: u64) -> Option<Vec<u8>> {
        let node = Node::held_by(tenant.pid(), self.held.fd).ok()?;
        let file = tenant.tree().open_again(&node, OFlag::O_RDONLY).ok()?;
        let mut bytes = vec![0; length as usize];
        file.with(move |file| file.read_exact_at(&mut bytes, at).map(|()| bytes)).ok()?.ok()
    }

    fn is_sqlite(&self, tenant: &Tenant) -> bool {
        self.read(tenant, 0, SQLITE_HEADER.len() as u64).is_some_and(|header| header == SQLITE_HEADER)
    }

    /// Whether it is text that was being written at its end, and has only gained whole lines.
    fn has_gained_lines(&self, tenant: &Tenant) -> bool {
        // An archive can end in a member that is text, but it begins with a header that is not.
        let is_lines = |size: u64| {
            let ends = [0, size.saturating_sub(SAMPLE)].map(|at| self.read(tenant, at, size.min(SAMPLE)));
            let [Some(head), Some(tail)] = ends else { return false };
            size == 0 || tail.ends_with(b"\n") && head.iter().chain(&tail).all(|byte| *byte >= BELL)
        };
        let (descriptor, before, now) =
            (&self.held.descriptor, self.held.stat.st_size as u64, self.now.st_size as u64);
        let is_at_end =
            descriptor.flags.contains(OFlag::O_APPEND) || descriptor.position == before && now >= before;
        is_at_end && !self.has_lost_name() && is_lines(before.min(now)) && is_lines(now)
    }

    /// Gives the inode of the replacement.
    fn replace(&self, was_locked: bool, mappings: &[Mapping], orders: &Orders<'_>) -> io::Result<u64> {
        let content = sealed(io::repeat(0).take(REPLACEMENT_SIZE))?;
        // Linux takes both access bits together to mean neither.
        let file =
            File::from(open(&path_to(content.as_fd()), OFlag::O_ACCMODE | OFlag::O_CLOEXEC, Mode::empty())?);
        orders.replace(self.held.fd, &file)?;
        orders.seek(self.held.fd, self.held.descriptor.position)?;
        for mapping in mappings.iter().filter(|mapping| mapping.inode == self.now.st_ino) {
            // A database writes to its shared index even as it gives up, and learns of its error from the descriptor.
            match was_locked {
                true => orders.remap(&Mapping { is_shared: false, ..mapping.clone() }, None, 0)?,
                false => orders.forbid_writing(mapping)?,
            }
        }
        Ok(file.metadata()?.ino())
    }
}

fn is_since(seconds: i64, nanoseconds: i64, moment: TimeSpec) -> bool {
    // Some file systems keep times only to one or two seconds.
    if nanoseconds == 0 {
        seconds + 2 > moment.tv_sec()
    } else {
        TimeSpec::new(seconds, nanoseconds) >= moment
    }
}

struct Judge<'a> {
    tenant: &'a Tenant,
    occasion: Occasion,
    found: &'a [Found<'a>],
    /// Those that write to a file.
    mappings: &'a [Mapping],
}

impl Judge<'_> {
    /// One for each descriptor.
    fn repairs(&self) -> Vec<Option<Repair>> {
        let is_database = |one: &&Found<'_>| {
            !one.locks().is_empty() || one.held.descriptor.writes() && one.is_sqlite(self.tenant)
        };
        let databases: Vec<&Found<'_>> = self.found.iter().filter(is_database).collect();
        let is_journal =
            |one: &Found<'_>| databases.iter().any(|other| belongs_to(&one.host_path, &other.host_path));
        let mains = databases.iter().filter(|one| !is_journal(one));
        let mains: Vec<(&Found<'_>, bool)> =
            mains.map(|main| (*main, self.is_database_stale(main))).collect();
        let judge = |one: &Found<'_>| match mains.iter().find(|(main, _)| is_part_of(one, main)) {
            Some((_, is_stale)) => is_stale.then_some(Repair::Replaced { was_locked: true }),
            None if one.held.descriptor.writes() => self.judge_plain_file(one),
            None => None,
        };
        self.found.iter().map(judge).collect()
    }

    fn is_database_stale(&self, main: &Found<'_>) -> bool {
        let parts: Vec<&Found<'_>> = self.found.iter().filter(|one| is_part_of(one, main)).collect();
        if parts.iter().any(|part| part.has_lost_lock) {
            return true;
        }
        let Occasion::Recovery { copied_at } = self.occasion else { return false };
        let has_changed =
            parts.iter().any(|part| part.has_changed(copied_at)) || main.has_newer_journal(copied_at);
        has_changed && !(main.is_sqlite(self.tenant) && is_between_transactions(main, &parts))
    }

    fn judge_plain_file(&self, one: &Found<'_>) -> Option<Repair> {
        // A mapping shows the file as it is, for as long as the file reaches that far.
        let is_mapped = self.mappings.iter().any(|mapping| mapping.inode == one.now.st_ino);
        let is_right = match self.occasion {
            Occasion::Fork => {
                let is_granted =
                    (one.now.st_dev, one.now.st_ino) == (one.held.stat.st_dev, one.held.stat.st_ino);
                !is_granted || is_mapped || one.held.descriptor.flags.contains(OFlag::O_APPEND)
            }
            Occasion::Recovery { .. } if is_mapped => {
                !one.has_lost_name() && one.now.st_size >= one.held.stat.st_size
            }
            Occasion::Recovery { copied_at } if one.has_changed(copied_at) => {
                let has_room = !self.tenant.private.ledger().has_excess();
                let is_output = [libc::STDOUT_FILENO, libc::STDERR_FILENO].contains(&one.held.fd);
                if is_output || has_room && one.has_gained_lines(self.tenant) {
                    return Some(Repair::MovedToEnd);
                }
                false
            }
            Occasion::Recovery { .. } => true,
        };
        (!is_right).then_some(Repair::Replaced { was_locked: false })
    }
}

fn is_part_of(one: &Found<'_>, main: &Found<'_>) -> bool {
    one.is_same_file(main) || belongs_to(&one.host_path, &main.host_path)
}

/// SQLite checks all that it remembers whenever a transaction begins, as it must for other processes.
fn is_between_transactions(main: &Found<'_>, parts: &[&Found<'_>]) -> bool {
    let is_index = |path: &Path| path.to_string_lossy().ends_with("-shm");
    let has_index = parts.iter().any(|part| is_index(&part.host_path));
    let is_idle = |part: &&Found<'_>| match is_index(&part.host_path) {
        true => part.locks().iter().all(|lock| (lock.start, lock.length) == (SQLITE_IDLE_LOCK, 1)),
        false => has_index || part.locks().is_empty() && part.is_same_file(main),
    };
    let is_writing = |part: &&Found<'_>| part.locks().iter().any(|lock| lock.is_exclusive);
    parts.iter().all(is_idle) && !parts.iter().any(|part| is_writing(part) || part.has_lost_name())
}

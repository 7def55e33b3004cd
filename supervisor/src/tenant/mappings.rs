//! Shared anonymous mappings. Each counts in full while any part is mapped, for its pages can outlive every
//! trace in a process's status.

use std::collections::{HashMap, HashSet};

use nix::unistd::Pid;

use super::pending::Pending;
use super::procfs;

const MAX_MAPPINGS: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Mappings {
    /// By inode.
    sizes: HashMap<u64, u64>,
    /// Calls that were let through, whose mappings have not been seen.
    asked: Vec<(Pending, u64)>,
    /// Stands for the size of one that was hidden for a while.
    largest: u64,
}

impl Mappings {
    /// For a forked cell.
    pub fn inherit(&mut self, original: &Self) {
        self.sizes.clone_from(&original.sizes);
        self.largest = original.largest;
    }

    pub fn total(&self) -> u64 {
        self.sizes.values().sum()
    }

    pub fn is_full(&self) -> bool {
        self.sizes.len() + self.asked.len() >= MAX_MAPPINGS
    }

    pub fn is_waiting(&self) -> bool {
        !self.asked.is_empty()
    }

    pub fn expect(&mut self, caller: Pid, size: u64) {
        self.largest = self.largest.max(size);
        self.asked.push((Pending::new(caller, &["mmap"]), size));
    }

    /// A thread that asks has finished its own last call.
    pub fn hear_from(&mut self, asking: Pid) {
        self.asked.iter_mut().for_each(|(pending, _)| pending.hear_from(asking));
    }

    /// Gives new mappings their sizes, and forgets those that are gone unless a process may have been missed.
    pub(super) fn update(&mut self, group: Pid, threads: &[Pid], is_incomplete: bool) {
        if self.largest == 0 {
            return;
        }
        let finished: Vec<bool> = self.asked.iter_mut().map(|(call, _)| call.has_finished(group)).collect();
        let Some(mapped) = procfs::in_all(threads, procfs::shared_memory) else { return };
        let new: HashSet<u64> =
            mapped.iter().filter(|inode| !self.sizes.contains_key(inode)).copied().collect();
        // With several calls under way there is no telling which made which.
        let size = self.asked.iter().map(|(_, size)| *size).max().unwrap_or(self.largest);
        self.sizes.extend(new.iter().map(|inode| (*inode, size)));
        let (mut finished, are_all_seen) = (finished.into_iter(), new.len() >= self.asked.len());
        self.asked.retain(|_| !(finished.next() == Some(true) && !is_incomplete || are_all_seen));
        self.sizes.retain(|inode, _| is_incomplete || mapped.contains(inode));
    }
}

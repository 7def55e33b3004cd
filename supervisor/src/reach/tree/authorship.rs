//! Bounds what a cell can have added to a file that others write too, by the kernel's count of its writes.

use std::os::fd::AsFd;

use nix::sys::statfs::{BTRFS_SUPER_MAGIC, EXT4_SUPER_MAGIC, FsType, XFS_SUPER_MAGIC, fstatfs};

/// Here the kernel counts each page that a process dirties, whether by a call or through a mapping.
const COUNTING: [FsType; 3] = [EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC];

pub(super) fn counts_pages(file: impl AsFd) -> bool {
    fstatfs(file).is_ok_and(|system| COUNTING.contains(&system.filesystem_type()))
}

/// What a process has written, to anything, since it was made.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Writes {
    pub bytes: u64,
    pub calls: u64,
    pub dirtied_bytes: u64,
    pub faults: u64,
    pub page_size: u64,
}

/// What a cell has written that is not in its own folders now, by two counts. Only a difference has meaning.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Elsewhere([i128; 2]);

impl Elsewhere {
    /// `at_home` is what the cell itself has put in its own folders, less what it has taken away.
    pub fn new(writes: Writes, at_home: i128, pages_are_counted: bool) -> Self {
        // Without that count: a call can reach into two pages beyond its bytes, and a fault can fill one.
        let guessed =
            i128::from(writes.bytes) + i128::from(writes.page_size * (2 * writes.calls + writes.faults));
        let paged = i128::from(writes.dirtied_bytes).max(if pages_are_counted { 0 } else { guessed });
        Self([i128::from(writes.bytes) - at_home, paged - at_home])
    }

    pub fn since(self, earlier: Self) -> i128 {
        (self.0[0] - earlier.0[0]).max(self.0[1] - earlier.0[1]).max(0)
    }
}

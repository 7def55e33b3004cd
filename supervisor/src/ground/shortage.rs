//! What the host can run short of. Cells share these, and one that gives something back can hide the shortage from
//! another, so each sighting is counted for the whole process.

use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::errno::Errno;
use nix::fcntl::{OFlag, openat};
use nix::sys::stat::Mode;
use nix::sys::statvfs::fstatvfs;

/// File systems take blocks in batches, so a write can fail while a large one still shows this many bytes as free.
const SLACK: u64 = 4 << 20;

static SIGHTINGS: [AtomicU64; 4] = [const { AtomicU64::new(0) }; 4];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shortage {
    /// Blocks or inodes for files.
    Room,
    Descriptors,
    /// Places in a cell's own table of descriptors, which is the host's trouble only if the host's limit has set its size.
    CellsDescriptors,
    /// Threads and processes.
    Tasks,
}

impl Shortage {
    /// Only for what the supervisor has seen for itself, since a cell can pretend.
    pub fn note(self) {
        SIGHTINGS[self as usize].fetch_add(1, Ordering::Relaxed);
    }
}

/// For the error of handing a descriptor to a cell.
pub(crate) fn note_if_cell_is_full(errno: &Errno) {
    if *errno == Errno::EMFILE {
        Shortage::CellsDescriptors.note();
    }
}

/// Whether a folder's file system is so full that a write could fail, which counts as a sighting.
pub(crate) fn look_if_full(folder: impl AsFd) -> bool {
    let is_full = fstatvfs(folder).is_ok_and(|found| {
        let [free, all] = [found.blocks_available(), found.blocks()];
        free.saturating_mul(found.fragment_size()) < SLACK && free < all / 64
    });
    if is_full {
        Shortage::Room.note();
    }
    is_full
}

/// A user's quota does not show in the free space, so this writes a block to a file that has no name.
pub(crate) fn look_if_past_quota(folder: impl AsFd) {
    let file = openat(folder, ".", OFlag::O_TMPFILE | OFlag::O_WRONLY | OFlag::O_CLOEXEC, Mode::S_IWUSR);
    if file.and_then(|file| nix::unistd::write(file, &[0; 4096])) == Err(Errno::EDQUOT) {
        Shortage::Room.note();
    }
}

/// The counts at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sightings([u64; 4]);

impl Sightings {
    pub fn now() -> Self {
        Self(SIGHTINGS.each_ref().map(|count| count.load(Ordering::Relaxed)))
    }

    pub fn is_seen_since(self, shortage: Shortage) -> bool {
        Self::now().0[shortage as usize] != self.0[shortage as usize]
    }
}

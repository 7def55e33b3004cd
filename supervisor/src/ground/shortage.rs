//! What the host can run short of. Cells share these, and one that gives something back can hide the shortage from
//! another, so each sighting is counted for the whole process.

use std::sync::atomic::{AtomicU64, Ordering};

static SIGHTINGS: [AtomicU64; 3] = [const { AtomicU64::new(0) }; 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shortage {
    /// Blocks or inodes for files.
    Room,
    Descriptors,
    /// Threads and processes.
    Tasks,
}

impl Shortage {
    /// Only for what the supervisor has seen for itself, since a cell can pretend.
    pub fn note(self) {
        SIGHTINGS[self as usize].fetch_add(1, Ordering::Relaxed);
    }
}

/// The counts at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sightings([u64; 3]);

impl Sightings {
    pub fn now() -> Self {
        Self(SIGHTINGS.each_ref().map(|count| count.load(Ordering::Relaxed)))
    }

    pub fn is_seen_since(self, shortage: Shortage) -> bool {
        Self::now().0[shortage as usize] != self.0[shortage as usize]
    }
}

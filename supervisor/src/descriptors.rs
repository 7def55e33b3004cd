//! The host's table of descriptors, whose last numbers the library leaves alone.

use std::os::fd::{AsFd, AsRawFd};

use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit};

/// The most that is left to the host, and to requests that are under way.
const RESERVE: u64 = 128;

fn limit() -> u64 {
    getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft)
}

/// Whether a new descriptor may be kept. The kernel gives out the lowest free number.
pub(crate) fn check_room(newest: impl AsFd) -> nix::Result<()> {
    let (number, limit) = (u64::from(newest.as_fd().as_raw_fd().unsigned_abs()), limit());
    if number < limit - RESERVE.min(limit / 8) { Ok(()) } else { Err(Errno::EMFILE) }
}

/// Names the limit behind the supervisor's own `EMFILE`.
pub(crate) fn hosts_limit() -> String {
    format!("the host's limit of {} open files (`ulimit -n`)", limit())
}

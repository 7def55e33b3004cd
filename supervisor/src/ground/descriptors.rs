//! Descriptors: the room that is left to the host, waiting on one, and a file in memory.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::stat::{Mode, fchmod};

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

/// Rounds up, so that a wait never ends just before its deadline.
pub(crate) fn timeout(duration: Duration) -> PollTimeout {
    PollTimeout::try_from(duration.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX)
}

/// Whether the descriptor became ready in time.
pub(crate) fn wait_until(fd: BorrowedFd<'_>, events: PollFlags, deadline: Instant) -> bool {
    loop {
        let left = deadline.saturating_duration_since(Instant::now());
        match poll(&mut [PollFd::new(fd, events)], timeout(left)) {
            Err(Errno::EINTR) => {}
            ready => return ready.is_ok_and(|count| count > 0),
        }
    }
}

/// An empty file in memory, for a cell. Landlock does not cover such a file, so its mode must keep it from being run.
pub(crate) fn in_memory(flags: MFdFlags) -> nix::Result<File> {
    let file = memfd_create("cell", MFdFlags::MFD_CLOEXEC | flags)?;
    fchmod(&file, Mode::from_bits_truncate(0o666)).map(|()| file.into())
}

/// A file in memory that nobody can change.
pub(crate) fn sealed(mut content: impl Read) -> io::Result<File> {
    let mut file = in_memory(MFdFlags::MFD_ALLOW_SEALING)?;
    io::copy(&mut content, &mut file)?;
    file.rewind()?;
    let seals =
        SealFlag::F_SEAL_WRITE | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_SEAL;
    fcntl(&file, FcntlArg::F_ADD_SEALS(seals))?;
    Ok(file)
}

/// The same, opened only for reading. Before Linux 6.7 nothing else can be mapped as shared.
pub(crate) fn sealed_for_reading(content: impl Read) -> io::Result<File> {
    let file = sealed(content)?;
    File::open(format!("/proc/thread-self/fd/{}", file.as_raw_fd()))
}

/// Wakes a thread that polls it. It holds both ends, so that ringing never meets a closed one.
pub(crate) struct Bell(UnixStream, UnixStream);

impl Bell {
    pub fn new() -> io::Result<Self> {
        let (ringer, hearer) = UnixStream::pair()?;
        ringer.set_nonblocking(true).and(hearer.set_nonblocking(true)).map(|()| Self(ringer, hearer))
    }

    pub fn ring(&self) {
        // It fails only if it is full of earlier rings.
        let _ = nix::unistd::write(&self.0, &[0]);
    }

    /// Takes at most this many rings.
    pub fn take<const MOST: usize>(&self) {
        let _ = (&self.1).read(&mut [0; MOST]);
    }
}

/// Readable while a ring has not been taken.
impl AsFd for Bell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.1.as_fd()
    }
}

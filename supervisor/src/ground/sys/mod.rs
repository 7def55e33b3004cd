//! The system calls that nix does not wrap. All of the library's `unsafe` code is here.
#![allow(unsafe_code)]

mod notify;
mod shared;

use std::ffi::CStr;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::ptr;

use libc::{c_int, c_long};
use nix::errno::Errno;
use nix::sys::resource::Resource;
use nix::unistd::Pid;

pub(crate) use notify::{
    Listener, Notification, install_filter, install_plain_filter, receive_descriptor, send_descriptor,
};
pub(crate) use shared::SharedWords;

const F_SETSIG: c_int = 10;
const F_SETOWN_EX: c_int = 15;
const F_OWNER_TID: c_int = 0;

/// Takes ownership of the descriptor that a call has just returned.
///
/// # Safety
/// `result` is negative, or a descriptor that nothing else owns.
unsafe fn own(result: c_long) -> nix::Result<OwnedFd> {
    // SAFETY: the caller's condition.
    Errno::result(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd as RawFd) })
}

/// Runs `confine` in the child, between fork and exec. It must neither allocate nor lock.
pub(crate) fn before_exec(
    command: &mut Command,
    confine: impl FnMut() -> io::Result<()> + Send + Sync + 'static,
) {
    // SAFETY: the one caller passes `jail::confine`, which makes only system calls on prepared data.
    unsafe { command.pre_exec(confine) };
}

pub(crate) fn close_on_exec_from(first: u32) -> nix::Result<()> {
    // SAFETY: no pointers, and with this flag no descriptor is closed under its owner.
    Errno::result(unsafe { libc::syscall(libc::SYS_close_range, first, u32::MAX, libc::CLOSE_RANGE_CLOEXEC) })
        .map(drop)
}

pub(crate) fn drop_capabilities() -> nix::Result<()> {
    const VERSION_3: u32 = 0x2008_0522;
    let (mut header, empty_sets) = ([VERSION_3, 0], [0u32; 6]);
    // SAFETY: version 3 reads a header of two words and two sets of three words.
    Errno::result(unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), empty_sets.as_ptr()) })
        .map(drop)
}

pub(crate) fn landlock_abi() -> nix::Result<i32> {
    const VERSION: u32 = 1;
    // SAFETY: with this flag the kernel reads no ruleset.
    Errno::result(unsafe {
        libc::syscall(libc::SYS_landlock_create_ruleset, ptr::null::<u8>(), 0usize, VERSION)
    })
    .map(|abi| abi as i32)
}

pub(crate) fn landlock_restrict_self(ruleset: BorrowedFd<'_>) -> nix::Result<()> {
    // SAFETY: no pointers.
    Errno::result(unsafe { libc::syscall(libc::SYS_landlock_restrict_self, ruleset.as_raw_fd(), 0) })
        .map(drop)
}

pub(crate) fn pidfd_open(pid: Pid) -> nix::Result<OwnedFd> {
    // SAFETY: the call returns a new descriptor.
    unsafe { own(libc::syscall(libc::SYS_pidfd_open, pid.as_raw(), 0)) }
}

/// A duplicate of another process's descriptor.
pub(crate) fn pidfd_getfd(pidfd: BorrowedFd<'_>, fd: RawFd) -> nix::Result<OwnedFd> {
    // SAFETY: no pointers, and the call returns a new descriptor.
    unsafe { own(libc::syscall(libc::SYS_pidfd_getfd, pidfd.as_raw_fd(), fd, 0)) }
}

pub(crate) fn pidfd_send_signal(pidfd: impl AsFd, signal: c_int) -> nix::Result<()> {
    let pidfd = pidfd.as_fd().as_raw_fd();
    // SAFETY: a null `siginfo` is allowed.
    Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_send_signal, pidfd, signal, ptr::null::<u8>(), 0) })
        .map(drop)
}

/// Sets another process's soft and hard limit, to no more than its hard one is. Gives the two as they were.
pub(crate) fn lower_limits(pid: Pid, resource: Resource, wanted: [u64; 2]) -> nix::Result<[u64; 2]> {
    let old = limits(pid, resource)?;
    let [rlim_cur, rlim_max] = wanted.map(|value| value.min(old[1]));
    let new = libc::rlimit { rlim_cur, rlim_max };
    // SAFETY: `new` is valid for the read.
    Errno::result(unsafe { libc::prlimit(pid.as_raw(), resource as _, &new, ptr::null_mut()) })?;
    Ok(old)
}

/// A process's soft and hard limit.
pub(crate) fn limits(pid: Pid, resource: Resource) -> nix::Result<[u64; 2]> {
    let mut now = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `now` is valid for the write.
    Errno::result(unsafe { libc::prlimit(pid.as_raw(), resource as _, ptr::null(), &mut now) })?;
    Ok([now.rlim_cur, now.rlim_max])
}

/// nix has `renameat2` only with glibc.
pub(crate) fn rename(
    from: BorrowedFd<'_>,
    old: &CStr,
    to: BorrowedFd<'_>,
    new: &CStr,
    flags: u32,
) -> nix::Result<()> {
    let (from, to) = (from.as_raw_fd(), to.as_raw_fd());
    // SAFETY: both names end with NUL.
    Errno::result(unsafe { libc::syscall(libc::SYS_renameat2, from, old.as_ptr(), to, new.as_ptr(), flags) })
        .map(drop)
}

fn fcntl_int(fd: BorrowedFd<'_>, command: c_int, argument: c_int) -> nix::Result<()> {
    // SAFETY: this file passes only commands whose argument is an integer.
    Errno::result(unsafe { libc::fcntl(fd.as_raw_fd(), command, argument) }).map(drop)
}

/// nix has a type for each option, and no way to pass one on by its number.
pub(crate) fn set_socket_option(
    socket: BorrowedFd<'_>,
    level: c_int,
    name: c_int,
    value: &[u8],
) -> nix::Result<()> {
    let (socket, size) = (socket.as_raw_fd(), value.len() as libc::socklen_t);
    // SAFETY: the kernel reads `size` bytes. The one caller passes only options whose values hold no pointer.
    Errno::result(unsafe { libc::setsockopt(socket, level, name, value.as_ptr().cast(), size) }).map(drop)
}

/// Makes the kernel kill a process group whenever this pipe end becomes ready.
pub(crate) fn kill_group_when_ready(fd: BorrowedFd<'_>, group: Pid) -> nix::Result<()> {
    fcntl_int(fd, libc::F_SETOWN, -group.as_raw())?;
    fcntl_int(fd, F_SETSIG, libc::SIGKILL)?;
    fcntl_int(fd, libc::F_SETFL, libc::O_ASYNC | libc::O_NONBLOCK)
}

/// Takes a lease and gives it up. For a thread that has all signals blocked.
pub(crate) fn try_lease(file: BorrowedFd<'_>, kind: c_int) -> nix::Result<()> {
    // A lease that is broken signals its owner, which would otherwise be the whole host, and by SIGIO.
    let owner: [c_int; 2] = [F_OWNER_TID, nix::unistd::gettid().as_raw()];
    // SAFETY: `struct f_owner_ex` is these two integers.
    Errno::result(unsafe { libc::fcntl(file.as_raw_fd(), F_SETOWN_EX, owner.as_ptr()) })?;
    fcntl_int(file, libc::F_SETLEASE, kind).and_then(|()| fcntl_int(file, libc::F_SETLEASE, libc::F_UNLCK))
}

/// Gives this thread a table of descriptors of its own, in which only `kept` is open. The thread must be new,
/// and must never use a descriptor that another has opened.
pub(crate) fn take_own_table(kept: Option<RawFd>) -> nix::Result<Option<OwnedFd>> {
    let close = |first: RawFd, last: RawFd, flags: u32| {
        // SAFETY: the first call copies the table, so only copies are closed, and nothing here owns those.
        Errno::result(unsafe { libc::syscall(libc::SYS_close_range, first, last, flags) })
    };
    // Container runtimes allow this call, unlike `unshare`.
    close(kept.map_or(0, |kept| kept + 1), RawFd::MAX, libc::CLOSE_RANGE_UNSHARE)?;
    kept.filter(|kept| *kept > 0).map(|kept| close(0, kept - 1, 0)).transpose()?;
    // What is printed by mistake must not land in a file. The thread's end closes these.
    for _ in 0..3 {
        std::mem::forget(nix::fcntl::open("/", nix::fcntl::OFlag::O_PATH, nix::sys::stat::Mode::empty())?);
    }
    // SAFETY: this table's copy has no other owner.
    kept.map(|kept| unsafe { own(kept.into()) }).transpose()
}

/// An ignored signal would stay so across exec. Safe between fork and exec.
pub(crate) fn reset_signals() {
    for signal in 1..=64 {
        // SAFETY: no handler is installed. It fails for the signals that cannot be changed.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
}

/// `struct stat` of a descriptor, as the kernel lays it out.
pub(crate) fn stat_bytes(stat: &libc::stat) -> &[u8] {
    // SAFETY: libc spells out this struct's padding as fields, and the kernel filled them all.
    unsafe { std::slice::from_raw_parts(ptr::from_ref(stat).cast(), size_of::<libc::stat>()) }
}

/// `struct statfs` of a descriptor, as the kernel lays it out.
pub(crate) fn statfs_bytes(fd: BorrowedFd<'_>) -> nix::Result<[u8; size_of::<libc::statfs>()]> {
    let mut bytes = [0; size_of::<libc::statfs>()];
    // SAFETY: the buffer has the struct's size, and the kernel needs no alignment.
    Errno::result(unsafe { libc::syscall(libc::SYS_fstatfs, fd.as_raw_fd(), bytes.as_mut_ptr()) })?;
    Ok(bytes)
}

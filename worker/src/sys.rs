//! The C calls that RustPython lacks or makes differently from CPython.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_int, c_long};
use std::io::{self, IoSlice};
use std::mem::zeroed;

fn check<T: PartialOrd + Default>(result: T) -> io::Result<T> {
    if result < T::default() { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Ends the process without running destructors or C exit handlers.
pub fn exit_now(status: c_int) -> ! {
    // SAFETY: the call has no precondition.
    unsafe { libc::_exit(status) }
}

pub fn in_each_forked_child(handler: extern "C" fn()) {
    // SAFETY: the handler is a safe function that lives for ever.
    unsafe { libc::pthread_atfork(None, None, Some(handler)) };
}

/// Only for a child that has just been forked.
pub fn forget_parked_threads(key: usize) {
    // SAFETY: whoever was parked on this key does not exist in the child, so no lock's owner is misled.
    unsafe { parking_lot_core::unpark_all(key, parking_lot_core::DEFAULT_UNPARK_TOKEN) };
}

/// glibc reserves 64 MiB of address space for each thread's arena, and a cell's address space is limited.
pub fn share_malloc_arenas() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call only sets a tunable.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 4);
    }
}

/// Leaks the holes in the heap, so that later allocations lie side by side at its top.
pub fn fill_heap() {
    #[cfg(target_env = "gnu")]
    {
        const SMALLEST_CHUNK: usize = 32;
        // SAFETY: the call only reads malloc's counters, under its own locks.
        let heap = unsafe { libc::mallinfo() };
        let holes = usize::try_from(heap.fordblks - heap.keepcost).unwrap_or(0);
        for _ in 0..holes / SMALLEST_CHUNK {
            std::hint::black_box(Box::leak(Box::new(0u8)));
        }
    }
}

pub fn write(fd: c_int, bytes: &[u8]) -> io::Result<usize> {
    // SAFETY: the bytes are valid for reading during the call.
    check(unsafe { libc::write(fd, bytes.as_ptr().cast(), bytes.len()) }).map(isize::cast_unsigned)
}

/// Returns once a write would not wait, or after a signal.
pub fn wait_for_room(fd: c_int) {
    // SAFETY: the one entry is valid for the call.
    unsafe { libc::poll(&mut libc::pollfd { fd, events: libc::POLLOUT, revents: 0 }, 1, -1) };
}

pub fn landlock_restrict_self(ruleset: c_int) -> c_long {
    // SAFETY: the call takes no pointer.
    unsafe { libc::syscall(libc::SYS_landlock_restrict_self, ruleset, 0) }
}

/// The request decides how much of `buffer` the kernel uses. As in CPython, Python code answers for that.
pub fn ioctl(fd: c_int, request: u32, buffer: &mut [u8]) -> io::Result<c_int> {
    // SAFETY: the buffer is ours for the whole call, and the Python caller vouches for its size.
    check(unsafe { libc::ioctl(fd, request as _, buffer.as_mut_ptr()) })
}

pub fn pread(fd: c_int, buffer: &mut [u8], offset: i64) -> io::Result<usize> {
    // SAFETY: the buffer is valid for writing its whole length.
    check(unsafe { libc::pread(fd, buffer.as_mut_ptr().cast(), buffer.len(), offset) })
        .map(isize::unsigned_abs)
}

pub fn pwrite(fd: c_int, data: &[u8], offset: i64) -> io::Result<usize> {
    // SAFETY: the data is valid for reading its whole length.
    check(unsafe { libc::pwrite(fd, data.as_ptr().cast(), data.len(), offset) }).map(isize::unsigned_abs)
}

pub fn writev(fd: c_int, pieces: &[IoSlice]) -> io::Result<usize> {
    let count = c_int::try_from(pieces.len()).unwrap_or(c_int::MAX);
    // SAFETY: an `IoSlice` is an `iovec` that is valid for reading, and there are at least `count`.
    check(unsafe { libc::writev(fd, pieces.as_ptr().cast(), count) }).map(isize::unsigned_abs)
}

/// Returns the child, its status and what it used.
pub fn wait4(pid: libc::pid_t, options: c_int) -> io::Result<(libc::pid_t, c_int, libc::rusage)> {
    // SAFETY: all zeros is a valid `rusage`.
    let (mut status, mut usage) = (0, unsafe { zeroed() });
    // SAFETY: both pointers are valid for writing.
    let child = check(unsafe { libc::wait4(pid, &raw mut status, options, &raw mut usage) })?;
    Ok((child, status, usage))
}

pub fn fdatasync(fd: c_int) -> io::Result<()> {
    // SAFETY: the call takes no pointer.
    check(unsafe { libc::fdatasync(fd) }).map(drop)
}

pub fn access(path: &std::ffi::CStr, mode: c_int) -> bool {
    // SAFETY: the path ends with a NUL and outlives the call.
    unsafe { libc::access(path.as_ptr(), mode) == 0 }
}

pub fn killpg(group: libc::pid_t, signal: c_int) -> io::Result<()> {
    // SAFETY: the call takes no pointer.
    check(unsafe { libc::killpg(group, signal) }).map(drop)
}

/// The processors that a process may run on.
pub fn affinity(pid: libc::pid_t) -> io::Result<Vec<usize>> {
    // SAFETY: all zeros is the empty set.
    let mut set: libc::cpu_set_t = unsafe { zeroed() };
    // SAFETY: the set is valid for writing the size that we give.
    check(unsafe { libc::sched_getaffinity(pid, size_of_val(&set), &raw mut set) })?;
    // SAFETY: each index is within the set.
    Ok((0..8 * size_of_val(&set)).filter(|&cpu| unsafe { libc::CPU_ISSET(cpu, &set) }).collect())
}

/// Reads `TZ` again.
pub fn tzset() {
    unsafe extern "C" {
        fn tzset();
    }
    // SAFETY: the C library locks its zone data.
    unsafe { tzset() }
}

/// The local zone's name and its seconds west of Greenwich, at a moment.
pub fn zone_at(moment: i64) -> (String, c_long) {
    // SAFETY: all zeros is a valid `tm`, whose zone is null.
    let mut local: libc::tm = unsafe { zeroed() };
    // SAFETY: both pointers are valid for the call.
    unsafe { libc::localtime_r(&raw const moment, &raw mut local) };
    if local.tm_zone.is_null() {
        return ("UTC".into(), 0);
    }
    // SAFETY: the C library keeps zone names, with their terminators, for the life of the process.
    (unsafe { CStr::from_ptr(local.tm_zone) }.to_string_lossy().into_owned(), -local.tm_gmtoff)
}

/// What the kernel does with a signal.
#[derive(Clone, Copy)]
pub struct Action(libc::sigaction);

impl Action {
    fn plain(handler: libc::sighandler_t) -> Self {
        // SAFETY: all zeros is an action with no flags and an empty mask.
        Self(libc::sigaction { sa_sigaction: handler, ..unsafe { zeroed() } })
    }

    pub fn by_default() -> Self {
        Self::plain(libc::SIG_DFL)
    }

    pub fn ignore() -> Self {
        Self::plain(libc::SIG_IGN)
    }

    pub fn of(signal: c_int) -> io::Result<Self> {
        let mut action = Self::by_default();
        // SAFETY: the action is valid for writing, and a null new action changes nothing.
        check(unsafe { libc::sigaction(signal, std::ptr::null(), &raw mut action.0) })?;
        Ok(action)
    }

    pub fn install(&self, signal: c_int) -> io::Result<()> {
        // SAFETY: an `Action` has no handler, or one that this process had installed before.
        check(unsafe { libc::sigaction(signal, &raw const self.0, std::ptr::null_mut()) }).map(drop)
    }
}

/// Holds back this thread's signals while `work` runs.
pub fn with_signals_blocked<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: all zeros is a valid set.
    let [mut all, mut before]: [libc::sigset_t; 2] = unsafe { zeroed() };
    // SAFETY: the set is valid for writing.
    unsafe { libc::sigfillset(&raw mut all) };
    // SAFETY: both sets are valid for the call.
    unsafe { libc::pthread_sigmask(libc::SIG_BLOCK, &raw const all, &raw mut before) };
    let result = work();
    // SAFETY: the set is valid for reading.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &raw const before, std::ptr::null_mut()) };
    result
}

/// It sleeps as CPython does on a lock, which is how the supervisor tells a wait that nothing can end.
pub fn sleep_until_signal() {
    let (word, no_timeout) = (0_u32, std::ptr::null::<libc::timespec>());
    // SAFETY: The kernel only reads `word`, which outlives the call.
    unsafe {
        libc::syscall(libc::SYS_futex, &word, libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG, 0, no_timeout)
    };
}

//! A deep stack for the main thread, with RustPython's overflow check aimed at its end.
//!
//! Every Python call recurses in Rust. RustPython raises `RecursionError` near the end of the stack, but
//! it works out where that is once, privately, when a VM is made: it asks the C library, which reads
//! `/proc/self/maps`, and failing that it assumes that 8 MiB are left. So we make the VM at a point
//! where that assumption is true, and then run it from the top.

#![allow(unsafe_code)]

use std::io;

const MIB: usize = 1 << 20;
/// Address space only: a page costs memory once a call reaches it.
const SIZE: usize = 256 * MIB;
const GUARD: usize = MIB;
/// Left beneath the overflow check, for native code that the deepest Python call runs.
const RESERVE: usize = 4 * MIB;
const ASSUMED_BY_RUSTPYTHON: usize = 8 * MIB;

/// Tells [`run`] that the VM exists.
#[derive(Clone)]
pub struct Created {
    open_files: Option<libc::rlimit>,
}

impl Created {
    pub fn notify(&self) {
        if let Some(limit) = self.open_files {
            set_open_files(limit);
        }
    }
}

/// Calls `create` and then `run` on the deep stack. Neither may unwind.
pub fn run<Vm, R>(create: impl FnOnce(&Created) -> Vm, run: impl FnOnce(Vm) -> R) -> io::Result<R> {
    let base = map(std::ptr::null_mut(), SIZE, libc::PROT_READ | libc::PROT_WRITE)?;
    map(base, GUARD, libc::PROT_NONE)?;
    let (base, size) = (base.wrapping_add(GUARD), SIZE - GUARD);

    let created = Created { open_files: hide_thread_stack() };
    let low_part = RESERVE + ASSUMED_BY_RUSTPYTHON;
    // SAFETY: the range is page-aligned, writable, never unmapped and above a guard. Panics abort.
    let vm = unsafe { psm::on_stack(base, low_part, || create(&created)) };
    // Drop the pages that start-up touched down there, or each fork would copy their tables.
    map(base, size, libc::PROT_READ | libc::PROT_WRITE)?;
    // SAFETY: as above.
    Ok(unsafe { psm::on_stack(base, size, || run(vm)) })
}

/// Maps fresh pages: anywhere if `at` is null, else over a part of our own stack that is not in use.
fn map(at: *mut u8, size: usize, protection: i32) -> io::Result<*mut u8> {
    let fixed = if at.is_null() { 0 } else { libc::MAP_FIXED };
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK | fixed;
    // SAFETY: a fixed mapping only replaces pages of the stack above, while no frame lives in them.
    let address = unsafe { libc::mmap(at.cast(), size, protection, flags, -1, 0) };
    if address == libc::MAP_FAILED { Err(io::Error::last_os_error()) } else { Ok(address.cast()) }
}

/// Where `/proc` exists, the C library would describe the stack that we are leaving. Allowing no new
/// descriptor stops it. Returns the limit to put back.
fn hide_thread_stack() -> Option<libc::rlimit> {
    std::fs::File::open("/proc/self/maps").ok()?;
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for writing.
    if unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit) } != 0 {
        return None;
    }
    set_open_files(libc::rlimit { rlim_cur: 0, ..limit });
    Some(limit)
}

fn set_open_files(limit: libc::rlimit) {
    // SAFETY: `limit` is valid for reading.
    unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit) };
}

//! Memory that a cell can write to at any time.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::ptr;
use std::sync::atomic::AtomicU64;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, SealFlag, fcntl};

const WORDS: usize = 512;
const BYTES: usize = size_of::<[AtomicU64; WORDS]>();

#[derive(Debug)]
pub(crate) struct SharedWords(&'static [AtomicU64; WORDS]);

impl SharedWords {
    /// Maps an empty file in memory that allows seals.
    pub fn new(file: &File) -> nix::Result<Self> {
        nix::unistd::ftruncate(file, BYTES as i64)?;
        // Reading past a file's end would kill the host.
        fcntl(
            file,
            FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SEAL),
        )?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a new mapping, at an address of the kernel's choosing.
        match unsafe { libc::mmap(ptr::null_mut(), BYTES, access, libc::MAP_SHARED, file.as_raw_fd(), 0) } {
            libc::MAP_FAILED => Err(Errno::last()),
            // SAFETY: it is aligned and cannot shrink, any bits are valid, and `get` lends it no longer than `self`.
            start => Ok(Self(unsafe { &*start.cast() })),
        }
    }

    pub fn get(&self) -> &[AtomicU64; WORDS] {
        self.0
    }
}

impl Drop for SharedWords {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and nothing borrows it any more.
        unsafe { libc::munmap(self.0.as_ptr().cast_mut().cast(), BYTES) };
    }
}

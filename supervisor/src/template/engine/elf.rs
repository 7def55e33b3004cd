//! The one fact that the jail needs from an executable: its loader.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

/// The magic number, 64 bits, little-endian.
const MAGIC: &[u8; 6] = b"\x7fELF\x02\x01";

pub(super) fn is_elf(path: &Path) -> io::Result<bool> {
    let mut start = Vec::new();
    File::open(path)?.take(MAGIC.len() as u64).read_to_end(&mut start)?;
    Ok(start == MAGIC)
}

/// `None` for a static executable.
pub(super) fn loader(path: &Path) -> io::Result<Option<PathBuf>> {
    if !is_elf(path)? {
        return Err(io::Error::other("it is not a 64-bit Linux executable"));
    }
    let file = File::open(path)?;
    let number = |at: u64, bytes: usize| {
        let mut value = [0; 8];
        file.read_exact_at(&mut value[..bytes], at).map(|()| u64::from_le_bytes(value))
    };
    let (table, entry_size, entries) = (number(32, 8)?, number(54, 2)?, number(56, 2)?);
    for entry in (0..entries).map(|index| table.saturating_add(index * entry_size)) {
        if number(entry, 4)? == u64::from(libc::PT_INTERP) {
            let mut name = vec![0; number(entry + 32, 8)?.clamp(1, libc::PATH_MAX as u64) as usize - 1];
            file.read_exact_at(&mut name, number(entry + 8, 8)?)?;
            return Ok(Some(OsString::from_vec(name).into()));
        }
    }
    Ok(None)
}

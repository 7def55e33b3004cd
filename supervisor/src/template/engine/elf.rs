//! Two facts about an executable: its loader, which the jail needs, and whether it lacks the embedded engine.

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
    Ok(segments(path, libc::PT_INTERP)?.into_iter().next().map(|mut name| {
        name.pop();
        OsString::from_vec(name).into()
    }))
}

pub(super) fn lacks_engine(path: &Path) -> io::Result<bool> {
    let mark = padded_cell_hooks::NO_ENGINE.0;
    Ok(segments(path, libc::PT_NOTE)?.iter().any(|notes| notes.windows(mark.len()).any(|note| note == mark)))
}

/// The start of each segment of one kind.
fn segments(path: &Path, kind: u32) -> io::Result<Vec<Vec<u8>>> {
    if !is_elf(path)? {
        return Err(io::Error::other("it is not a 64-bit Linux executable"));
    }
    let (file, mut found) = (File::open(path)?, Vec::new());
    let number = |at: u64, bytes: usize| {
        let mut value = [0; 8];
        file.read_exact_at(&mut value[..bytes], at).map(|()| u64::from_le_bytes(value))
    };
    let (table, entry_size, entries) = (number(32, 8)?, number(54, 2)?, number(56, 2)?);
    for entry in (0..entries).map(|index| table.saturating_add(index * entry_size)) {
        if number(entry, 4)? == u64::from(kind) {
            let mut content = vec![0; number(entry + 32, 8)?.min(libc::PATH_MAX as u64) as usize];
            file.read_exact_at(&mut content, number(entry + 8, 8)?)?;
            found.push(content);
        }
    }
    Ok(found)
}

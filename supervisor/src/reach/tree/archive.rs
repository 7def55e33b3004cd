//! Zip files on `ok_path`. Each is unpacked once, so that C code sees the same files as `import`.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::ground::scratch::Scratch;

const MAX_BYTES: u64 = 1 << 30;
const MAX_ENTRIES: usize = 100_000;

pub(super) fn unpack(path: &Path, scratch: &Scratch) -> io::Result<PathBuf> {
    let mut archive = zip::ZipArchive::new(io::BufReader::new(File::open(path)?))?;
    let too_large = || io::Error::other("it holds more than 1 GiB or 100,000 files");
    if archive.len() > MAX_ENTRIES || archive.decompressed_size().is_some_and(|size| size > MAX_BYTES.into())
    {
        return Err(too_large());
    }
    let (folder, mut left) = (scratch.new_folder()?, MAX_BYTES);
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        let name =
            entry.enclosed_name().ok_or_else(|| io::Error::other("one of its paths leads out of it"))?;
        let target = folder.join(name);
        if entry.is_dir() {
            fs::create_dir_all(target)?;
        } else if !entry.is_symlink() {
            target.parent().map_or(Ok(()), fs::create_dir_all)?;
            let size = io::copy(&mut entry.take(left + 1), &mut File::create(target)?)?;
            left = left.checked_sub(size).ok_or_else(too_large)?;
        }
    }
    Ok(folder)
}

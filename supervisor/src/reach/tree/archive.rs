//! Zip files on `ok_path`. Each is unpacked, so that C code sees the same files as `import`.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::ground::scratch::Scratch;
use crate::ground::threads::lock;

const MAX_BYTES: u64 = 1 << 30;
const MAX_ENTRIES: usize = 100_000;

/// A file's inode, its size and the time of its last change.
type Version = (u64, u64, i64, i64);

#[derive(Debug)]
pub(crate) struct Archive {
    /// Neither path has a symlink in it.
    pub file: PathBuf,
    pub folder: PathBuf,
    /// The version that was last tried, and why it could not be unpacked.
    tried: Mutex<(Version, Option<String>)>,
}

impl Archive {
    pub fn new(path: &Path, scratch: &Scratch) -> io::Result<Self> {
        let (file, folder) = (path.canonicalize()?, scratch.new_folder()?.canonicalize()?);
        let tried = Mutex::new((version(&file)?, None));
        unpack(&file, &folder)?;
        Ok(Self { file, folder, tried })
    }

    /// Brings the folder up to date. Each version is tried once, however often cells ask.
    pub fn refresh(&self, scratch: &Scratch) -> io::Result<()> {
        let mut tried = lock(&self.tried);
        // A host may remove the file once the template has started.
        if let Some(version) = version(&self.file).ok().filter(|version| *version != tried.0) {
            let draft = scratch.new_folder()?;
            let result = unpack(&self.file, &draft).and_then(|()| move_over(&draft, &self.folder));
            *tried = (version, result.err().map(|error| error.to_string()));
            fs::remove_dir_all(draft)?;
        }
        tried.1.as_deref().map_or(Ok(()), |why| Err(io::Error::other(why)))
    }
}

fn version(file: &Path) -> io::Result<Version> {
    fs::metadata(file).map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
}

/// Works file by file, so that another cell never misses one that both versions have.
fn move_over(draft: &Path, folder: &Path) -> io::Result<()> {
    let mut pairs = vec![(draft.to_owned(), folder.to_owned())];
    while let Some((new, old)) = pairs.pop() {
        for entry in fs::read_dir(&old)? {
            let entry = entry?;
            let successor = new.join(entry.file_name());
            match entry.file_type()?.is_dir() {
                true if !successor.is_dir() => fs::remove_dir_all(entry.path())?,
                false if !successor.is_file() => fs::remove_file(entry.path())?,
                _ => {}
            }
        }
        for entry in fs::read_dir(&new)? {
            let entry = entry?;
            match old.join(entry.file_name()) {
                target if target.is_dir() => pairs.push((entry.path(), target)),
                target => fs::rename(entry.path(), target)?,
            }
        }
    }
    Ok(())
}

fn unpack(path: &Path, folder: &Path) -> io::Result<()> {
    let mut archive = zip::ZipArchive::new(io::BufReader::new(File::open(path)?))?;
    let too_large = || io::Error::other("it holds more than 1 GiB or 100,000 files");
    if archive.len() > MAX_ENTRIES || archive.decompressed_size().is_some_and(|size| size > MAX_BYTES.into())
    {
        return Err(too_large());
    }
    let mut left = MAX_BYTES;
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
    Ok(())
}

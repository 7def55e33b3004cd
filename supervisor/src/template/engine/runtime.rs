//! Puts the cell's runtime on disk, where an engine can import it and keep its bytecode.

use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::path::{Path, PathBuf};

use padded_cell_hooks::RUNTIME;

use crate::ground::scratch::{Scratch, cache_folder, remove_tree};

/// In the user's cache if there is one: compiling the runtime would double the time to start.
pub(crate) fn install_runtime(scratch: &Scratch) -> io::Result<PathBuf> {
    cached(scratch).or_else(|_| scratch.new_folder().and_then(|folder| write(&folder).map(|()| folder)))
}

fn cached(scratch: &Scratch) -> io::Result<PathBuf> {
    let cache = cache_folder()?;
    let version = BuildHasherDefault::<DefaultHasher>::default().hash_one(RUNTIME);
    let folder = cache.canonicalize()?.join(format!("{version:016x}"));
    if !is_whole(&folder) {
        // A cache cleaner may have taken a part. Files are replaced one by one, as others may be reading.
        let draft = cache.join(scratch.path().file_name().unwrap_or_default());
        let installed = write(&draft).and_then(|()| move_in(&draft, &folder));
        remove_tree(&draft);
        installed?;
    }
    Ok(folder)
}

fn is_whole(folder: &Path) -> bool {
    RUNTIME
        .iter()
        .all(|(name, source)| folder.join(name).metadata().is_ok_and(|f| f.len() == source.len() as u64))
}

fn with_parent(path: PathBuf) -> io::Result<PathBuf> {
    path.parent().map_or(Ok(()), fs::create_dir_all).map(|()| path)
}

fn write(folder: &Path) -> io::Result<()> {
    RUNTIME.iter().try_for_each(|(name, source)| fs::write(with_parent(folder.join(name))?, source))
}

fn move_in(draft: &Path, folder: &Path) -> io::Result<()> {
    RUNTIME.iter().try_for_each(|(name, _)| fs::rename(draft.join(name), with_parent(folder.join(name))?))
}

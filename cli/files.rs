//! `--file` and `--out`.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::fcntl::{OFlag, openat};
use nix::sys::stat::{Mode, mkdirat};
use padded_cell::{Cell, OutputFile, printable};

pub fn put(cell: &mut Cell, argument: &Path) -> Result<()> {
    let (name, path) = split(argument);
    copy_in(cell, name, path)
}

/// The name in the cell, and the path on the host.
pub fn split(argument: &Path) -> (&Path, &Path) {
    let bytes = argument.as_os_str().as_bytes();
    let (name, path) = match bytes.iter().position(|&byte| byte == b'=').filter(|_| !argument.exists()) {
        Some(at) => (OsStr::from_bytes(&bytes[..at]), Path::new(OsStr::from_bytes(&bytes[at + 1..]))),
        None => (argument.file_name().unwrap_or_default(), argument),
    };
    (Path::new(name), path)
}

fn copy_in(cell: &mut Cell, name: &Path, path: &Path) -> Result<()> {
    let failure = || format!("cannot copy {} into the cell", path.display());
    if !path.is_dir() {
        let mut content = Vec::new();
        File::open(path)
            .and_then(|file| file.take(cell.limits().disk + 1).read_to_end(&mut content))
            .with_context(failure)?;
        return cell.put_file(name, content).with_context(failure);
    }
    for entry in fs::read_dir(path).with_context(failure)? {
        let entry = entry.with_context(failure)?;
        // A folder may have come from the same hands as the code, so its symlinks are not followed.
        if entry.file_type().is_ok_and(|kind| kind.is_file() || kind.is_dir()) {
            copy_in(cell, &name.join(entry.file_name()), &entry.path())?;
        } else {
            crate::say(format_args!(
                "left out {}: not a regular file",
                printable(&entry.path().to_string_lossy())
            ));
        }
    }
    Ok(())
}

/// Saves every file that it can before it reports one that it could not.
pub fn save(files: &[OutputFile], folder: &Path) -> Result<()> {
    save_under("", files, folder)
}

/// `prefix` is empty, or a subfolder's name and a slash.
pub fn save_under(prefix: &str, files: &[OutputFile], folder: &Path) -> Result<()> {
    let saved = |file: &OutputFile| {
        save_one(&format!("{prefix}{}", file.path), &file.content, folder)
            .with_context(|| format!("cannot save {} in {}", printable(&file.path), folder.display()))
    };
    files.iter().map(saved).collect::<Vec<_>>().into_iter().collect()
}

/// The folder may also be a grant, where the cell can have left symlinks and pipes. None is followed.
fn save_one(path: &str, content: &[u8], folder: &Path) -> Result<()> {
    let (mut parent, flags) = (File::open(folder)?, OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK);
    let (folders, name) = path.rsplit_once('/').unwrap_or(("", path));
    for part in folders.split_terminator('/') {
        mkdirat(&parent, part, Mode::from_bits_truncate(0o777))
            .or_else(|e| if e == Errno::EEXIST { Ok(()) } else { Err(e) })?;
        parent = openat(&parent, part, flags | OFlag::O_DIRECTORY, Mode::empty())?.into();
    }
    let flags = flags | OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_TRUNC;
    Ok(File::from(openat(&parent, name, flags, Mode::from_bits_truncate(0o666))?).write_all(content)?)
}

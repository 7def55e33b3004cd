//! A template's folder on the host. It is locked while in use, so that a later start can clear a stale one.

use std::fs::{self, DirBuilder, File, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use nix::fcntl::{OFlag, openat};
use nix::sys::stat::Mode;
use nix::unistd::geteuid;

pub(crate) const PREFIX: &str = "padded-cell-scratch-";

#[derive(Debug)]
pub(crate) struct Scratch {
    path: PathBuf,
    folders: AtomicU64,
    /// Locked.
    folder: File,
}

impl Scratch {
    pub fn new() -> io::Result<Self> {
        let parent = std::env::temp_dir().canonicalize()?;
        sweep(&parent);
        loop {
            let path = parent.join(format!("{PREFIX}{:016x}", RandomState::new().hash_one(())));
            DirBuilder::new().mode(0o700).create(&path)?;
            // Another supervisor's sweep can take the folder before it is locked.
            match open_folder(&path) {
                Ok(lock) if lock.lock().and_then(|()| lock.metadata())?.nlink() > 0 && path.exists() => {
                    return Ok(Self { path, folders: AtomicU64::new(0), folder: lock });
                }
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    remove_tree(&path);
                    return Err(error);
                }
                _ => {}
            }
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn parent(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// A path descriptor for a folder that [`new_folder`](Self::new_folder) made.
    pub fn open(&self, folder: &Path) -> nix::Result<OwnedFd> {
        let flags = OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
        openat(&self.folder, folder.file_name().unwrap_or_default(), flags, Mode::empty())
    }

    /// A descriptor and a path from it, for what is beneath such a folder. `rest` has no `..`.
    pub fn way_to(&self, folder: &Path, rest: &Path) -> (BorrowedFd<'_>, PathBuf) {
        (self.folder.as_fd(), folder.file_name().into_iter().chain(rest).collect())
    }

    pub fn new_name(&self) -> PathBuf {
        self.path.join(self.folders.fetch_add(1, Ordering::Relaxed).to_string())
    }

    pub fn new_folder(&self) -> io::Result<PathBuf> {
        let path = self.new_name();
        fs::create_dir(&path).map(|()| path)
    }
}

impl AsFd for Scratch {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.folder.as_fd()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        remove_tree(&self.path);
    }
}

/// The user's folder for what outlasts a template. It is an error if another user can write there.
pub(crate) fn cache_folder() -> io::Result<PathBuf> {
    let named = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let caches = named("XDG_CACHE_HOME").or_else(|| Some(named("HOME")?.join(".cache")));
    let cache = caches.ok_or(io::ErrorKind::NotFound)?.join("padded-cell");
    DirBuilder::new().recursive(true).mode(0o700).create(&cache)?;
    let owner = cache.metadata()?;
    if owner.uid() != geteuid().as_raw() || owner.mode() & 0o022 != 0 {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    Ok(cache)
}

fn open_folder(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_DIRECTORY | libc::O_NOFOLLOW).open(path)
}

fn sweep(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(PREFIX.as_bytes())
            && let Ok(folder) = open_folder(&entry.path())
            && folder.metadata().is_ok_and(|folder| folder.uid() == geteuid().as_raw())
            && folder.try_lock().is_ok()
        {
            remove_tree(&entry.path());
        }
    }
}

/// Removes what a cell left, however deep and whatever its modes. Folders are hoisted to the top, not entered.
pub(crate) fn remove_tree(root: &Path) {
    let unlock = |path: &Path| fs::set_permissions(path, Permissions::from_mode(0o700));
    let (mut folders, tag, mut hoisted) = (vec![root.to_owned()], RandomState::new().hash_one(()), 0u64);
    let _ = unlock(root);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            let path = entry.path();
            if !entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                let _ = fs::remove_file(path);
            } else if fs::remove_dir(&path).is_err() && unlock(&path).is_ok() {
                hoisted += 1;
                let top = root.join(format!("{tag:x}-{hoisted}"));
                folders.push(if folder != root && fs::rename(&path, &top).is_ok() { top } else { path });
            }
        }
        if folder != root {
            let _ = fs::remove_dir(folder);
        }
    }
    let _ = fs::remove_dir(root);
}

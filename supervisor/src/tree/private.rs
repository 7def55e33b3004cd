//! What is one cell's own in its tree: its folders, made on first use, and its ledger.

use std::fs;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock};

use super::Layout;
use super::gifts::Gifts;
use super::ledger::Ledger;
use super::mount::open_root;
use super::skeleton::Placeholder;
use crate::lock;
use crate::scratch::remove_tree;

pub(crate) const HOME: &str = "/tmp";
/// `multiprocessing` keeps its semaphores in the second.
pub(super) const PRIVATE: [&str; 2] = [HOME, "/dev/shm"];

#[derive(Debug, Default)]
pub(crate) struct Private {
    folders: [OnceLock<Folder>; PRIVATE.len()],
    ledger: Mutex<Ledger>,
    gifts: Mutex<Gifts>,
}

#[derive(Debug)]
pub(super) struct Folder {
    pub path: PathBuf,
    root: OwnedFd,
}

impl Private {
    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.ledger)
    }

    pub fn gifts(&self) -> MutexGuard<'_, Gifts> {
        lock(&self.gifts)
    }

    pub(super) fn max_bytes(&self) -> u64 {
        self.ledger().max_bytes()
    }

    pub(super) fn made(&self, index: usize) -> Option<&Folder> {
        self.folders[index].get()
    }

    pub(super) fn folder(&self, index: usize, layout: &Layout) -> io::Result<&Folder> {
        if let Some(folder) = self.made(index) {
            return Ok(folder);
        }
        let path = layout.scratch.new_folder()?;
        let folder = Folder { root: open_root(&path).inspect_err(|_| remove_tree(&path))?, path };
        // A grant that lies beneath the folder shows in its listing.
        for mount in &layout.mounts {
            if let Ok(rest) = mount.at.strip_prefix(PRIVATE[index]) {
                Placeholder { at: rest.to_owned(), is_file: mount.is_file }.make(&folder.path)?;
            }
        }
        Ok(self.folders[index].get_or_init(|| folder))
    }

    /// Removes the folders now, though a handle to the cell may outlive it.
    pub fn clear(&self) {
        *self.ledger() = Ledger::default();
        *self.gifts() = Gifts::default();
        self.folders.iter().filter_map(OnceLock::get).for_each(Folder::remove);
    }
}

impl Folder {
    fn remove(&self) {
        if fs::remove_dir(&self.path).is_err() && Path::exists(&self.path) {
            remove_tree(&self.path);
        }
    }
}

impl AsFd for Folder {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.root.as_fd()
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.remove();
    }
}

//! What is one cell's own in its tree: its folders, made on first use, and its ledger.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use super::authorship::counts_pages;
use super::gifts::Gifts;
use super::ledger::{Holders, Kind, Ledger, Pin};
use super::skeleton::Placeholder;
use super::{Layout, Node};
use crate::ground::error::Refusal;
use crate::ground::policy::Limits;
use crate::ground::scratch::remove_tree;
use crate::ground::side_table::SideTable;
use crate::ground::threads::lock;

pub(crate) const HOME: &str = "/tmp";
/// `multiprocessing` keeps its semaphores in the second.
pub(super) const PRIVATE: [&str; 2] = [HOME, "/dev/shm"];

#[derive(Debug, Default)]
pub(crate) struct Private {
    folders: [OnceLock<Folder>; PRIVATE.len()],
    /// Never locked while a file system is being waited on without a bound.
    ledger: Mutex<Ledger>,
    gifts: Mutex<Gifts>,
    pub side: Arc<SideTable>,
}

/// It is opened for each request, so that no cell can make the host keep a descriptor.
#[derive(Debug)]
struct Folder(PathBuf);

impl Private {
    pub fn new(side: SideTable, holders: Box<dyn Holders>) -> Self {
        let side = Arc::new(side);
        let ledger = Mutex::new(Ledger::new(side.clone(), holders));
        Self { folders: Default::default(), ledger, gifts: Mutex::default(), side }
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.ledger)
    }

    pub fn start_run(&self) {
        self.ledger().start_run();
    }

    /// A read-only file with this content.
    pub fn give(&self, content: &[u8], limits: &Limits) -> Result<File, Refusal> {
        // Taken out, so that `clear` never waits on the side table.
        let mut gifts = std::mem::take(&mut *lock(&self.gifts));
        let given = gifts.give(&self.side, content, limits);
        lock(&self.gifts).append(gifts);
        given
    }

    /// Puts a regular file on the ledger, where it stays for at least as long as the pin.
    pub(super) fn watch(&self, node: &Node, kind: Kind) -> Result<Pin, Refusal> {
        if let Some(pin) = self.ledger().pin(node) {
            return Ok(pin);
        }
        self.ledger().make_room()?;
        let (node, pages_are_counted) = (Node::new(node.fd.try_clone()?)?, counts_pages(node));
        Ok(self.ledger().watch(node, kind, pages_are_counted))
    }

    pub(super) fn add_name<T>(&self, make: impl FnOnce() -> nix::Result<T>) -> Result<T, Refusal> {
        self.ledger().check_room_for_name()?;
        Ok(make().inspect(|_| self.ledger().add_name())?)
    }

    pub(super) fn max_bytes(&self) -> u64 {
        self.ledger().max_bytes()
    }

    pub(super) fn made(&self, index: usize) -> Option<&Path> {
        self.folders[index].get().map(|folder| folder.0.as_path())
    }

    pub(super) fn folder(&self, index: usize, layout: &Layout) -> io::Result<&Path> {
        if let Some(folder) = self.made(index) {
            return Ok(folder);
        }
        let folder = Folder(layout.scratch.new_folder()?);
        // A grant that lies beneath the folder shows in its listing.
        for mount in &layout.mounts {
            if let Ok(rest) = mount.at.strip_prefix(PRIVATE[index]) {
                Placeholder { at: rest.to_owned(), is_file: mount.is_file }.make(&folder.0)?;
            }
        }
        Ok(&self.folders[index].get_or_init(|| folder).0)
    }

    /// Removes the folders now, though a handle to the cell may outlive it.
    pub fn clear(&self) {
        *self.ledger() = Ledger::default();
        *lock(&self.gifts) = Gifts::default();
        self.side.close();
        self.folders.iter().filter_map(OnceLock::get).for_each(Folder::remove);
    }
}

impl Folder {
    fn remove(&self) {
        if fs::remove_dir(&self.0).is_err() && self.0.exists() {
            remove_tree(&self.0);
        }
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.remove();
    }
}

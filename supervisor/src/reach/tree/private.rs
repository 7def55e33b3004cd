//! What is one cell's own in its tree: its folders, made on first use, and its ledger.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use super::Node;
use super::authorship::counts_pages;
use super::gifts::Gifts;
use super::inner::StandIns;
use super::ledger::{Holders, Kind, Ledger, Pin};
use super::made_up::Listings;
use super::skeleton::Placeholder;
use super::sockets::Sockets;
use super::survey::Survey;
use crate::ground::error::Refusal;
use crate::ground::outcome::OutputFile;
use crate::ground::policy::Limits;
use crate::ground::scratch::{Scratch, remove_tree};
use crate::ground::side_table::SideTable;
use crate::ground::threads::lock;

pub(crate) const HOME: &str = "/tmp";
/// `multiprocessing` keeps its semaphores in the second, and data libraries spill into the third.
pub(super) const PRIVATE: [&str; 3] = [HOME, "/dev/shm", "/var/tmp"];

#[derive(Debug, Default)]
pub(crate) struct Private {
    folders: [OnceLock<Folder>; PRIVATE.len()],
    /// The cell whose `/tmp` this one has in place of its own.
    lender: OnceLock<Arc<Self>>,
    /// Never locked while a file system is being waited on without a bound.
    ledger: Mutex<Ledger>,
    /// Only the host's calls lock it, and before the ledger.
    pub(super) survey: Mutex<Survey>,
    gifts: Mutex<Gifts>,
    pub side: Arc<SideTable>,
    /// The name and content of a whole program's file. Few programs look, so it is written with its folder.
    script: OnceLock<(PathBuf, Vec<u8>)>,
    pub(super) listings: Listings,
    pub(super) stand_ins: StandIns,
    pub(super) sockets: Mutex<Sockets>,
}

/// It is opened for each request, so that no cell can make the host keep a descriptor.
#[derive(Debug)]
pub(super) struct Folder(pub PathBuf);

impl Private {
    pub fn new(side: SideTable, holders: Box<dyn Holders>) -> Self {
        let side = Arc::new(side);
        let ledger = Mutex::new(Ledger::new(side.clone(), holders));
        Self { ledger, side, ..Self::default() }
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.ledger)
    }

    /// For a cell that has yet to run. Each cell's ledger counts its own writes, and the folder goes with the lender.
    pub fn borrow_home(&self, lender: &Arc<Self>) {
        self.lender.get_or_init(|| lender.clone());
    }

    /// Whether another cell can write to the folder with this index.
    pub fn is_borrowed(&self, index: usize) -> bool {
        index == 0 && self.lender.get().is_some()
    }

    fn owner(&self, index: usize) -> &Self {
        self.lender.get().filter(|_| index == 0).map_or(self, |lender| lender)
    }

    /// Gives each of the two cells back the room of its files that the other has removed.
    pub fn settle_with_lender(&self) {
        let Some(lender) = self.lender.get() else { return };
        for (remover, writer) in [(self, &**lender), (lender, self)] {
            let freed = remover.ledger().take_freed();
            writer.ledger().take_over(freed);
        }
    }

    pub fn start_run(&self) {
        self.ledger().start_run();
    }

    /// To be called after a name, a mode or a time may have changed.
    pub fn note_change(&self) {
        self.ledger().note_change();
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
        self.watch_own(Node::new(node.fd.try_clone()?)?, kind)
    }

    /// The same, for a node that the ledger may keep, and that it does not hold yet.
    pub(super) fn watch_own(&self, node: Node, kind: Kind) -> Result<Pin, Refusal> {
        self.ledger().make_room()?;
        let pages_are_counted = counts_pages(&node);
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
        self.owner(index).folders[index].get().map(|folder| folder.0.as_path())
    }

    pub(super) fn folder(
        &self,
        index: usize,
        scratch: &Scratch,
        mut placeholders: impl Iterator<Item = Placeholder>,
    ) -> io::Result<&Path> {
        if let Some(folder) = self.made(index) {
            return Ok(folder);
        }
        let (owner, folder) = (self.owner(index), Folder(scratch.new_folder()?));
        placeholders.try_for_each(|placeholder| placeholder.make(&folder.0))?;
        if index == 0 {
            owner.write_script(&folder.0)?;
        }
        Ok(&owner.folders[index].get_or_init(|| folder).0)
    }

    /// `name` is one component. The file is the host's doing, and does not count against `disk`.
    pub(super) fn add_script(&self, name: &Path, content: &[u8]) -> io::Result<()> {
        self.script.set((name.to_owned(), content.to_owned())).map_err(|_| io::ErrorKind::AlreadyExists)?;
        self.made(0).map_or(Ok(()), |home| self.write_script(home))
    }

    pub(super) fn script(&self) -> Option<&(PathBuf, Vec<u8>)> {
        self.script.get()
    }

    pub(super) fn script_name(&self) -> Option<&Path> {
        self.owner(0).script.get().map(|(name, _)| name.as_path())
    }

    fn write_script(&self, home: &Path) -> io::Result<()> {
        let Some((name, content)) = self.script.get() else { return Ok(()) };
        // A file that must be new is never reached through a symlink.
        let mut file = File::create_new(home.join(name))?;
        // Not every file system has modes.
        let _ = file.set_permissions(Permissions::from_mode(OutputFile::USUAL_MODE));
        file.write_all(content)
    }

    /// Removes the folders now, though a handle to the cell may outlive it.
    pub fn clear(&self) {
        *self.ledger() = Ledger::default();
        *lock(&self.gifts) = Gifts::default();
        self.side.close();
        self.listings.clear();
        self.stand_ins.clear();
        let _sockets = std::mem::take(&mut *lock(&self.sockets));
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

//! What a new process takes from its parent, for the time until the supervisor has found it.

use std::path::PathBuf;
use std::time::Instant;

use nix::unistd::Pid;

use super::procfs::Stat;
use crate::reach::tree::HOME;

/// What the kernel would keep for a process and copy to its children, and the supervisor keeps in its place.
#[derive(Clone, Debug)]
pub(super) struct Heritage {
    pub folder: PathBuf,
    pub umask: u32,
    /// `None` for those that the cell's first process leads.
    pub group: Option<Pid>,
    pub session: Option<Pid>,
    /// Whether it, or a process before it, has started a program in place of the cell's runtime.
    pub is_program: bool,
}

impl Default for Heritage {
    fn default() -> Self {
        Self { folder: HOME.into(), umask: 0o022, group: None, session: None, is_program: false }
    }
}

/// What a `clone` makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Task {
    Thread,
    Process,
    /// A process that uses its parent's memory until it starts a program.
    Vforked,
}

/// A fork that was let through.
#[derive(Debug)]
pub(super) struct Birth {
    pub at: Instant,
    pub parent: Pid,
    pub heritage: Heritage,
    pub shares_memory: bool,
}

/// Those whose children have not been seen, the oldest first.
#[derive(Debug, Default)]
pub(super) struct Births(Vec<Birth>);

impl Births {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, birth: Birth) {
        self.0.push(birth);
        // There is no telling which child is which, and one with memory of its own must never pass for the other kind.
        if !self.0.iter().all(|birth| birth.shares_memory) {
            self.0.iter_mut().for_each(|birth| birth.shares_memory = false);
        }
    }

    pub fn forget_sharing_of(&mut self, parent: Pid) {
        self.0.iter_mut().for_each(|birth| birth.shares_memory &= birth.parent != parent);
    }

    /// The one that most likely made this process. If its parent has gone, that is the oldest.
    pub fn take(&mut self, process: Pid) -> Option<Birth> {
        let parent = (self.len() > 1).then(|| Stat::of_process(process)).flatten().map(|stat| stat.parent);
        let index = self.0.iter().rposition(|birth| Some(birth.parent) == parent).unwrap_or(0);
        (!self.is_empty()).then(|| self.0.remove(index))
    }

    pub fn take_oldest(&mut self, count: usize) -> impl Iterator<Item = Birth> {
        self.0.drain(..count)
    }
}

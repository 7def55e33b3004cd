//! A cell's spare: a stopped copy of its first process, which takes its place if a call ends it.
//!
//! A spare leads a group of its own, so that the cell can neither signal it nor take it along in death. The gate
//! knows nothing of that group, and refuses whatever it asks.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use nix::unistd::Pid;

use super::Tenant;
use crate::ground::jail::Process;
use crate::ground::threads::lock;

#[derive(Default)]
pub(super) struct Spares {
    kept: Option<Arc<Process>>,
    /// Freeing a large process takes milliseconds, for which neither a call nor the template should wait.
    killed: Vec<Arc<Process>>,
    closed: HashSet<u32>,
}

impl Tenant {
    /// The record that a process will have if it takes this one's place. It shares this one's files and loans.
    pub fn successor(&self, process: Arc<Process>) -> Arc<Self> {
        let (terms, private) = (self.terms.clone(), self.private.clone());
        let successor = Arc::new_cyclic(|this| {
            let blank = Self::with_files(this, process, terms, self.limits(), private, self.template.clone());
            Self { id: self.id, loans: self.loans.share(), ..blank }
        });
        // The kernel's count of its writes leaves out those of the process before it.
        lock(&successor.census).has_ever_forked = true;
        successor
    }

    /// Gives the spare's record, and discards the spare before it.
    pub fn keep_spare(&self, process: Process) -> Arc<Self> {
        let process = Arc::new(process);
        self.discard_spare();
        let mut spares = lock(&self.spares);
        (spares.kept, spares.closed) = (Some(process.clone()), HashSet::new());
        drop(spares);
        let spare = self.successor(process);
        spare.inherit_process(self);
        spare
    }

    /// For a successor whose original has been reaped.
    pub fn take_over(self: &Arc<Self>, original: &Self) {
        self.private.ledger().pass_on(Box::new(Arc::downgrade(self)));
        lock(&original.spares).kept.take_if(|spare| spare.pid == self.pid());
        lock(&self.callbacks).clone_from(&lock(&original.callbacks));
        lock(&self.memory).peak = lock(&original.memory).peak;
        self.lower_limits(original.limits());
    }

    pub fn note_closing(&self, fd: u32) {
        if fd < self.limits().open_files {
            lock(&self.spares).closed.insert(fd);
        }
    }

    /// The descriptors that the cell has said it closes, since its spare was made.
    pub fn closed_descriptors(&self) -> Vec<i32> {
        lock(&self.spares).closed.iter().map(|fd| fd.cast_signed()).collect()
    }

    /// Sent at each look, for a `SIGCONT` that was allowed while the spare was still in the cell can come late.
    pub fn stop_spare(&self) {
        lock(&self.spares).kept.iter().for_each(|spare| spare.signal(libc::SIGSTOP));
    }

    pub fn discard_spare(&self) {
        let mut spares = lock(&self.spares);
        let kept = spares.kept.take().inspect(|spare| spare.kill());
        spares.killed.extend(kept);
    }

    /// Has the template reap the discarded spares that die in this time.
    pub fn bury_spares(&self, patience: Duration) {
        let killed = std::mem::take(&mut lock(&self.spares).killed);
        for spare in killed {
            match &self.template {
                Some(template) if spare.ends_within(patience) => (template.reap)(spare.pid),
                _ => lock(&self.spares).killed.push(spare),
            }
        }
    }

    pub(super) fn spare(&self) -> Option<Pid> {
        lock(&self.spares).kept.as_ref().map(|spare| spare.pid)
    }
}

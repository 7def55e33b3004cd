//! A cell's spare: a stopped copy of its first process, which takes its place if a call ends it.
//!
//! A spare leads a group of its own, so that the cell can neither signal it nor take it along in death. The gate
//! knows nothing of that group, and refuses whatever it asks.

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
}

impl Tenant {
    /// Gives the record that the spare will have if it takes over. It shares this one's files and loans.
    pub fn keep_spare(&self, process: Process) -> Arc<Self> {
        let (process, terms, private) = (Arc::new(process), self.terms.clone(), self.private.clone());
        self.discard_spare();
        lock(&self.spares).kept = Some(process.clone());
        let spare = Arc::new_cyclic(|this| {
            let blank = Self::with_files(this, process, terms, self.limits(), private, self.template.clone());
            Self { id: self.id, loans: self.loans.share(), ..blank }
        });
        spare.inherit_process(self);
        // The kernel's count of its writes leaves out those of the process before it.
        lock(&spare.census).has_ever_forked = true;
        spare
    }

    /// For a spare whose original has been reaped. Says whether `disk` lets it go on.
    pub fn take_over(self: &Arc<Self>, original: &Self) -> bool {
        if !self.private.ledger().pass_on(Box::new(Arc::downgrade(self))) {
            return false;
        }
        lock(&original.spares).kept = None;
        lock(&self.callbacks).clone_from(&lock(&original.callbacks));
        lock(&self.memory).peak = lock(&original.memory).peak;
        self.lower_limits(original.limits());
        true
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

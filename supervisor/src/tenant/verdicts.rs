//! Who gives a verdict, and where it goes: the outcome, the audit log and the host's observer.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use nix::errno::Errno;

use super::{AuditLog, Fate, Listing, Tenant, Verdict};
use crate::ground::error::{Refusal, Trouble};
use crate::ground::outcome::Refused;
use crate::ground::policy::Limit;
use crate::ground::text::printable;
use crate::ground::threads::{as_host, lock};
use crate::reach::hooks::{ConnectRequest, Hooks, OpenRequest, Opened, PathRequest, ProgramRequest};

type Observer = Arc<dyn Fn(&Verdict) + Send + Sync>;

/// The host's code. A subcell has none, and uses that of the cell at the root.
#[derive(Clone, Default)]
pub(super) struct Callbacks {
    hooks: Option<Arc<dyn Hooks>>,
    observer: Option<Observer>,
}

/// The hooks of a cell that was given none.
struct PolicyHooks;

impl Hooks for PolicyHooks {}

/// Stands in for the host's hooks while a killed cell's last requests drain.
struct Closed;

impl Hooks for Closed {
    fn r_open(&self, _: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        Err(Errno::ESRCH.into())
    }

    fn r_path(&self, _: &PathRequest<'_>) -> Result<(), Refusal> {
        Err(Errno::ESRCH.into())
    }

    fn r_connect(&self, _: &ConnectRequest<'_>) -> Result<(), Refusal> {
        Err(Errno::ESRCH.into())
    }

    fn r_program(&self, _: &ProgramRequest<'_>) -> Result<(), Refusal> {
        Err(Errno::ESRCH.into())
    }
}

impl Tenant {
    /// What is replaced is dropped outside the lock, for that runs the host's code too.
    fn change_callbacks<T>(&self, change: impl FnOnce(&mut Callbacks) -> T) {
        let _replaced = change(&mut lock(&self.callbacks));
    }

    pub fn set_hooks(&self, hooks: impl Hooks) {
        self.change_callbacks(|callbacks| callbacks.hooks.replace(Arc::new(hooks)));
    }

    pub fn set_observer(&self, observer: Observer) {
        self.change_callbacks(|callbacks| callbacks.observer.replace(observer));
    }

    pub fn drop_callbacks(&self) {
        self.set_hooks(Closed);
        self.change_callbacks(|callbacks| callbacks.observer.take());
    }

    pub fn has_hooks(&self) -> bool {
        lock(&self.root().callbacks).hooks.is_some()
    }

    /// Whether any request, hooks or none, can wait on the host's code or on a server.
    fn is_observed_or_remote(&self) -> bool {
        lock(&self.root().callbacks).observer.is_some() || self.terms.layout.remotes().next().is_some()
    }

    /// Whether a request can be answered without running the host's code, or waiting on anything. This can change from
    /// one moment to the next, so it may choose the thread that answers and nothing else.
    pub fn is_simple(&self) -> bool {
        self.link().is_none()
            && !self.has_hooks()
            && !self.is_observed_or_remote()
            && self.census.try_lock().is_ok()
    }

    /// Whether anyone is asked or told about the cell's requests. If so, no quick path may leave a request out.
    pub fn is_watched(&self) -> bool {
        let callbacks = lock(&self.root().callbacks);
        self.link().is_some()
            || callbacks.hooks.is_some()
            || callbacks.observer.is_some()
            || self.log().is_some()
    }

    fn log(&self) -> Option<&AuditLog> {
        self.terms.audit.as_deref().filter(|_| !self.is_template())
    }

    /// Whether the host's code or a server may be holding up a request.
    pub fn may_be_held_up(&self) -> bool {
        let is_in_hook = lock(&self.meter).is_in_hook();
        is_in_hook || self.is_observed_or_remote()
    }

    /// Puts a question to the cell's hooks.
    pub fn ask<T>(&self, question: impl FnOnce(&dyn Hooks) -> Result<T, Refusal>) -> Result<T, Refusal> {
        match self.link() {
            Some(link) => question(link),
            None => self.ask_host(question),
        }
    }

    pub(super) fn ask_host<T>(
        &self,
        question: impl FnOnce(&dyn Hooks) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let Some(hooks) = lock(&self.root().callbacks).hooks.clone() else { return question(&PolicyHooks) };
        self.count_host_call()?;
        self.lineage().for_each(|tenant| lock(&tenant.meter).enter_hook());
        let answer = as_host(|| catch_unwind(AssertUnwindSafe(|| question(&*hooks))));
        self.lineage().for_each(|tenant| lock(&tenant.meter).leave_hook());
        answer.unwrap_or_else(|_| Err(Refusal::new("a hook panicked")))
    }

    /// Against this cell and each above it.
    pub fn count_host_call(&self) -> Result<(), Refusal> {
        let Some(past) = self.lineage().find(|tenant| !lock(&tenant.meter).count_host_call()) else {
            return Ok(());
        };
        past.end(Fate::Limit(Limit::HostCalls));
        Err(Refusal::new("the cell has passed its `host_calls` limit"))
    }

    pub fn record(
        &self,
        request: &'static str,
        subject: impl Display,
        failure: Option<&Refusal>,
        listing: Listing,
    ) {
        let why = failure.and_then(|refusal| refusal.why.as_deref());
        if let Some((failure, why)) = failure.zip(why).filter(|_| listing != Listing::Quiet) {
            let subject = subject.to_string();
            lock(&self.root().refused).add(listing, request, &subject, failure.errno, why);
        }
        let log = self.log();
        let observer = lock(&self.root().callbacks).observer.clone();
        if log.is_none() && observer.is_none() {
            return;
        }
        let verdict = Verdict {
            cell: self.id,
            request,
            subject: printable(&subject.to_string()),
            allowed: why.is_none(),
            why: failure.map(|refusal| printable(&refusal.to_string())),
        };
        // Nothing may happen off the record.
        if let Some(Err(error)) = log.map(|log| log.write(&verdict)) {
            self.end(Fate::Host(Trouble::new("write the audit log", error)));
        }
        if let Some(observer) = observer {
            let _ = as_host(|| catch_unwind(AssertUnwindSafe(|| observer(&verdict))));
        }
    }

    /// Records the result of a request and passes it on.
    pub fn recorded<T>(
        &self,
        request: &'static str,
        subject: impl Display,
        listing: Listing,
        result: Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        self.record(request, subject, result.as_ref().err(), listing);
        result
    }

    /// Keeps the reason why a program did not start, or with `None` takes it. Its parent hears only an errno.
    pub fn swap_unstarted(&self, refusal: Option<Refusal>) -> Option<Refusal> {
        std::mem::replace(&mut lock(&self.refused).unstarted, refusal)
    }

    /// With the probe that is to blame for a complaint, if there is one.
    pub fn take_refused(&self, complaint: Option<&str>) -> Vec<Refused> {
        let refusals = std::mem::take(&mut *lock(&self.refused));
        refusals.take(complaint)
    }
}

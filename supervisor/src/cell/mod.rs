//! A cell as the host holds it.

mod check;
mod files;
mod fork;
mod lending;
mod pump;
mod rexec;
mod run;
mod stdin;
mod streams;
mod subcells;

use std::sync::{Arc, Weak};
use std::time::Duration;

use padded_cell_hooks::Kind;

pub use check::{Report, Violation};
pub(crate) use streams::Streams;

use crate::channel::Channel;
use crate::error::Context;
use crate::pool::Lease;
use crate::template::{self, Remains};
use crate::tenant::{Fate, Tenant};
use crate::{Error, Hooks, Limits, Output, Policy, Refused, Stream, Verdict, lock};

/// One confined process. Its state lasts from call to call, and dropping it leaves nothing behind.
pub struct Cell {
    remains: Remains,
    channel: Channel,
    streams: Streams,
    clock: pump::Clock,
    on_wait: Option<Box<dyn FnMut() + Send>>,
    serial: u64,
    /// How many calls into the cell are under way: a host method can call back.
    depth: u32,
    /// Set once the cell is known to have ended, and has been reaped.
    is_closed: bool,
    /// False once the cell has closed its socket.
    is_connected: bool,
    subcells: subcells::Subcells,
    pub(crate) lease: Option<Lease>,
}

impl Cell {
    /// Starts an engine for this one cell. For many, a [`Template`](crate::Template) or a
    /// [`Pool`](crate::Pool) is far quicker.
    pub fn new(policy: Policy) -> Result<Self, Error> {
        template::single_cell(&policy)
    }

    pub(crate) fn from_parts(remains: Remains, channel: Channel, streams: Streams) -> Self {
        Self {
            remains,
            channel,
            streams,
            clock: pump::Clock::new(),
            on_wait: None,
            serial: 0,
            depth: 0,
            is_closed: false,
            is_connected: true,
            subcells: subcells::Subcells::default(),
            lease: None,
        }
    }

    fn tenant(&self) -> &Arc<Tenant> {
        &self.remains.tenant
    }

    /// The id of its first process, as in [`Verdict::cell`].
    pub fn id(&self) -> u32 {
        self.tenant().pid().as_raw().unsigned_abs()
    }

    pub fn policy(&self) -> &Policy {
        &self.tenant().terms.policy
    }

    pub fn limits(&self) -> Limits {
        self.tenant().limits()
    }

    pub fn is_alive(&self) -> bool {
        !self.is_closed
            && self.tenant().fate().is_none()
            && !self.tenant().process.ends_within(Duration::ZERO)
    }

    /// Without its template a cell cannot be forked, and nothing can say how it ended.
    pub(crate) fn has_template(&self) -> bool {
        self.remains.origin.is_alive()
    }

    /// From now on these hooks decide the cell's requests.
    pub fn set_hooks(&mut self, hooks: impl Hooks) -> Result<(), Error> {
        let replaced = lock(&self.tenant().hooks).replace(Arc::new(hooks));
        drop(replaced);
        self.tell(Kind::Configure, &template::configuration(&self.tenant().terms, true))
    }

    /// Holds the cell to these limits from now on. None may be above its present ones.
    pub fn lower_limits(&mut self, limits: Limits) -> Result<(), Error> {
        let (tenant, present) = (self.tenant(), self.limits());
        limits.check_within(&present)?;
        // Once reaped, the id could be another process's.
        if (limits.open_files, limits.disk) != (present.open_files, present.disk) && self.is_alive() {
            template::set_resource_limits(tenant.pid(), &limits).context("lower a cell's limits")?;
        }
        tenant.private.ledger().set_limits(&limits);
        tenant.meter().lower_limits(limits);
        Ok(())
    }

    /// Shows `observer` each verdict as it is given, usually on the cell's own thread.
    pub fn on_verdict(&mut self, observer: impl Fn(&Verdict) + Send + Sync + 'static) {
        *lock(&self.tenant().observer) = Some(Arc::new(observer));
    }

    /// Passes output to `receiver` as it comes, on the thread that is waiting for the cell.
    /// An outcome still holds its run's output, but [`take_output`](Self::take_output) gets no more.
    pub fn on_output(&mut self, receiver: impl FnMut(Stream, &[u8]) + Send + 'static) {
        self.streams.receiver = Some(Box::new(receiver));
    }

    /// Calls `callback` about every 10 ms while a call is waiting for the cell, on the waiting thread.
    /// That is the place to look for signals, and to use a [`Stopper`].
    pub fn on_wait(&mut self, callback: impl FnMut() + Send + 'static) {
        self.on_wait = Some(Box::new(callback));
    }

    /// What the `r_` methods have printed. Output that is not taken counts against the `output` limit.
    pub fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.streams.kept)
    }

    /// What was refused since this was last called, or since the last run began.
    pub fn take_refused(&mut self) -> Vec<Refused> {
        self.tenant().take_refused()
    }

    pub fn stopper(&self) -> Stopper {
        Stopper(Arc::downgrade(self.tenant()))
    }
}

impl Drop for Cell {
    fn drop(&mut self) {
        let tenant = self.tenant().clone();
        tenant.end(Fate::Stopped);
        self.subcells.clear();
        // The host's objects are dropped here, not on whichever thread lets go of the tenant last.
        tenant.loans.take_all_back();
        let unreaped = (!self.is_closed).then(|| self.remains.clone());
        let unreaped = match self.lease.take() {
            Some(lease) => lease.give_back(unreaped),
            None => unreaped,
        };
        if let Some(remains) = &unreaped {
            remains.reap(true);
        }
        if unreaped.is_some() || self.is_closed {
            tenant.private.clear();
        }
        let hooks = (lock(&tenant.hooks).replace(Arc::new(Closed)), lock(&tenant.observer).take());
        drop(hooks);
    }
}

/// Stands in for the host's hooks while a killed cell's last requests drain.
struct Closed;

impl Hooks for Closed {
    fn r_open(&self, _: &crate::OpenRequest<'_>) -> Result<crate::Opened, crate::Refusal> {
        Err(nix::Error::ESRCH.into())
    }

    fn r_path(&self, _: &crate::PathRequest<'_>) -> Result<(), crate::Refusal> {
        Err(nix::Error::ESRCH.into())
    }
}

impl std::fmt::Debug for Cell {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Cell").field("id", &self.id()).finish_non_exhaustive()
    }
}

/// Reaches a cell from another thread while a call is waiting on it.
#[derive(Clone)]
pub struct Stopper(Weak<Tenant>);

impl Stopper {
    /// Raises `KeyboardInterrupt` in the running code, which may catch it.
    pub fn interrupt(&self) {
        if let Some(tenant) = self.0.upgrade() {
            tenant.process.signal(libc::SIGINT);
        }
    }

    /// Ends the cell. The waiting call gives [`Error::Stopped`].
    pub fn kill(&self) {
        if let Some(tenant) = self.0.upgrade() {
            tenant.end(Fate::Stopped);
        }
    }
}

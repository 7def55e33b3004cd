//! The supervisor's record of one cell, shared by the threads that serve and watch it.

mod census;
mod family;
mod limits;
mod link;
mod mappings;
mod memory;
mod meter;
mod pending;
mod process;
pub(crate) mod procfs;
mod verdicts;

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU32;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};

use nix::unistd::Pid;

pub(crate) use census::Census;
pub(crate) use link::{Given, Link, Question, Topic};
pub(crate) use memory::{Memory, OWN_MEMORY};
pub(crate) use meter::Meter;
pub(crate) use process::Process;
pub(crate) use verdicts::{Listing, Observer};

use crate::audit::AuditLog;
use crate::gate::Lane;
use crate::handle::Loans;
use crate::hooks::PolicyHooks;
use crate::side_table::SideTable;
use crate::sys::{Listener, Notification};
use crate::threads::as_host;
use crate::tree::{Layout, Private, Tree};
use crate::{Error, Hooks, Limit, Limits, Policy, Refusal, Refused, lock};

/// What a cell is held to. The cells of one template share it.
#[derive(Debug)]
pub(crate) struct Terms {
    pub policy: Policy,
    pub layout: Layout,
    pub audit: Option<Arc<AuditLog>>,
    /// What the template holds, which a cell starts with and is not charged for.
    pub inherited_memory: OnceLock<u64>,
}

impl Terms {
    pub fn new(policy: Policy, layout: Layout, audit: Option<Arc<AuditLog>>) -> Self {
        Self { policy, layout, audit, inherited_memory: OnceLock::new() }
    }
}

/// Why a cell ended. Until it is reaped, only the supervisor's own reasons are known.
#[derive(Clone, Debug)]
pub(crate) enum Fate {
    Limit(Limit),
    Stopped,
    Broken(String),
    Exited(i32),
}

impl From<Fate> for Error {
    fn from(fate: Fate) -> Self {
        match fate {
            Fate::Limit(limit) => Self::Limit(limit),
            Fate::Stopped => Self::Stopped,
            Fate::Exited(status) => Self::Exited(status),
            Fate::Broken(why) => Self::Crashed(why),
        }
    }
}

pub(crate) struct Tenant {
    pub process: Arc<Process>,
    pub terms: Arc<Terms>,
    /// Set for a template, which forks when asked to and has no limits of a cell's.
    pub is_template: bool,
    pub private: Private,
    pub loans: Loans,
    pub umask: AtomicU32,
    pub hooks: Mutex<Option<Arc<dyn Hooks>>>,
    pub observer: Mutex<Option<Observer>>,
    /// The standard input that the cell is about to collect.
    pub next_stdin: Mutex<Option<File>>,
    pub nursery: Mutex<Option<Nursery>>,
    pub lane: Mutex<Option<Lane>>,
    family: family::Family,
    fate: OnceLock<Fate>,
    template: Option<Reaper>,
    /// The ledger may be locked before these three. None of them is held while another lock is taken.
    census: Mutex<Census>,
    memory: Mutex<Memory>,
    meter: Mutex<Meter>,
    refused: Mutex<Vec<Refused>>,
}

/// The template, as the parent of a cell's orphans.
pub(crate) struct Reaper {
    pub pid: Pid,
    pub reap: Box<dyn Fn(Pid) + Send + Sync>,
}

/// Open while the supervisor expects this tenant to fork a new cell.
pub(crate) struct Nursery {
    /// Forks that are allowed beyond `processes`.
    pub forks: u32,
    /// Takes the newborn's `setsid`, in which it waits to be given its descriptors.
    pub cradle: SyncSender<Notification>,
}

impl Tenant {
    /// Without a `template` it is one itself.
    pub fn new(
        process: Arc<Process>,
        terms: Arc<Terms>,
        limits: Limits,
        listener: &Arc<Listener>,
        template: Option<Reaper>,
    ) -> Arc<Self> {
        let tenant = Arc::new_cyclic(|tenant: &Weak<Self>| Self {
            census: Mutex::new(Census::new(process.pid)),
            memory: Mutex::default(),
            meter: Mutex::new(Meter::new(limits)),
            process,
            terms,
            is_template: template.is_none(),
            template,
            private: Private::new(SideTable::new(listener), Box::new(tenant.clone())),
            loans: Loans::default(),
            umask: AtomicU32::new(0o022),
            hooks: Mutex::default(),
            observer: Mutex::default(),
            next_stdin: Mutex::default(),
            nursery: Mutex::default(),
            lane: Mutex::default(),
            family: family::Family::default(),
            fate: OnceLock::new(),
            refused: Mutex::default(),
        });
        tenant.private.ledger().set_limits(&limits);
        tenant
    }

    pub fn pid(&self) -> Pid {
        self.process.pid
    }

    pub fn tree(&self) -> Tree<'_> {
        Tree::new(&self.terms.policy, &self.terms.layout, &self.private)
    }

    pub fn census(&self) -> MutexGuard<'_, Census> {
        lock(&self.census)
    }

    pub fn memory(&self) -> MutexGuard<'_, Memory> {
        lock(&self.memory)
    }

    pub fn meter(&self) -> MutexGuard<'_, Meter> {
        lock(&self.meter)
    }

    pub fn limits(&self) -> Limits {
        self.meter().limits
    }

    pub fn fate(&self) -> Option<&Fate> {
        self.fate.get()
    }

    /// Kills the cell. The first reason given is the one reported.
    pub fn end(&self, fate: Fate) {
        let _ = self.fate.set(fate);
        self.process.kill();
        self.end_subcells();
    }

    /// Whether a request can be answered without running the host's code, or waiting on anything.
    pub fn is_simple(&self) -> bool {
        let is_watched = lock(&self.hooks).is_some() || lock(&self.observer).is_some();
        !is_watched
            && self.link().is_none()
            && !self.terms.layout.has_remote()
            && self.census.try_lock().is_ok_and(|census| !census.has_forked)
    }

    /// Puts a question to the cell's hooks.
    pub fn ask<T>(&self, question: impl FnOnce(&dyn Hooks) -> Result<T, Refusal>) -> Result<T, Refusal> {
        match self.link() {
            Some(link) => question(link),
            None => self.ask_host(question),
        }
    }

    fn ask_host<T>(&self, question: impl FnOnce(&dyn Hooks) -> Result<T, Refusal>) -> Result<T, Refusal> {
        let Some(hooks) = lock(&self.root().hooks).clone() else { return question(&PolicyHooks) };
        self.count_hook_call()?;
        self.lineage().for_each(|tenant| tenant.meter().enter_hook());
        let answer = as_host(|| catch_unwind(AssertUnwindSafe(|| question(&*hooks))));
        self.lineage().for_each(|tenant| tenant.meter().leave_hook());
        answer.unwrap_or_else(|_| Err(Refusal::new("a hook panicked")))
    }

    pub fn count_hook_call(&self) -> Result<(), Refusal> {
        self.count_host_call()
            .then_some(())
            .ok_or_else(|| Refusal::new("the cell has passed its `host_calls` limit"))
    }

    pub fn count_host_call(&self) -> bool {
        let mut meter = self.meter();
        meter.host_calls += 1;
        let is_within = meter.host_calls <= meter.limits.host_calls;
        drop(meter);
        if !is_within {
            self.end(Fate::Limit(Limit::HostCalls));
        }
        is_within && self.link().is_none_or(|link| link.parent.count_host_call())
    }
}

//! The supervisor's record of one cell, shared by the threads that serve and watch it. Other layers change it
//! only through [`Tenant`]'s methods.
//!
//! A thread takes the library's locks in this order:
//!
//! 1. Those of the layers above, the higher first. A [`Reaper`] takes one, so it is called with no other held.
//! 2. The turn to choose which of a cell's processes to kill.
//! 3. One ledger, which asks who holds its files; or a cell's threads for the network, and then its relay.
//! 4. Lists of subcells, a parent's before its subcell's.
//! 5. Any one of the rest. Two are held only to copy from one cell to another that has yet to run.

mod audit;
mod births;
mod census;
mod family;
mod file_size;
mod groups;
pub(crate) mod held;
mod import_times;
mod limits;
mod link;
mod machine;
mod mappings;
mod memory;
mod meter;
mod network;
mod overruns;
mod pending;
pub(crate) mod procfs;
mod refusals;
mod spares;
mod stale;
mod tasks;
mod troubles;
mod verdicts;
mod waits;

use std::fs::File;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use nix::errno::Errno;
use nix::unistd::Pid;

pub(crate) use audit::AuditLog;
pub use audit::Verdict;
pub(crate) use births::Task;
pub(crate) use import_times::ImportTimes;
pub(crate) use link::{Given, Link, Question, Topic};
pub(crate) use memory::OWN_MEMORY;
pub(crate) use network::Lingering;
pub(crate) use overruns::GRACE;
pub(crate) use refusals::Listing;
pub(crate) use stale::{Stale, belongs_to};
pub(crate) use tasks::{Forks, Reaper};
pub(crate) use waits::Waits;

use crate::ground::error::{Error, Trouble};
use crate::ground::jail::Process;
use crate::ground::policy::{Limit, Limits, Policy};
use crate::ground::print_page::PrintPage;
use crate::ground::side_table::SideTable;
use crate::ground::sys::Listener;
use crate::ground::threads::lock;
use crate::ground::value::Loans;
use crate::reach::tree::{Layout, Private, Tree};

/// What a cell is held to. The cells of one template share it.
#[derive(Debug)]
pub(crate) struct Terms {
    pub policy: Policy,
    pub layout: Layout,
    pub audit: Option<Arc<AuditLog>>,
    /// What the template holds, which a cell starts with and is not charged for.
    pub inherited_memory: OnceLock<u64>,
    pub import_times: Arc<ImportTimes>,
}

impl Terms {
    pub fn new(policy: Policy, layout: Layout, audit: Option<Arc<AuditLog>>) -> Self {
        Self { policy, layout, audit, inherited_memory: OnceLock::new(), import_times: Arc::default() }
    }
}

/// Why a cell ended. Until it is reaped, only the supervisor's own reasons are known.
#[derive(Clone, Debug)]
pub(crate) enum Fate {
    Limit(Limit),
    Stopped,
    Broken(String),
    Exited(i32),
    Host(Trouble),
}

impl From<Fate> for Error {
    fn from(fate: Fate) -> Self {
        match fate {
            Fate::Limit(limit) => Self::Limit(limit),
            Fate::Stopped => Self::Stopped,
            Fate::Exited(status) => Self::Exited(status),
            Fate::Broken(why) => Self::Crashed(why),
            Fate::Host(trouble) => trouble.into(),
        }
    }
}

pub(crate) struct Tenant {
    /// That of the cell's first process, which a recovered cell keeps.
    pub id: u32,
    pub process: Arc<Process>,
    pub terms: Arc<Terms>,
    pub private: Arc<Private>,
    pub loans: Loans,
    /// For the threads that it starts.
    this: Weak<Self>,
    /// `None` for a template, which forks when asked to and has no limits of a cell's.
    template: Option<Reaper>,
    spares: Mutex<spares::Spares>,
    stale: Mutex<Vec<Stale>>,
    choosing: Mutex<()>,
    fate: OnceLock<Fate>,
    /// The standard input that the cell is about to collect.
    next_streams: Mutex<[Option<File>; 3]>,
    print_page: OnceLock<PrintPage>,
    family: family::Family,
    census: Mutex<census::Census>,
    memory: Mutex<memory::Memory>,
    meter: Mutex<meter::Meter>,
    expected: Mutex<Option<tasks::Expected>>,
    callbacks: Mutex<verdicts::Callbacks>,
    refused: Mutex<refusals::Refusals>,
    pinned: Mutex<machine::Pinned>,
    imports: Mutex<import_times::Imports>,
    network: network::Network,
    troubles: Mutex<troubles::Troubles>,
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
        let tenant = Arc::new_cyclic(|tenant: &Weak<Self>| {
            let private = Private::new(SideTable::new(listener), Box::new(tenant.clone()));
            Self::with_files(tenant, process, terms, limits, Arc::new(private), template)
        });
        tenant.private.ledger().set_limits(&limits);
        tenant
    }

    fn with_files(
        this: &Weak<Self>,
        process: Arc<Process>,
        terms: Arc<Terms>,
        limits: Limits,
        private: Arc<Private>,
        template: Option<Reaper>,
    ) -> Self {
        Self {
            id: process.pid.as_raw().unsigned_abs(),
            census: Mutex::new(census::Census::new(process.pid)),
            memory: Mutex::default(),
            meter: Mutex::new(meter::Meter::new(limits)),
            process,
            terms,
            private,
            loans: Loans::default(),
            this: this.clone(),
            template,
            spares: Mutex::default(),
            stale: Mutex::default(),
            choosing: Mutex::default(),
            fate: OnceLock::new(),
            next_streams: Mutex::default(),
            print_page: OnceLock::new(),
            family: family::Family::default(),
            expected: Mutex::default(),
            callbacks: Mutex::default(),
            refused: Mutex::default(),
            pinned: Mutex::default(),
            imports: Mutex::default(),
            network: network::Network::default(),
            troubles: Mutex::default(),
        }
    }

    /// For a forked cell that has yet to run.
    pub fn inherit(&self, original: &Self) -> Result<(), Error> {
        self.loans.copy_from(&original.loans);
        self.inherit_process(original);
        self.inherit_callbacks(original);
        Ok(self.tree().copy_private(&original.tree())?)
    }

    /// Its hooks and its observer.
    pub fn inherit_callbacks(&self, original: &Self) {
        lock(&self.callbacks).clone_from(&lock(&original.callbacks));
    }

    /// What a fork would copy, but that the supervisor keeps for the process.
    fn inherit_process(&self, original: &Self) {
        lock(&self.census).inherit(&mut lock(&original.census));
        lock(&self.memory).mappings.inherit(&lock(&original.memory).mappings);
        lock(&self.stale).clone_from(&lock(&original.stale));
        self.inherit_addresses(original);
    }

    pub fn pid(&self) -> Pid {
        self.process.pid
    }

    pub fn is_template(&self) -> bool {
        self.template.is_none()
    }

    pub fn tree(&self) -> Tree<'_> {
        self.tree_for(self.pid())
    }

    /// As one of the cell's threads sees it.
    pub fn tree_for(&self, asker: Pid) -> Tree<'_> {
        Tree::new(&self.terms.policy, &self.terms.layout, &self.private, Some((self, asker)))
    }

    /// Leaves a standard stream for the cell to collect, or with `None` collects it.
    pub fn swap_stream(&self, number: usize, file: Option<File>) -> Option<File> {
        std::mem::replace(lock(&self.next_streams).get_mut(number)?, file)
    }

    pub fn print_page(&self) -> Option<&PrintPage> {
        self.print_page.get()
    }

    /// Once, and for the first process alone: no other's end would tell the host to empty the page.
    pub fn make_print_page(&self, asker: Pid) -> nix::Result<File> {
        let is_first = Path::new(&format!("/proc/{}/task/{asker}", self.pid())).exists();
        if !is_first || self.is_template() || self.print_page().is_some() {
            return Err(Errno::EPERM);
        }
        let (page, file) = PrintPage::new()?;
        self.print_page.set(page).map(|()| file).map_err(|_| Errno::EPERM)
    }

    pub fn fate(&self) -> Option<&Fate> {
        self.fate.get()
    }

    /// Kills the cell. The first reason given is the one reported.
    pub fn end(&self, fate: Fate) {
        if let (Fate::Host(trouble), None) = (&fate, self.fate()) {
            self.note_trouble(trouble.clone());
        }
        let _ = self.fate.set(fate);
        self.process.kill();
        self.end_subcells();
    }
}

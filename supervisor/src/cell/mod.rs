//! A cell as the host holds it.

mod awaiting;
mod background;
mod blame;
mod check;
mod clock;
mod command;
mod companion;
mod connecting;
mod copying;
mod dialogue;
mod doubts;
mod files;
mod fork;
mod host_file;
mod host_output;
mod interrupting;
mod last_value;
mod lending;
mod notices;
mod open_files;
mod operation;
mod program;
mod pump;
mod recovery;
mod repairs;
mod rexec;
mod run;
mod spare;
mod stdin;
mod stopper;
mod stragglers;
mod streams;
mod subcells;
mod template;
mod unfinished;
mod untaken;

use std::sync::Arc;
use std::time::Duration;

use nix::sys::resource::Resource;
use padded_cell_hooks::Kind;

pub use check::{Report, Violation};
pub use command::Command;
pub(crate) use dialogue::Dialogue;
pub(crate) use doubts::Doubts;
pub use operation::Operation;
pub use program::{Code, LastValue, Program};
pub use stopper::Stopper;
use streams::Streams;
pub use template::Template;

use crate::ground::channel::Channel;
use crate::ground::descriptors::check_room;
use crate::ground::error::{Context, Error};
use crate::ground::jail::STACK;
use crate::ground::outcome::{Output, Refused, Stream};
use crate::ground::policy::{Limits, Policy};
use crate::ground::sys;
use crate::ground::value::Awaited;
use crate::reach::hooks::Hooks;
use crate::template::{NewProcess, Preload, TemplateProcess, configuration, set_resource_limits, start};
use crate::tenant::{Fate, Tenant, Terms, Verdict};

/// One confined process. Its state lasts from call to call, and dropping it leaves nothing behind.
pub struct Cell {
    tenant: Arc<Tenant>,
    template: Arc<TemplateProcess>,
    channel: Channel,
    streams: Streams,
    clock: clock::Clock,
    on_wait: Option<Box<dyn FnMut() + Send>>,
    serial: u64,
    /// How many calls into the cell are under way: a host method can call back.
    depth: u32,
    /// Set once the cell is known to have ended, and has been reaped.
    is_closed: bool,
    /// False once the cell has closed its socket.
    is_connected: bool,
    /// Set when a whole program has asked for its interpreter to be shut down before its outcome is made.
    needs_shutdown: bool,
    session: recovery::Session,
    subcells: subcells::Subcells,
    awaited: Awaited,
    stopper: Stopper,
    pub(crate) lease: Option<Box<dyn Lease>>,
}

impl Cell {
    /// Starts an engine for this one cell. For many, a [`Template`](crate::Template) or a
    /// [`Pool`](crate::Pool) is far quicker.
    pub fn new(policy: Policy) -> Result<Self, Error> {
        Self::from_template(&start(&policy, Preload::ForOne, Arc::default())?)
    }

    fn from_template(template: &Arc<TemplateProcess>) -> Result<Self, Error> {
        Self::from_process(&template.spawn()?, template.terms.clone(), template.terms.policy.limits, |_| {
            Ok(())
        })
    }

    /// `prepare` runs before the process can make another move.
    fn from_process(
        process: &NewProcess,
        terms: Arc<Terms>,
        limits: Limits,
        prepare: impl FnOnce(&Arc<Tenant>) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let tenant = process.tenant(terms, limits)?;
        let (channel, socket) = Channel::pair().context("make a cell's socket")?;
        let (streams, [stdout, stderr]) = Streams::new().context("make a cell's pipes")?;
        check_room(&stderr).context("make a cell")?;
        prepare(&tenant)?;
        process.release(&tenant, [stdout, stderr, socket.into()])?;
        Ok(Self {
            stopper: Stopper::new(&tenant),
            tenant,
            template: process.template.clone(),
            channel,
            streams,
            clock: clock::Clock::new(Duration::ZERO),
            on_wait: None,
            serial: 0,
            depth: 0,
            is_closed: false,
            is_connected: true,
            needs_shutdown: false,
            session: recovery::Session::default(),
            subcells: subcells::Subcells::default(),
            awaited: Awaited::default(),
            lease: None,
        })
    }

    /// The id of its first process, as in [`Verdict::cell`]. It stays the same when the cell is recovered.
    pub fn id(&self) -> u32 {
        self.tenant.id
    }

    pub fn policy(&self) -> &Policy {
        &self.tenant.terms.policy
    }

    pub fn limits(&self) -> Limits {
        self.tenant.limits()
    }

    /// Whether it can take another call. After a run with [`recover`](Program::recover) it can, even if something
    /// that was left running has since ended its process.
    pub fn is_alive(&self) -> bool {
        self.has_process() || self.session.is_on && !self.stopper.has_killed() && self.has_template()
    }

    fn has_process(&self) -> bool {
        !self.is_closed && self.tenant.fate().is_none() && !self.tenant.process.ends_within(Duration::ZERO)
    }

    /// Makes calls whose result will be taken for a verdict, unless the host's trouble may have changed it.
    pub(crate) fn fairly<T>(
        &mut self,
        calls: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.tenant.watch_host();
        let result = calls(self);
        self.check_host().and(result)
    }

    fn check_host(&self) -> Result<(), Error> {
        self.clock.weigh_pauses(&self.tenant);
        self.tenant.check_host()
    }

    /// Without its template a cell cannot be forked, and nothing can say which signal has ended it.
    pub(crate) fn has_template(&self) -> bool {
        self.template.is_alive()
    }

    /// From now on these hooks decide the cell's requests.
    pub fn set_hooks(&mut self, hooks: impl Hooks) -> Result<(), Error> {
        self.come_back()?;
        self.tenant.set_hooks(hooks);
        self.tell(Kind::Configure, &configuration(&self.tenant.terms, true))
    }

    /// Holds the cell to these limits from now on. None may be above its present ones.
    pub fn lower_limits(&mut self, limits: Limits) -> Result<(), Error> {
        let present = self.limits();
        limits.check_within(&present)?;
        // Once reaped, the id could be another process's.
        if (limits.open_files, limits.disk) != (present.open_files, present.disk) && self.has_process() {
            set_resource_limits(self.tenant.pid(), &limits).context("lower a cell's limits")?;
        }
        self.tenant.lower_limits(limits);
        Ok(())
    }

    /// Lets the stack of the cell's main thread grow as far as `memory`, in place of 8 MiB.
    pub fn raise_stack_limit(&mut self) -> Result<(), Error> {
        let most = self.limits().memory.max(STACK);
        // Once reaped, the id could be another process's.
        if self.has_process() {
            sys::lower_limits(self.tenant.pid(), Resource::RLIMIT_STACK, [most; 2])
                .context("raise a cell's stack limit")?;
        }
        Ok(())
    }

    /// Shows `observer` each verdict as it is given, usually on the cell's own thread.
    pub fn on_verdict(&mut self, observer: impl Fn(&Verdict) + Send + Sync + 'static) {
        self.tenant.set_observer(Arc::new(observer));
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

    /// What the `r_` methods have printed. Once more than the `output` limit is left untaken, the oldest is
    /// dropped, and the stream then begins with a line that says how much.
    pub fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.streams.kept)
    }

    /// What was refused since this was last called, or since the last run began, after any [notices](Refused::is_notice).
    pub fn take_refused(&mut self) -> Vec<Refused> {
        [self.take_notices(), self.tenant.take_refused(None)].concat()
    }

    pub fn stopper(&self) -> Stopper {
        self.stopper.clone()
    }
}

impl Drop for Cell {
    fn drop(&mut self) {
        self.tenant.end(Fate::Stopped);
        self.tenant.report_time(self.clock.used);
        self.drop_spare();
        self.subcells.clear();
        self.awaited.cancel_all();
        // The host's objects are dropped here, not on whichever thread lets go of the tenant last.
        self.tenant.loans.take_all_back();
        let mut remains = (!self.is_closed).then(|| Remains(self.tenant.clone(), self.template.clone()));
        if let Some(lease) = self.lease.take() {
            remains = lease.give_back(remains);
        }
        match remains {
            Some(remains) => remains.clear(true),
            None if self.is_closed => {
                self.tenant.bury_spares(spare::DYING);
                self.tenant.private.clear();
            }
            None => {}
        }
        self.tenant.drop_callbacks();
    }
}

/// A cell's place among a limited number, which is free again once this is dropped.
pub(crate) trait Lease: Send {
    /// A place for a fork. It does not wait, which could be for ever, as the original holds one.
    fn another(&self) -> Result<Box<dyn Lease>, Error>;

    /// For a companion, which takes no place but is cleared away like the others: a ready cell, if the next one fits.
    fn for_companion(&self, fits: &dyn Fn(&Cell) -> bool) -> (Option<Cell>, Box<dyn Lease>);

    /// Takes the remains to clear them later, or returns them.
    fn give_back(&self, remains: Option<Remains>) -> Option<Remains>;
}

/// A dropped cell's killed processes, and its files.
pub(crate) struct Remains(Arc<Tenant>, Arc<TemplateProcess>);

impl Remains {
    pub fn has_died(&self) -> bool {
        self.0.process.ends_within(Duration::ZERO)
    }

    pub fn clear(self, waits: bool) {
        self.1.reap_cell(&self.0, waits);
        self.0.private.clear();
    }
}

impl std::fmt::Debug for Cell {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Cell").field("id", &self.id()).finish_non_exhaustive()
    }
}

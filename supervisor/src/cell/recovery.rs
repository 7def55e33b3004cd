//! Lets a session outlive its process. A cell is a session from its first run with `recover`.
//!
//! The spare takes over if there is one. Otherwise a new process gets the files, without the variables.

use std::sync::Arc;

use padded_cell_hooks::Kind;

use super::Cell;
use super::open_files::Occasion;
use super::spare::{DYING, Spare, When};
use super::streams::Sink;
use super::unfinished::{Endings, Unfinished};
use crate::ground::channel::Channel;
use crate::ground::error::{Context, Error, Refusal};
use crate::ground::outcome::Refused;
use crate::ground::value::Value;
use crate::template::{configuration, set_resource_limits};
use crate::tenant::{Fate, Listing, Tenant};

const RESTARTED: &str = "Python was started anew, so the variables are gone. The files are kept.";

#[derive(Default)]
pub(super) struct Session {
    /// False again once the cell has ended for good.
    pub is_on: bool,
    pub spare: Option<Spare>,
    pub unfinished: Unfinished,
    /// How many processes have taken up the cell's work. Each numbers its handles apart from the others.
    pub revivals: u32,
    /// Set by a recovery or a fork that left threads or processes behind.
    pub has_lost_tasks: bool,
    /// These two are for the next outcome.
    pub notices: Vec<Refused>,
    pub has_restarted: bool,
    /// The names of the last files whose descriptors were replaced.
    pub stale_files: String,
}

/// What a cell has after its process has been replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kept {
    Variables,
    OnlyFiles,
}

impl Cell {
    /// Starts Python anew, as a notebook restarts its kernel. The cell keeps its files, hooks, limits and id, and loses
    /// its variables, bastions, handles and processes. This also works once a limit or a crash has ended the cell.
    pub fn restart(&mut self) -> Result<(), Error> {
        if self.depth > 0 {
            return Err(Refusal::new("a cell cannot be restarted in the middle of a call").into());
        }
        self.start_anew()
    }

    /// Makes a call that has no `recover`. What it does can end even a session.
    pub(super) fn plain_call(
        &mut self,
        sink: Sink,
        call: impl FnOnce(&mut Self) -> Result<Value, Error>,
    ) -> Result<Value, Error> {
        if self.depth > 0 || !self.session.is_on {
            return call(self);
        }
        self.prepare_call(false, sink)?;
        let answer = call(self);
        self.session.is_on = !self.is_closed;
        // The next call finds out if this fails.
        let _ = self.stand_by(sink);
        answer
    }

    /// Comes before each of a session's calls. What its threads have printed since the last one goes to `sink`.
    pub(super) fn prepare_call(&mut self, recovers: bool, sink: Sink) -> Result<(), Error> {
        if self.depth > 0 || !(self.session.is_on || recovers) {
            return Ok(());
        }
        if !self.session.is_on && !self.is_alive() {
            return Err(if self.is_closed { Error::Closed } else { self.close() });
        }
        self.session.is_on = true;
        self.tenant.make_session();
        self.stopper.hold();
        self.printing_to(sink, |cell| {
            cell.come_back()?;
            // A thread that ends the process now is none of the coming run's doing.
            if recovers && cell.keep_spare(When::Always).is_err() {
                cell.come_back()?;
                cell.keep_spare(When::Always)?;
            }
            Ok::<_, Error>(())
        })?;
        if !recovers {
            self.drop_spare();
        }
        self.tenant.allow_interrupting(recovers);
        self.stopper.release();
        Ok(())
    }

    /// Comes after each of a session's calls, so that what the call left running cannot cost it its variables.
    pub(super) fn stand_by(&mut self, sink: Sink) -> Result<(), Error> {
        if self.depth > 0 || !self.session.is_on {
            return Ok(());
        }
        self.stopper.hold();
        self.tenant.allow_interrupting(false);
        if self.is_closed { Ok(()) } else { self.printing_to(sink, |cell| cell.keep_spare(When::IfBusy)) }
    }

    fn printing_to<T>(&mut self, sink: Sink, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.streams.sink, sink);
        let result = work(self);
        self.streams.sink = outer;
        result
    }

    /// Replaces a session's process if that has ended since the last call.
    pub(super) fn come_back(&mut self) -> Result<(), Error> {
        if !self.session.is_on || self.has_process() {
            return Ok(());
        }
        let cause = self.close();
        let rest = match self.recover() {
            Some(Kept::Variables) => {
                "Its threads and background processes are gone. The files are kept, and the variables are as the last \
                 call left them."
            }
            Some(Kept::OnlyFiles) => RESTARTED,
            None => return Err(cause),
        };
        self.notify(format!("Between two calls, {cause}. {rest}"));
        Ok(())
    }

    pub(super) fn recover_from_run(&mut self) -> Option<Kept> {
        let kept = self.recover();
        if kept == Some(Kept::OnlyFiles) {
            self.notify(RESTARTED.into());
        }
        kept
    }

    /// For a session whose process has been reaped. `None` if it has ended for good.
    fn recover(&mut self) -> Option<Kept> {
        let has_overfilled = self.tenant.private.ledger().has_added_to_excess();
        let failure = match self.session.spare.take() {
            _ if self.stopper.has_killed() => None,
            Some(_) if has_overfilled => {
                Some("it added to its files while it was past its `disk` limit".into())
            }
            Some(spare) => match self.wake_spare(spare) {
                Ok(()) => return Some(Kept::Variables),
                Err(error) => Some(format!("its spare did not take over: {error}")),
            },
            None => None,
        };
        if let Some(why) = failure {
            self.notify(format!("The cell could not keep its variables, because {why}."));
        }
        match self.start_anew() {
            Ok(()) => self.session.has_restarted = true,
            Err(error) => {
                self.session.is_on = false;
                self.end_process();
                if !matches!(error, Error::Stopped) {
                    self.notify(format!(
                        "The cell has ended, because Python could not be started anew: {error}."
                    ));
                }
            }
        }
        self.session.is_on.then_some(Kept::OnlyFiles)
    }

    fn end_process(&mut self) {
        self.drop_spare();
        if !self.is_closed {
            self.tenant.end(Fate::Broken("the host restarted it".into()));
            self.close();
        }
        self.tenant.bury_spares(DYING);
    }

    fn start_anew(&mut self) -> Result<(), Error> {
        if self.stopper.has_killed() {
            return Err(Error::Stopped);
        }
        let process = self.template.spawn()?;
        let (channel, socket) = Channel::pair().context("make a cell's socket")?;
        let tenant = process.successor(&self.tenant)?;
        self.end_process();
        let [stdout, stderr] = self.streams.renew_pipes().context("make a cell's pipes")?;
        tenant.loans.take_all_back();
        self.go_on_as(&tenant, channel)?;
        (self.session.has_lost_tasks, self.session.stale_files) = Default::default();
        process.release(&tenant, [stdout, stderr, socket.into()])?;
        self.greet(Vec::new(), Occasion::Fork, Endings::default())
    }

    /// Makes a process that has yet to run the cell's first.
    pub(super) fn go_on_as(&mut self, tenant: &Arc<Tenant>, channel: Channel) -> Result<(), Error> {
        if !self.stopper.follow(tenant) {
            return Err(Error::Stopped);
        }
        self.gather_notices([]);
        tenant.take_over(&self.tenant);
        (self.tenant, self.channel, self.is_closed, self.is_connected) =
            (tenant.clone(), channel, false, true);
        self.streams.start_afresh();
        if self.session.is_on {
            tenant.make_session();
        }
        // The host may have lowered the limits, or set hooks.
        if self.has_process() {
            set_resource_limits(tenant.pid(), &tenant.limits())
                .and_then(|()| tenant.allow_appending(tenant.pid()))
                .context("set resource limits")?;
        }
        if tenant.has_hooks() {
            self.tell(Kind::Configure, &configuration(&tenant.terms, true))?;
        }
        tenant.record("recover", "the cell", None, Listing::Quiet);
        Ok(())
    }
}

//! What passing `cpu`, `wall` or `memory` does to a session, which is a cell that has had a run with `recover`.
//!
//! Any other cell ends. A session keeps its first process where it can: a run is interrupted and has a grace in which
//! to stop, and a child process that is to blame is killed alone.

use std::time::Duration;

use nix::unistd::Pid;

use super::memory::OWN_MEMORY;
use super::procfs::{self, Fields};
use super::{Fate, Tenant};
use crate::ground::outcome::Refused;
use crate::ground::policy::Limit;
use crate::ground::text::printable;
use crate::ground::threads::lock;

/// How long interrupted code has to stop, both in elapsed time and in CPU time.
pub(crate) const GRACE: Duration = Duration::from_secs(1);
const MAX_NOTICES: usize = 20;
const MAX_COMMAND: usize = 100;

#[derive(Debug, Default)]
pub(super) struct Overruns {
    is_session: bool,
    may_interrupt: bool,
    /// Why the current call was interrupted, and the cell's CPU time when it was.
    current: Option<(Fate, Duration)>,
    /// How often `cpu` has been passed since the last call.
    between_calls: u32,
    notices: Vec<Refused>,
}

impl Tenant {
    pub fn make_session(&self) {
        lock(&self.meter).overruns.is_session = true;
    }

    /// For the length of a run with `recover`.
    pub fn allow_interrupting(&self, may_interrupt: bool) {
        let overruns = &mut lock(&self.meter).overruns;
        (overruns.may_interrupt, overruns.current) = (may_interrupt, None);
    }

    /// Ends the grace.
    pub fn take_overrun(&self) -> Option<Fate> {
        lock(&self.meter).overruns.current.take().map(|(fate, _)| fate)
    }

    /// Why the current call was interrupted, if it was.
    pub fn overrun(&self) -> Option<Fate> {
        lock(&self.meter).overruns.current.as_ref().map(|(fate, _)| fate.clone())
    }

    /// What the next outcome must say of processes that were ended.
    pub fn take_notices(&self) -> Vec<Refused> {
        std::mem::take(&mut lock(&self.meter).overruns.notices)
    }

    /// Called when a call begins and when it has ended. Blame is for what each process does from here on.
    pub fn mark_processes(&self) {
        let mut meter = lock(&self.meter);
        meter.overruns.between_calls = 0;
        let is_session = meter.overruns.is_session;
        drop(meter);
        if is_session {
            lock(&self.census).mark();
        }
    }

    /// Interrupts the call, which ends the cell with this fate unless it stops within the grace.
    pub fn interrupt_for(&self, fate: Fate) {
        let cpu = self.cpu();
        let mut meter = lock(&self.meter);
        if meter.overruns.current.is_none() {
            meter.overruns.current = Some((fate, cpu));
            let is_in_call = meter.is_in_call;
            drop(meter);
            if is_in_call {
                self.interrupt();
            }
        }
    }

    /// For a limit that the current call has passed.
    pub fn pass(&self, limit: Limit) {
        let may_interrupt = lock(&self.meter).overruns.may_interrupt;
        if may_interrupt { self.interrupt_for(Fate::Limit(limit)) } else { self.end(Fate::Limit(limit)) }
    }

    /// Acts on the cell's CPU time, during a call or between two.
    pub(super) fn judge_cpu(&self, cpu: Duration) {
        let mut meter = lock(&self.meter);
        if let Some((fate, since)) = meter.overruns.current.clone() {
            drop(meter);
            if cpu > since + GRACE {
                self.end(fate);
            }
            return;
        }
        if meter.spent(cpu) <= meter.limits.cpu {
            return;
        }
        if meter.is_in_call || !meter.overruns.is_session {
            drop(meter);
            return self.pass(Limit::Cpu);
        }
        // The processes that are left get a second allowance. After that the first is left alone, with the grace.
        meter.overruns.between_calls += 1;
        let (count, allowed) = (meter.overruns.between_calls, meter.limits.cpu);
        meter.allow_from(cpu, if count == 1 { allowed } else { GRACE.min(allowed) });
        drop(meter);
        let mut census = lock(&self.census);
        let guilty = match count {
            1 => census.busiest(),
            2 => [census.children(), census.busiest()].concat(),
            _ => vec![self.pid()],
        };
        census.mark();
        drop(census);
        if guilty.is_empty() || guilty.contains(&self.pid()) {
            return self.end(Fate::Limit(Limit::Cpu));
        }
        guilty.into_iter().for_each(|process| self.end_job(process, Limit::Cpu));
    }

    /// Kills children, the largest first, until the rest `fits`. The cell ends if that cannot be enough.
    pub(super) fn pass_memory(&self, fits: impl Fn() -> bool) {
        if !lock(&self.meter).overruns.is_session {
            return self.end(Fate::Limit(Limit::Memory));
        }
        let size =
            |process| procfs::memory_status(process).map_or(0, |(_, status)| status.bytes(&OWN_MEMORY));
        // Two threads can find the same excess, and must not each kill a process for it.
        let _turn = lock(&self.choosing);
        while !fits() && self.fate().is_none() {
            let children = lock(&self.census).children();
            let largest = children.into_iter().max_by_key(|process| size(*process));
            let Some(largest) = largest.filter(|_| size(self.pid()) <= self.memory_limit()) else {
                return self.end(Fate::Limit(Limit::Memory));
            };
            let is_in_call = lock(&self.meter).is_in_call;
            if is_in_call && lock(&self.census).is_new(largest) {
                self.pass(Limit::Memory);
                self.kill_child(largest);
            } else {
                self.end_job(largest, Limit::Memory);
            }
        }
    }

    /// For a run that has stopped for a limit. Kills the processes that it started, and the older ones that used up
    /// its `cpu`. Says whether any of the first kind may be left.
    pub fn end_processes_of_call(&self, limit: Limit) -> bool {
        let mut census = lock(&self.census);
        census.cpu();
        let busiest = if limit == Limit::Cpu { census.busiest() } else { Vec::new() };
        let (new, older): (Vec<Pid>, Vec<Pid>) =
            census.children().into_iter().partition(|one| census.is_new(*one));
        let is_incomplete = census.is_incomplete();
        drop(census);
        new.iter().for_each(|process| self.kill_child(*process));
        older
            .into_iter()
            .filter(|one| busiest.contains(one))
            .for_each(|process| self.end_job(process, limit));
        is_incomplete || !new.is_empty()
    }

    pub fn cpu_of_first(&self) -> Duration {
        lock(&self.census).cpu_of_first()
    }

    fn kill_child(&self, process: Pid) {
        lock(&self.census).mark_killed(process);
        // It fails only if the process has gone.
        let _ = self.signal_own(process, libc::SIGKILL);
    }

    /// For a process that an earlier call left running.
    fn end_job(&self, process: Pid, limit: Limit) {
        let command = Fields::read(process, "cmdline").map(Fields::into_text).unwrap_or_default();
        let command: String = command.replace('\0', " ").trim_end().chars().take(MAX_COMMAND).collect();
        let name =
            if self.is_program(process) { format!(", `{}`,", printable(&command)) } else { String::new() };
        self.kill_child(process);
        let notice = Refused::notice(format!(
            "The background process {process}{name} was ended, because the cell passed its `{limit}` limit. \
             The variables and files are kept."
        ));
        let notices = &mut lock(&self.meter).overruns.notices;
        if notices.len() < MAX_NOTICES {
            notices.push(notice);
        }
    }
}

//! Runs a program and makes its outcome.

use padded_cell_hooks::Kind;

use super::files::{add_files, unread};
use super::last_value::leave_out_if_large;
use super::program::Streams;
use super::recovery::Kept;
use super::streams::Sink;
use super::{Cell, Program};
use crate::ground::display::MimeBundle;
use crate::ground::error::{Context, Error, Refusal};
use crate::ground::outcome::{Outcome, Status};
use crate::ground::policy::Limit;
use crate::ground::value::{Exception, Value};
use crate::tenant::Fate;

pub(super) const LIMIT_EXIT: i32 = 124;
pub(super) const SIGNAL_EXIT: i32 = 128;
const LAST_WORDS: usize = 4096;

impl Cell {
    /// Runs a program in `__main__`. What the program does wrong is in the outcome; an `Err` is the host's.
    pub fn run(&mut self, program: impl Into<Program>) -> Result<Outcome, Error> {
        self.run_program(program.into(), false)
    }

    /// Runs a program as `python` would: a script has a file in the tree, and imports from its folder first.
    /// At the end its threads are waited for, exit hooks run and files are flushed.
    ///
    /// If the host's trouble, such as a full disk, may have changed what it did, this gives [`Error::Host`].
    pub fn run_to_exit(mut self, program: impl Into<Program>) -> Result<Outcome, Error> {
        self.fairly(|cell| cell.run_program(program.into(), true))
    }

    /// Runs a listed program on pipes of its own, so that neither what it does to them nor what it leaves running
    /// shows in a later result.
    fn ask_for_command(&mut self, request: &Value) -> Result<Value, Error> {
        let [stdout, stderr] = self.streams.open_commands_pipes().context("make a command's pipes")?;
        let tenant = self.tenant.clone();
        let lay_out = |stdout, stderr| drop([tenant.swap_stream(1, stdout), tenant.swap_stream(2, stderr)]);
        lay_out(Some(stdout), Some(stderr));
        let answer = self.ask(Kind::Run, request);
        lay_out(None, None);
        let answer = answer?;
        self.wait_for_commands_output();
        self.finish(answer)
    }

    fn ask_for_whole_program(&mut self, request: &Value) -> Result<Value, Error> {
        let answer = self.ask(Kind::Run, request)?;
        if answer.is_none() || !self.needs_shutdown {
            self.wait_for_children();
            return self.finish(answer);
        }
        self.tell(Kind::ShutDown, &Value::None)?;
        // Nothing answers this, so the wait ends with the process.
        self.wait_for_answer(None);
        self.wait_for_children();
        match (self.finish(None), answer) {
            (Err(Error::Exited(0)), Some(answer)) => self.answer(answer),
            (ended, _) => ended,
        }
    }

    fn run_program(&mut self, mut program: Program, to_exit: bool) -> Result<Outcome, Error> {
        // A cell that exited between calls must not pass its status off as this program's.
        if self.tenant.fate().is_none() && !self.is_alive() {
            return Err(self.close());
        }
        if program.recovers && self.depth > 0 {
            return Err(Refusal::new("a run in the middle of another call cannot use `recover`").into());
        }
        let (streams, collects_files) = (std::mem::take(&mut program.streams), program.collects_files);
        let wanted_files = std::mem::take(&mut program.wanted_files);
        let sink = if matches!(streams, Streams::Host) { Sink::Host } else { Sink::Outcome };
        self.tenant.take_refused(None);
        self.tenant.private.start_run();
        let baseline =
            collects_files.then(|| self.tenant.tree().baseline(self.serial)).transpose().map_err(unread)?;
        let earlier = self.take_output();
        let home = if to_exit { program.settle_in(&self.tenant.tree()) } else { Value::None };
        let (is_command, joins) = (program.is_command(), program.joins_streams);
        let (room, recovers) =
            (program.bounds_value.then(|| self.limits().output), program.recovers && !to_exit);
        let outer_command = self.streams.start_run(is_command);
        let prepared = self.prepare_call(recovers, sink);
        let tenant = self.tenant.clone();
        let outer = std::mem::replace(&mut self.streams.displays, program.is_notebook.then(Vec::new));
        let request = program.into_value(room, home);
        let work = move |cell: &mut Self| match (is_command, to_exit) {
            (true, _) => cell.ask_for_command(&request),
            (_, true) => cell.ask_for_whole_program(&request),
            _ => cell.command(Kind::Run, &request),
        };
        let mut answer = prepared.and_then(|()| self.with_streams(streams, sink, joins, work));
        let omission = room.and_then(|room| leave_out_if_large(&mut answer, room));
        if !self.is_closed {
            tenant.check_limits();
        }
        let answer = if tenant.fate().is_some() && !self.is_closed { Err(self.close()) } else { answer };
        let was_interrupted = matches!(answer, Err(Error::Limit(_))) && !self.is_closed;
        let (mut judged, usage) = (self.judge(answer), tenant.usage(self.clock.used, self.depth > 0));
        if self.depth == 0 && (to_exit || self.is_closed && !recovers) {
            self.session.is_on = false;
        }
        if let (Err(error), true) = (self.stand_by(sink), recovers) {
            judged = self.judge(Err(error));
        }
        let (output, displays) = (self.take_output(), std::mem::replace(&mut self.streams.displays, outer));
        let background = self.streams.end_run(outer_command, self.limits().output);
        let explanation =
            judged.as_ref().ok().and_then(|one| self.explain_wait(one.limit, one.error.as_ref()));
        let kept =
            (recovers && self.is_closed && self.session.is_on).then(|| self.recover_from_run()).flatten();
        self.streams.kept = earlier;
        let (stdout, stderr, displays) = (output.stdout, output.stderr, displays.unwrap_or_default());
        let value_omitted = omission.is_some();
        let mut outcome = Outcome { stdout, stderr, usage, displays, background, value_omitted, ..judged? };
        (outcome.recovered, outcome.undone) =
            (kept.is_some() || was_interrupted && !self.is_closed, kept == Some(Kept::Variables));
        let refused = tenant.take_refused(self.complaint(&outcome).as_deref());
        if self.depth == 0 {
            (outcome.refused, outcome.restarted) =
                (self.take_notices(), std::mem::take(&mut self.session.has_restarted));
        }
        outcome.refused.extend(refused.into_iter().chain(explanation).chain(omission));
        let collected = match baseline {
            Some(baseline) => self.tenant.tree().changes(baseline, self.serial, to_exit),
            None => self.tenant.tree().named_files(wanted_files),
        };
        add_files(&mut outcome, collected.map_err(unread)?);
        Ok(outcome)
    }

    /// What the code said of its failure. A listed program has no exception to say it with.
    fn complaint(&self, outcome: &Outcome) -> Option<String> {
        let raised = outcome.error.as_ref().map(|error| error.message.clone());
        if !self.policy().lists_programs() {
            return raised;
        }
        let last_words = &outcome.stderr[outcome.stderr.len().saturating_sub(LAST_WORDS)..];
        Some(format!("{}\n{}", raised.unwrap_or_default(), String::from_utf8_lossy(last_words)))
    }

    /// Says whether the current run takes displays.
    pub(super) fn display(&mut self, forms: Value) -> Result<Value, Exception> {
        let display = MimeBundle::new(forms, self.streams.kept.stdout.len())?;
        let is_taken = self.streams.displays.is_some();
        if is_taken && !self.streams.add_display(display, self.limits().output) {
            self.tenant.end(Fate::Limit(Limit::Output));
        }
        Ok(is_taken.into())
    }

    pub(super) fn judge(&self, answer: Result<Value, Error>) -> Result<Outcome, Error> {
        if let Some(outcome) = self.blame_host_limit(&answer) {
            return Ok(outcome);
        }
        let ended = |status, exit_code| Outcome { status, exit_code, ..Outcome::default() };
        let exited = |code| ended(if code == 0 { Status::Ok } else { Status::Error }, code);
        let limited = |limit| Outcome { limit: Some(limit), ..ended(Status::Limit, LIMIT_EXIT) };
        Ok(match answer {
            Ok(value) => Outcome { value, ..Outcome::default() },
            Err(Error::Python(error)) => {
                match (self.limit_behind(&error), error.exit_code.map(|code| code & 0xff)) {
                    (_, Some(0)) => Outcome { asked_to_exit: true, ..exited(0) },
                    (Some(limit), None) => Outcome { error: Some(*error), ..limited(limit) },
                    (None, None) if error.is_a("KeyboardInterrupt") => {
                        Outcome { error: Some(*error), ..exited(SIGNAL_EXIT + libc::SIGINT) }
                    }
                    (_, code) => Outcome {
                        error: Some(*error),
                        asked_to_exit: code.is_some(),
                        ..exited(code.unwrap_or(1))
                    },
                }
            }
            Err(Error::Exited(code)) => exited(code),
            Err(Error::Limit(limit)) => limited(limit),
            Err(Error::Value(error)) if error.is_too_large() => limited(Limit::Memory),
            Err(Error::Value(error)) => Outcome { error: Some(error.into()), ..exited(1) },
            Err(Error::Crashed(why)) => {
                let signal = if self.streams.signal == 0 { libc::SIGKILL } else { self.streams.signal };
                let error = Some(self.explain_stale_files(Exception::new("Crash", why)));
                Outcome { error, ..ended(Status::Crashed, SIGNAL_EXIT + signal) }
            }
            Err(other) => return Err(other),
        })
    }

    /// Some limits only make a call fail. If the program lets that error end it, the limit is to blame.
    pub(super) fn limit_behind(&self, error: &Exception) -> Option<Limit> {
        let has_errno =
            |errno: i32| error.is_a("OSError") && error.message.starts_with(&format!("[Errno {errno}]"));
        match self.tenant.reached() {
            _ if error.is_a("MemoryError") => Some(Limit::Memory),
            _ if has_errno(libc::EMFILE) => Some(Limit::OpenFiles),
            _ if has_errno(libc::EFBIG) => Some(Limit::Disk),
            Some(Limit::Threads) if error.is_a("RuntimeError") && error.message.contains("thread") => {
                Some(Limit::Threads)
            }
            Some(Limit::Subcells) if error.is_a("LimitError") && error.message.contains("`subcells`") => {
                Some(Limit::Subcells)
            }
            Some(Limit::Processes) if has_errno(libc::EAGAIN) => Some(Limit::Processes),
            Some(Limit::Connections)
                if has_errno(libc::ENOBUFS) || error.message.contains("`connections`") =>
            {
                Some(Limit::Connections)
            }
            Some(Limit::Memory) if has_errno(libc::ENOMEM) => Some(Limit::Memory),
            _ => None,
        }
    }
}

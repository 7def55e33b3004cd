//! The wait for a cell's answer, on the caller's own thread. It moves output, serves bastions and keeps time.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::Signal;
use padded_cell_hooks::Kind;

use super::Cell;
use super::clock::{Clock, TICK};
use super::interrupting::after_interrupt;
use super::streams::PIPES;
use crate::ground::channel::Message;
use crate::ground::descriptors::timeout;
use crate::ground::error::{Error, Refusal, Trouble};
use crate::ground::outcome::Stream;
use crate::ground::policy::{Limit, Limits};
use crate::ground::value::{Exception, Value};
use crate::tenant::{Fate, Lingering, Listing};

/// How deep the host and a cell may call each other back.
const MAX_DEPTH: u32 = 32;
/// However little memory a cell has, a message from it may take this much.
const MIN_BUDGET: u64 = 16 << 20;

/// How much of the host's memory a message from a cell may take.
pub(super) fn budget(limits: &Limits) -> u64 {
    limits.memory.max(MIN_BUDGET)
}

pub(super) enum Heard {
    Nothing,
    Message(Message),
    Ended,
}

impl Cell {
    /// Queues a frame that has no answer.
    pub(super) fn tell(&mut self, kind: Kind, value: &Value) -> Result<(), Error> {
        if self.is_closed {
            return Err(Error::Closed);
        }
        Ok(self.channel.queue(kind, 0, value, &self.tenant.loans)?)
    }

    pub(super) fn command(&mut self, kind: Kind, value: &Value) -> Result<Value, Error> {
        let answer = self.ask(kind, value)?;
        self.finish(answer)
    }

    /// Sends a command and waits for its answer, which is for [`finish`](Self::finish).
    pub(super) fn ask(&mut self, kind: Kind, value: &Value) -> Result<Option<Message>, Error> {
        let serial = self.begin(kind, value)?;
        Ok(self.wait_for_answer(Some(serial)))
    }

    /// `None` if the cell has ended.
    pub(super) fn wait_for_answer(&mut self, serial: Option<u64>) -> Option<Message> {
        loop {
            match self.hear() {
                Heard::Nothing => {}
                Heard::Message(message) if serial.is_some_and(|serial| message.answers(serial)) => {
                    return Some(message);
                }
                Heard::Message(message) if message.kind == Kind::ShutDown => self.needs_shutdown = true,
                Heard::Message(message) => self.serve(message),
                Heard::Ended => return None,
            }
        }
    }

    /// Queues a command, and gives the serial number that its answer will have.
    pub(super) fn begin(&mut self, kind: Kind, value: &Value) -> Result<u64, Error> {
        if self.is_closed {
            return Err(Error::Closed);
        }
        if self.depth >= MAX_DEPTH {
            let why = "the host and the cell have called each other back too deeply";
            return Err(Exception::new("RecursionError", why).into());
        }
        self.serial += 1;
        self.send(kind, self.serial, value)?;
        if self.depth == 0 {
            self.start_call();
        }
        self.clock.skip();
        self.depth += 1;
        Ok(self.serial)
    }

    /// Starts the limits that are for each call.
    pub(super) fn start_call(&mut self) {
        self.tenant.report_time(self.clock.used);
        self.tenant.start_call();
        self.tenant.set_interrupted(false);
        self.streams.start_call();
        self.awaited.start_call();
        self.clock = Clock::new(self.tenant.time_in_hooks());
    }

    /// Ends a command. It has no answer if the cell has ended.
    pub(super) fn finish(&mut self, answer: Option<Message>) -> Result<Value, Error> {
        self.depth -= 1;
        let fault = self.flush_network(answer.is_some());
        self.advance_clock();
        match answer {
            Some(_) if self.depth == 0 && !self.is_closed => {
                self.tenant.finish_call();
                self.wind_down();
                self.tenant.mark_processes();
            }
            _ => self.tenant.check_disk(),
        }
        self.note_doubts();
        let fault = fault.or_else(|| (self.depth == 0).then(|| self.tenant.take_write_fault())?);
        let result = match answer {
            Some(answer) if self.tenant.fate().is_none() => self.answer(answer),
            _ => Err(self.close()),
        };
        if let Some(fate) = (self.depth == 0 && !self.is_closed).then(|| self.tenant.take_overrun()).flatten()
        {
            return Err(after_interrupt(fate, result));
        }
        match (fault, &result) {
            (Some(fault), Ok(_) | Err(Error::Exited(0))) => Err(fault.into()),
            (Some(fault), Err(Error::Python(exit)))
                if exit.exit_code.is_some_and(|code| code & 0xff == 0) =>
            {
                Err(fault.into())
            }
            _ => result,
        }
    }

    /// Sees off what a call has written to its connections, and gives the error if something was lost.
    fn flush_network(&mut self, is_alive: bool) -> Option<Exception> {
        if is_alive && self.depth > 0 || self.tenant.fate().is_some() {
            return None;
        }
        let late = self.tenant.flush_network(is_alive).and_then(|lingering| self.linger(&lingering).err());
        late.or_else(|| self.tenant.take_network_fault())
    }

    /// Plain Python would have waited in its last write, so the time counts against `wall`.
    fn linger(&mut self, lingering: &Lingering) -> Result<(), Exception> {
        loop {
            self.advance_clock();
            if let Some(ending) = lingering.poll(self.clock.used > self.limits().wall) {
                return ending;
            }
            self.on_wait.iter_mut().for_each(|callback| callback());
            std::thread::sleep(TICK);
        }
    }

    pub(super) fn send(&mut self, kind: Kind, subject: u64, value: &Value) -> Result<(), Error> {
        // First, for the value may hold the last clone of a handle that was dropped on the way here.
        let released = self.tenant.loans.take_released();
        if !released.is_empty() {
            self.tell(Kind::Release, &Value::List(released.into_iter().map(Value::from).collect()))?;
        }
        Ok(self.channel.queue(kind, subject, value, &self.tenant.loans)?)
    }

    pub(super) fn advance_clock(&mut self) -> Instant {
        self.clock.advance(self.tenant.time_in_hooks())
    }

    /// One round of the wait, which lasts a tick at most.
    pub(super) fn hear(&mut self) -> Heard {
        if self.is_closed || self.tenant.fate().is_some() {
            return Heard::Ended;
        }
        let (limits, now) = (self.limits(), self.advance_clock());
        if now >= self.clock.next_tick {
            self.tenant.check_limits();
            self.move_buffered();
            self.streams.background.read(limits.output);
            self.clock.next_tick = Instant::now() + TICK;
            self.on_wait.iter_mut().for_each(|callback| callback());
            self.streams.watch_input(&self.tenant);
            self.look_for_interruption();
        }
        self.keep_time(limits.wall);
        self.announce_awaited();
        // Nothing more is taken from a cell until it has read what it was sent.
        let is_flushed = self.is_connected
            && self.channel.flush().inspect_err(|_| self.is_connected = false).unwrap_or(false);
        let budget = usize::try_from(budget(&limits)).unwrap_or(usize::MAX);
        match if is_flushed { self.channel.take(&self.tenant.loans, budget) } else { Ok(None) } {
            Ok(Some(message)) => return Heard::Message(message),
            Ok(None) => {
                let events = if is_flushed { PollFlags::POLLIN } else { PollFlags::POLLOUT };
                let Some(ready) = self.wait(self.is_connected.then_some(events), self.clock.next_tick - now)
                else {
                    return Heard::Ended;
                };
                self.is_connected &= !(ready && is_flushed && self.channel.fill().is_err());
            }
            Err(why) => self.tenant.end(Fate::Broken(why)),
        }
        Heard::Nothing
    }

    /// Moves input and output, and says whether the socket is ready. `None` if the process has ended.
    fn wait(&mut self, events: Option<PollFlags>, longest: Duration) -> Option<bool> {
        let (process, is_hosts_time) = (self.tenant.process.as_fd(), self.awaited.is_running());
        let idle = || PollFd::new(process, PollFlags::empty());
        // The socket comes first: whatever was printed before an answer is then seen in the same pass.
        let [stdout, stderr, commands_stdout, commands_stderr, stdin] =
            self.streams.interests().map(|fd| fd.unwrap_or_else(idle));
        let socket = events.map_or_else(idle, |events| PollFd::new(self.channel.as_fd(), events));
        // A subcell awaits nothing of the host's.
        let bell = self.tenant.link().map(|link| link.bell()).or(self.awaited.bell());
        let bell = bell.map_or_else(idle, |bell| PollFd::new(bell, PollFlags::POLLIN));
        let ended = PollFd::new(process, PollFlags::POLLIN);
        let mut fds = [socket, stdout, stderr, commands_stdout, commands_stderr, stdin, bell, ended];
        let _ = poll(&mut fds, timeout(longest));
        let [socket, output @ .., stdin, _, ended] = fds.map(|fd| fd.any().unwrap_or(false));
        if ended {
            return None;
        }
        if is_hosts_time || self.streams.is_at_prompt() {
            self.clock.skip();
        }
        if stdin {
            self.streams.move_input();
        }
        if output.contains(&true) {
            self.advance_clock();
            let before = self.streams.printed;
            self.move_output(output);
            self.clock.note_output(self.streams.printed - before);
            // The host's terminal or its receiver may be slow, which is not the cell's doing.
            if self.streams.is_passing_on() {
                self.clock.skip();
            }
        }
        Some(socket)
    }

    pub(super) fn move_buffered(&mut self) {
        let Some(page) = self.tenant.print_page() else { return };
        self.clock.advance(self.tenant.time_in_hooks());
        if !self.streams.move_buffered(page, self.tenant.limits().output) {
            self.tenant.end(Fate::Limit(Limit::Output));
        }
        if self.streams.is_passing_on() {
            self.clock.skip();
        }
    }

    pub(super) fn move_output(&mut self, ready: [bool; PIPES]) {
        self.tenant.print_page().inspect(|page| page.name_pipe(|| self.streams.inode(Stream::Stdout)));
        if !self.streams.move_output(ready, self.limits().output) {
            self.tenant.end(Fate::Limit(Limit::Output));
        }
    }

    pub(super) fn answer(&mut self, message: Message) -> Result<Value, Error> {
        let value = message.value?;
        if message.kind == Kind::Return {
            return Ok(value);
        }
        Err(self.explain_stale_files(Exception::from_value(value)?).into())
    }

    /// Reaps a cell that has ended or is to end, and says why.
    pub(super) fn close(&mut self) -> Error {
        if self.is_closed {
            return self.tenant.fate().cloned().map_or(Error::Closed, Error::from);
        }
        self.is_closed = true;
        self.subcells.clear();
        self.awaited.cancel_all();
        let status = self.template.reap_cell(&self.tenant, true);
        self.move_output([true; PIPES]);
        self.move_buffered();
        self.tenant.finish_last_call();
        let fate = match (self.tenant.fate().cloned(), status) {
            (Some(fate), _) => fate,
            (None, Some(status)) if libc::WIFEXITED(status) => Fate::Exited(libc::WEXITSTATUS(status)),
            // The embedded engine has no `MemoryError` for most allocations: it says so and aborts.
            (None, Some(_)) if self.streams.ran_out_of_memory => Fate::Limit(Limit::Memory),
            (None, Some(status)) => {
                self.streams.signal = libc::WTERMSIG(status);
                let name = Signal::try_from(self.streams.signal).map_or("a signal", Signal::as_str);
                Fate::Broken(format!("it died of {name}"))
            }
            (None, None) => {
                let cause = std::io::Error::other("its template was killed");
                Fate::Host(Trouble::new("learn how a cell has ended", cause))
            }
        };
        // However the code ends once it has been interrupted, the reason for the interrupt is the one to report.
        let is_hosts_doing = matches!(fate, Fate::Stopped | Fate::Host(_));
        let fate = self.tenant.take_overrun().filter(|_| !is_hosts_doing).unwrap_or(fate);
        // If this was a callback, the calls around it will ask too.
        self.tenant.end(fate.clone());
        let error = Error::from(fate);
        if let Error::Limit(limit) = &error {
            self.tenant.record("limit", limit, Some(&Refusal::new(error.to_string())), Listing::Quiet);
        }
        error
    }
}

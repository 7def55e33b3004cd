//! A program that takes turns with the host. Unlike a run, it leaves the host free to talk with another.

use padded_cell_hooks::Kind;

use super::pump::Heard;
use super::streams::Sink;
use super::{Cell, Program};
use crate::ground::channel::Message;
use crate::ground::error::Error;
use crate::ground::outcome::Outcome;
use crate::ground::policy::Limits;
use crate::ground::value::Value;

pub(crate) struct Dialogue {
    cell: Cell,
    serial: u64,
    /// How the program has ended.
    ending: Option<Outcome>,
}

impl Dialogue {
    pub fn start(mut cell: Cell, mut program: Program) -> Result<Self, Error> {
        cell.tenant.watch_host();
        cell.connect_input(std::mem::take(&mut program.streams))?;
        let home = program.settle_in(&cell.tenant.tree());
        cell.streams.sink = Sink::Outcome;
        let serial = cell.begin(Kind::Run, &program.into_value(None, home))?;
        // It can start while another program has the turn. A failure shows when the host listens.
        let _ = cell.channel.flush();
        Ok(Self { cell, serial, ending: None })
    }

    /// What the program says next, or `None` once it has ended. Its `wall` runs only meanwhile.
    pub fn listen(&mut self) -> Result<Option<Value>, Error> {
        self.cell.clock.skip();
        while self.ending.is_none() {
            let answer = match self.cell.hear() {
                Heard::Nothing => continue,
                Heard::Message(Message { kind: Kind::Say, value: Ok(words), .. }) => {
                    self.cell.advance_clock();
                    return Ok(Some(words));
                }
                Heard::Message(Message { kind: Kind::Say, value: Err(error), .. }) => Err(error.into()),
                Heard::Message(message) if message.answers(self.serial) => self.cell.finish(Some(message)),
                Heard::Message(message) => {
                    self.cell.serve(message);
                    continue;
                }
                Heard::Ended => self.cell.finish(None),
            };
            self.cell.check_host()?;
            self.ending = Some(self.cell.judge(answer)?);
        }
        Ok(None)
    }

    /// Fails for a value that cannot cross, and then nothing was said.
    pub fn say(&mut self, words: &Value) -> Result<(), Error> {
        self.cell.send(Kind::Return, 0, words)
    }

    /// What the program has printed and spent since this was last called, and how it has ended if it has.
    /// Its limits then start again, as for a new call.
    pub fn take_outcome(&mut self) -> Result<Outcome, Error> {
        let tenant = self.cell.tenant.clone();
        if self.ending.is_none() {
            tenant.finish_call();
            if tenant.fate().is_some() {
                self.listen()?;
            }
        }
        self.cell.check_host()?;
        tenant.private.settle_with_lender();
        let (output, usage) = (self.cell.take_output(), tenant.usage(self.cell.clock.used, false));
        let mut outcome = self.ending.clone().unwrap_or_default();
        outcome.refused = tenant.take_refused(None);
        if self.ending.is_none() {
            // Short turns must not put off the next look at the limits for ever.
            let next_tick = self.cell.clock.next_tick;
            self.cell.start_call();
            self.cell.clock.next_tick = next_tick;
        }
        Ok(Outcome { stdout: output.stdout, stderr: output.stderr, usage, ..outcome })
    }

    /// Unlike a cell's, these limits can rise again.
    pub fn hold_to(&mut self, limits: Limits) {
        if limits != self.cell.limits() {
            self.cell.tenant.lower_limits(limits);
        }
    }

    pub fn has_ended(&self) -> bool {
        self.ending.is_some()
    }
}

//! A program that takes turns with the host. Unlike a run, it leaves the host free to talk with another.

use std::sync::Arc;

use padded_cell_hooks::Kind;

use super::pump::Heard;
use super::streams::Sink;
use super::{Cell, Program};
use crate::ground::channel::Message;
use crate::ground::error::Error;
use crate::ground::outcome::Outcome;
use crate::ground::value::Value;
use crate::template::configuration;
use crate::tenant::Fate;

pub(crate) struct Dialogue {
    cell: Cell,
    serial: u64,
    /// How the program has ended.
    ending: Option<Outcome>,
}

impl Cell {
    /// A new cell with this one's present limits and hooks. It ends if the host stops this one.
    pub(crate) fn companion(&self) -> Result<Self, Error> {
        let (process, terms) = (self.template.spawn()?, self.tenant.terms.clone());
        let mut cell = Self::from_process(&process, terms, self.policy().limits, |tenant| {
            tenant.inherit_callbacks(&self.tenant);
            Ok(())
        })?;
        cell.lower_limits(self.limits())?;
        if cell.tenant.has_hooks() {
            cell.tell(Kind::Configure, &configuration(&cell.tenant.terms, true))?;
        }
        let (original, stopper) = (Arc::downgrade(&self.tenant), cell.stopper());
        cell.on_wait(move || {
            if original.upgrade().is_none_or(|tenant| matches!(tenant.fate(), Some(Fate::Stopped))) {
                stopper.kill();
            }
        });
        Ok(cell)
    }
}

impl Dialogue {
    pub fn start(mut cell: Cell, mut program: Program) -> Result<Self, Error> {
        cell.tenant.watch_host();
        cell.connect_input(std::mem::take(&mut program.streams))?;
        let home = program.settle_in(&cell.tenant.tree());
        cell.streams.sink = Sink::Outcome;
        let serial = cell.begin(Kind::Run, &program.into_value(None, home))?;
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

    pub fn has_ended(&self) -> bool {
        self.ending.is_some()
    }
}

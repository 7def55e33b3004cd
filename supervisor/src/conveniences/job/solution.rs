//! The cell of a job's code, while its tests run in another.

use std::time::Duration;

use super::Job;
use crate::cell::{Cell, Dialogue, Program};
use crate::ground::error::Error;
use crate::ground::outcome::Outcome;
use crate::ground::policy::Limits;
use crate::ground::value::Value;

/// Less than this is lost among the errors of measuring it.
const LEAST_COPYING: Duration = Duration::from_millis(5);

pub(super) struct Solution {
    dialogue: Dialogue,
    limits: Limits,
    is_listening: bool,
    /// The time that this test's requests and answers have taken to copy. The tests' cell measures it on its own
    /// side, since the solution could claim any time.
    requests: Duration,
    answers: Duration,
}

impl Job {
    /// The runtime's program of that form, with the job's code, arguments and input.
    pub(super) fn graded(&self, form: &'static str) -> Program {
        let program = Program::graded(form, Some(&self.code)).args(self.args.iter().flatten());
        self.stdin.iter().fold(program, |program, text| program.stdin(text.as_bytes()))
    }
}

impl Solution {
    pub fn start(job: &Job, cell: Cell) -> Result<Self, Error> {
        let (limits, dialogue) = (cell.limits(), Dialogue::start(cell, job.graded("solution"))?);
        Ok(Self { dialogue, limits, is_listening: false, requests: Duration::ZERO, answers: Duration::ZERO })
    }

    /// Its answer, or why it has none. `copying` has the seconds for a request and for the answer before it.
    pub fn ask(&mut self, message: &Value, copying: Value) -> Result<Result<Value, String>, Error> {
        if !std::mem::replace(&mut self.is_listening, true) {
            // Its first words only say that it is listening.
            self.dialogue.listen()?;
        }
        self.allow_for(copying.into_serde().unwrap_or_default());
        if let Err(error) = self.dialogue.say(message) {
            return Ok(Err(error.to_string()));
        }
        Ok(match self.dialogue.listen()? {
            Some(Value::Tuple(mut words)) if words.len() == 2 => Ok(words.swap_remove(1)),
            _ => Err("the solution's cell has broken the protocol".into()),
        })
    }

    fn allow_for(&mut self, seconds: (f64, f64)) {
        let time = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default();
        self.requests = self.requests.saturating_add(time(seconds.0));
        // The solution chooses its answers, and must not gain time without end by padding them.
        self.answers = self.answers.saturating_add(time(seconds.1)).min(self.limits.cpu);
        let [cpu, wall] =
            [self.limits.cpu, self.limits.wall].map(|limit| limit.saturating_add(self.copying()));
        self.dialogue.hold_to(Limits { cpu, wall, ..self.limits });
    }

    fn copying(&self) -> Duration {
        Some(self.requests.saturating_add(self.answers))
            .filter(|&time| time >= LEAST_COPYING)
            .unwrap_or_default()
    }

    /// What it has printed and spent since the last time, and whether it has ended.
    pub fn take_outcome(&mut self) -> Result<(Outcome, bool), Error> {
        if !self.is_listening {
            return Ok(Default::default());
        }
        let mut outcome = self.dialogue.take_outcome()?;
        let copying = self.copying().as_micros() as f64;
        for spent in [&mut outcome.usage.cpu_ms, &mut outcome.usage.wall_ms] {
            *spent = (*spent * 1e3 - copying).round().max(0.0) / 1e3;
        }
        (self.requests, self.answers) = Default::default();
        self.dialogue.hold_to(self.limits);
        Ok((outcome, self.dialogue.has_ended()))
    }
}

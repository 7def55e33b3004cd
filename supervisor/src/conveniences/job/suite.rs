//! Runs a job's tests in one cell and its code in another, and passes their messages on unread. Or it runs both in one.
//!
//! Only the tests' cell gives verdicts, and this overrules it if either cell has ended. `grading/suite.py` is the
//! other end.

use std::collections::HashMap;

use super::result::{Grade, JobResult, TestResult, sum};
use super::solution::Solution;
use super::{Cells, Job};
use crate::cell::{Cell, Dialogue, Program};
use crate::ground::error::Error;
use crate::ground::outcome::{Outcome, Status, Usage};
use crate::ground::policy::Limits;
use crate::ground::text::printable;
use crate::ground::value::{Exception, Value};

const MAX_TESTS: usize = 10_000;
const MAX_REFUSED: usize = 100;
/// The name of a failure that came after the last test.
pub(super) const OUTSIDE: &str = "outside the tests";

/// One run of a job's tests, which takes new cells after each test that ends one.
pub(super) struct Suite<'a> {
    pub job: &'a Job,
    pub code: &'a str,
    place: Place<'a>,
    until: Until,
    names: Vec<String>,
    pub results: Vec<TestResult>,
    /// For each result, the status and the exit code that it would give the job.
    statuses: Vec<(Status, i32)>,
    /// By the number of a test: what it may have needed, or missed, that does not cross between cells.
    pub suspects: HashMap<usize, String>,
    /// Whether the sealed cell lacks something that the policy allows.
    pub is_cut_off: bool,
    /// The tests that have ended a cell, which must not run again.
    fatal: Vec<usize>,
    /// All that was printed, refused and spent.
    whole: Outcome,
    /// The cells' limits, and what the job has lowered them to.
    limits: Limits,
    lowered: Limits,
}

/// Where the tests run.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    Apart,
    Together,
    /// With the solution in a sealed cell, after a run apart that had these results.
    Beside(&'a [TestResult]),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Until {
    /// The tests are only counted.
    Plan,
    Failure,
    End,
}

struct Pair {
    tests: Dialogue,
    /// `None` if it is in the tests' cell.
    solution: Option<Solution>,
    has_met_solution: bool,
    /// The test that has begun and not ended, and the lowest number that the next may have.
    running: Option<usize>,
    next: usize,
    /// The host stops a sealed cell through this one, which runs nothing.
    _idle: Option<Cell>,
}

/// A verdict and its message, with the end of the cell that was the cause, if one was.
struct Finding(Grade, Option<String>, Option<Box<Outcome>>);

impl Job {
    pub(super) fn grade_tests(
        &self,
        code: &str,
        new_cell: Cells<'_>,
        result: &mut JobResult,
    ) -> Result<(), Error> {
        let mut suite = Suite::new(self, code, if self.is_together { Place::Together } else { Place::Apart });
        if self.stops_at_failure {
            suite.until = if result.has_failed() { Until::Plan } else { Until::Failure };
        }
        loop {
            suite.run(new_cell)?;
            let has_stopped = suite.until == Until::Failure && suite.has_enough();
            if !self.is_together {
                suite.check_beside(new_cell)?;
            }
            if !has_stopped || suite.has_enough() || suite.results.len() >= suite.names.len() {
                break;
            }
            // What stopped the run was no failure. To stop at each such test would take quadratic time.
            suite.until = Until::End;
        }
        suite.report(result);
        Ok(())
    }
}

impl<'a> Suite<'a> {
    pub fn new(job: &'a Job, code: &'a str, place: Place<'a>) -> Self {
        let (names, results, statuses, suspects, fatal, whole, limits, lowered) = Default::default();
        Self {
            job,
            code,
            place,
            until: Until::End,
            names,
            results,
            statuses,
            suspects,
            is_cut_off: false,
            fatal,
            whole,
            limits,
            lowered,
        }
    }

    pub fn run(&mut self, new_cell: Cells<'_>) -> Result<(), Error> {
        while let Some(pair) = self.start(new_cell()?)? {
            if self.talk(pair)? || self.has_enough() {
                break;
            }
        }
        Ok(())
    }

    fn report(mut self, result: &mut JobResult) {
        let first = |wanted: fn(Grade) -> bool| self.results.iter().position(|test| wanted(test.verdict));
        let failure = first(Grade::is_failure);
        let decisive = failure.or(first(|verdict| verdict == Grade::Unproven));
        let verdict = decisive.or(first(|verdict| verdict == Grade::Passed)).map(|n| self.results[n].verdict);
        if let Some(number) = decisive {
            let test = &self.results[number];
            let why = format!("{}: {}", test.name, test.message.as_deref().unwrap_or_default());
            (self.whole.status, self.whole.exit_code) =
                failure.map_or((Status::Error, 1), |n| self.statuses[n]);
            (self.whole.limit, self.whole.error) = (test.limit, Some(Exception::new("TestFailed", why)));
        }
        if let Some(number) = failure.filter(|_| self.job.stops_at_failure) {
            self.results.truncate(number + 1);
        }
        for number in 0..self.names.len() {
            result
                .add_points(1.0, self.results.get(number).is_some_and(|test| test.verdict == Grade::Passed));
        }
        result.add(verdict.unwrap_or(Grade::Skipped), self.whole);
        result.tests = self.results;
    }

    /// Whether the tests that are left need not run.
    fn has_enough(&self) -> bool {
        match (self.place, self.until) {
            (Place::Beside(first), _) => {
                let name = |tests: &'_ [TestResult]| tests.get(first.len() - 1).map(|test| test.name.clone());
                // The solution can make tests up here, and each would have limits of its own.
                let most = |limit: std::time::Duration| limit.as_secs_f64() * 1e3 * (first.len() + 1) as f64;
                let Usage { cpu_ms, wall_ms, .. } = self.whole.usage;
                name(&self.results) == name(first)
                    || cpu_ms > most(self.limits.cpu)
                    || wall_ms > most(self.limits.wall)
            }
            (_, Until::Plan) => !self.names.is_empty(),
            (_, Until::Failure) => self.results.last().is_some_and(|test| test.verdict.is_failure()),
            (_, Until::End) => false,
        }
    }

    /// `None` if the tests cannot run in their place.
    fn start(&mut self, cell: Cell) -> Result<Option<Pair>, Error> {
        let job = self.job;
        (self.limits, self.lowered) = (cell.limits(), job.limits_within(cell.limits())?);
        let (tests, solution, _idle) = match self.place {
            Place::Apart => {
                // The job's limits are for the solution alone.
                let tests = cell.companion()?;
                let solution = Solution::start(job, job.furnish(cell)?)?;
                (Dialogue::start(tests, Program::graded("tests", None))?, Some(solution), None)
            }
            Place::Together => (Dialogue::start(job.furnish(cell)?, job.graded("together"))?, None, None),
            Place::Beside(_) => {
                let Some(mut sealed) = cell.sealed_companion()? else { return Ok(None) };
                self.is_cut_off = cell.policy().has_ways_out();
                job.put_files(&mut sealed)?;
                (Dialogue::start(sealed, job.graded("together"))?, None, Some(cell))
            }
        };
        let mut pair = Pair { tests, solution, has_met_solution: false, running: None, next: 0, _idle };
        self.limit_second_run(&mut pair, 0);
        Ok(Some(pair))
    }

    /// The tests need room of their own, but a solution that has passed the job's limits must get no more.
    fn limit_second_run(&self, pair: &mut Pair, number: usize) {
        if let Place::Beside(first) = self.place {
            let has_passed_one = first.get(number).or(first.last()).is_some_and(|test| test.limit.is_some());
            pair.tests.hold_to(if has_passed_one { self.lowered } else { self.limits });
        }
    }

    /// Says whether every test that is wanted has its verdict.
    fn talk(&mut self, mut pair: Pair) -> Result<bool, Error> {
        let finding = loop {
            let Some(words) = pair.tests.listen()? else { break None };
            match self.hear(&mut pair, words)? {
                Ok(_) if pair.running.is_none() && self.has_enough() => return Ok(true),
                Ok(answer) if let Err(error) = pair.tests.say(&answer) => break Some(Finding::error(error)),
                Ok(_) => {}
                Err(finding) => break Some(finding),
            }
        };
        let (usage, ending) = self.take_outcomes(&mut pair)?;
        self.settle(&pair, ending.or(finding), usage)
    }

    /// The answer for the tests' cell, or why the pair cannot go on.
    fn hear(&mut self, pair: &mut Pair, words: Value) -> Result<Result<Value, Finding>, Error> {
        let out_of_turn = || self.job.fault("tests: their cell has broken the protocol");
        let Value::Tuple(words) = words else { return Err(out_of_turn()) };
        let mut words = words.into_iter();
        let [verb, first, second, third] = [(); 4].map(|()| words.next().unwrap_or_default());
        let reported = |verdict: Value| match verdict.into_serde() {
            Ok(verdict) => Ok(Finding(verdict, second.as_str().map(printable), None)),
            Err(_) => Err(out_of_turn()),
        };
        match (verb.as_str().unwrap_or_default(), first, pair.running) {
            ("ask", message, _) => {
                pair.has_met_solution = true;
                let solution = pair.solution.as_mut().ok_or_else(out_of_turn)?;
                return Ok(solution.ask(&message, second)?.map_err(Finding::error));
            }
            ("import", ..) => pair.has_met_solution = true,
            ("start", ..) => {
                let paths = Vec::from_iter(self.job.files.iter().map(|(path, _)| path.as_str()));
                let (done, fatal) = (self.results.len(), self.fatal.clone());
                return Ok(Ok(Value::Tuple(vec![self.code.into(), done.into(), fatal.into(), paths.into()])));
            }
            ("code", ..) => return Ok(Ok(self.job.code.as_str().into())),
            ("file", Value::Int(number), _) => {
                let file = usize::try_from(number).ok().and_then(|number| self.job.files.get(number));
                return Ok(Ok(Value::Bytes(file.ok_or_else(out_of_turn)?.1.content.clone())));
            }
            ("plan", Value::List(names), None) if names.len() > MAX_TESTS => {
                return Err(self.job.fault(&format!("tests: has more than {MAX_TESTS} tests")));
            }
            // A first guess must not take the place of what an earlier pair has found.
            ("plan", Value::List(names), None) if second == true.into() || self.results.is_empty() => {
                self.names = names.iter().map(|name| printable(name.as_str().unwrap_or_default())).collect();
            }
            ("plan", ..) => {}
            ("begin", Value::Int(number), None) => {
                let is_due = |number: &usize| (pair.next..=self.results.len()).contains(number);
                let number = usize::try_from(number).ok().filter(is_due).filter(|&n| n < self.names.len());
                let number = number.filter(|number| !self.fatal.contains(number)).ok_or_else(out_of_turn)?;
                if let (_, Some(ending)) = self.take_outcomes(pair)? {
                    return Ok(Err(ending));
                }
                (pair.running, pair.next) = (Some(number), number + 1);
                self.limit_second_run(pair, number);
            }
            ("end", verdict, Some(number)) => {
                let (finding, (usage, ending)) = (reported(verdict)?, self.take_outcomes(pair)?);
                if let Some(ending) = ending {
                    return Ok(Err(ending));
                }
                pair.running = None;
                if let Some(suspects) = third.as_str().filter(|text| !text.is_empty()) {
                    self.suspects.entry(number).or_insert_with(|| printable(suspects));
                }
                self.record(number, &finding, usage);
            }
            ("fail", verdict, _) => return Ok(Err(reported(verdict)?)),
            ("refuse", Value::Str(why), _) => return Err(self.job.fault(&format!("tests: {why}"))),
            _ => return Err(out_of_turn()),
        }
        Ok(Ok(Value::None))
    }

    /// Gives out what is left of the verdicts after a pair's end, and says whether that was all.
    fn settle(&mut self, pair: &Pair, finding: Option<Finding>, usage: Usage) -> Result<bool, Error> {
        let is_whole = pair.running.is_none() && self.results.len() >= self.names.len().max(1);
        let finding = match finding {
            Some(finding) => finding,
            None if is_whole => return Ok(true),
            None => Finding::error("the tests ended before this one had a verdict"),
        };
        if let Some(number) = pair.running {
            self.record(number, &finding, usage);
            self.fatal.push(number);
            return Ok(false);
        }
        // No solution is to blame for what went wrong before it was imported.
        if !pair.has_met_solution && finding.0 != Grade::Skipped && self.results.is_empty() {
            return Err(self.job.fault(&format!("tests: {}", finding.1.unwrap_or_default())));
        }
        if self.results.len() >= self.names.len() {
            self.names.resize(self.results.len() + 1, OUTSIDE.into());
        }
        (self.results.len()..self.names.len())
            .for_each(|number| self.record(number, &finding, Usage::default()));
        Ok(true)
    }

    /// A test that has run again keeps its first verdict.
    fn record(&mut self, number: usize, Finding(verdict, message, ending): &Finding, usage: Usage) {
        if number < self.results.len() {
            return;
        }
        let (name, limit) = (self.names[number].clone(), ending.as_ref().and_then(|ending| ending.limit));
        let ending = ending.as_ref().filter(|ending| ending.status != Status::Ok);
        self.statuses.push(ending.map_or((Status::Error, 1), |ending| (ending.status, ending.exit_code)));
        self.results.push(TestResult { name, verdict: *verdict, message: message.clone(), limit, usage });
    }

    /// What the solution has spent since the last time, and a finding if a cell has ended that should not have.
    fn take_outcomes(&mut self, pair: &mut Pair) -> Result<(Usage, Option<Finding>), Error> {
        let of_solution = pair.solution.as_mut().map(Solution::take_outcome).transpose()?;
        let of_solution = of_solution.map(|(outcome, has_ended)| (self.absorb(outcome), has_ended));
        let of_tests = self.absorb(pair.tests.take_outcome()?);
        let usage = of_solution.as_ref().map_or(of_tests.usage, |(outcome, _)| outcome.usage);
        self.whole.usage = sum(self.whole.usage, usage);
        let finding = match of_solution {
            Some((outcome, true)) => Some(Finding::of_end("the solution", outcome)),
            _ if of_tests.status == Status::Ok => None,
            Some(_) => Some(Finding::of_end("the tests' cell", of_tests)),
            None => Some(Finding::of_end("the solution", of_tests)),
        };
        Ok((usage, finding))
    }

    fn absorb(&mut self, mut outcome: Outcome) -> Outcome {
        let whole = &mut self.whole;
        let most = usize::try_from(self.lowered.output).unwrap_or(usize::MAX);
        let mut room = most.saturating_sub(whole.stdout.len() + whole.stderr.len());
        for (all, new) in [(&mut whole.stdout, &mut outcome.stdout), (&mut whole.stderr, &mut outcome.stderr)]
        {
            new.truncate(room);
            room -= new.len();
            all.append(new);
        }
        for refused in outcome.refused.drain(..) {
            if whole.refused.len() < MAX_REFUSED && !whole.refused.contains(&refused) {
                whole.refused.push(refused);
            }
        }
        outcome
    }
}

impl Finding {
    fn error(why: impl ToString) -> Self {
        Self(Grade::Error, Some(printable(&why.to_string())), None)
    }

    fn of_end(who: &str, outcome: Outcome) -> Self {
        let message = match (outcome.limit, &outcome.error) {
            (Some(limit), _) => format!("{who} passed its `{limit}` limit"),
            (None, Some(error)) => format!("{who} ended with {error}"),
            (None, None) => format!("{who} exited with status {}", outcome.exit_code),
        };
        Self(Grade::of_failure(outcome.status), Some(printable(&message)), Some(Box::new(outcome)))
    }
}

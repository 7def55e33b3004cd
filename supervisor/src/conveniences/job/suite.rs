//! Runs a job's tests in one cell and its code in another, and passes their messages on unread.
//!
//! Only the tests' cell gives verdicts, and this overrules it if either cell has ended. `grading/suite.py` is the
//! other end.

use std::collections::BTreeSet;
use std::path::Path;

use super::result::{Grade, JobResult, TestResult, sum};
use super::{Cells, Job};
use crate::cell::{Cell, Dialogue, Program};
use crate::ground::error::Error;
use crate::ground::outcome::{Outcome, Status, Usage};
use crate::ground::text::printable;
use crate::ground::value::{Exception, Value};

const MAX_TESTS: usize = 10_000;
const MAX_REFUSED: usize = 100;

/// The grading of one job, which takes a new pair of cells after each test that ends one.
struct Suite<'a> {
    job: &'a Job,
    code: &'a str,
    names: Vec<String>,
    results: Vec<TestResult>,
    /// The tests that have ended a cell, which must not run again.
    fatal: Vec<usize>,
    /// All that was printed, refused and spent, with the status of the first failure.
    whole: Outcome,
    most_output: usize,
}

struct Pair {
    tests: Dialogue,
    solution: Solution,
    /// The test that has begun and not ended, and the lowest number that the next may have.
    running: Option<usize>,
    next: usize,
}

/// It starts when the tests first import it.
#[derive(Default)]
struct Solution {
    waiting: Option<Cell>,
    started: Option<Dialogue>,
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
        let (names, results, fatal, whole, most_output) = Default::default();
        let mut suite = Suite { job: self, code, names, results, fatal, whole, most_output };
        while !suite.run(new_cell()?)? {}
        let verdicts = || suite.results.iter().map(|test| test.verdict);
        let failure = verdicts().find(|verdict| !matches!(verdict, Grade::Passed | Grade::Skipped));
        let verdict = failure.or(verdicts().find(|&verdict| verdict == Grade::Passed));
        result.add(verdict.unwrap_or(Grade::Skipped), suite.whole);
        result.tests = suite.results;
        Ok(())
    }
}

impl Suite<'_> {
    /// Says whether every test has its verdict.
    fn run(&mut self, solution: Cell) -> Result<bool, Error> {
        // The job's limits are for the solution alone.
        let mut tests = solution.companion()?;
        self.job.put_files(&mut tests, |path| !is_module(path))?;
        let solution = self.job.furnish(solution)?;
        self.most_output = usize::try_from(solution.limits().output).unwrap_or(usize::MAX);
        // Their file stays empty, so that nothing which the solution is lent can read them there.
        let tests = Dialogue::start(tests, Program::graded("tests", ""))?;
        let solution = Solution { waiting: Some(solution), started: None };
        let mut pair = Pair { tests, solution, running: None, next: 0 };
        let finding = loop {
            let Some(words) = pair.tests.listen()? else { break None };
            match self.hear(&mut pair, words)? {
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
        let [verb, first, second] = [(); 3].map(|()| words.next().unwrap_or_default());
        let reported = |verdict: Value| match verdict.into_serde() {
            Ok(verdict) => Ok(Finding(verdict, second.as_str().map(printable), None)),
            Err(_) => Err(out_of_turn()),
        };
        match (verb.as_str().unwrap_or_default(), first, pair.running) {
            ("ask", message, _) => return pair.solution.ask(self.job, &message),
            ("start", ..) => {
                let (done, fatal, modules) = (self.results.len(), self.fatal.clone(), self.modules());
                return Ok(Ok(Value::Tuple(vec![
                    self.code.into(),
                    done.into(),
                    fatal.into(),
                    modules.into(),
                ])));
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
                let number = number.ok_or_else(out_of_turn)?;
                if let (_, Some(ending)) = self.take_outcomes(pair)? {
                    return Ok(Err(ending));
                }
                (pair.running, pair.next) = (Some(number), number + 1);
            }
            ("end", verdict, Some(number)) => {
                let (finding, (usage, ending)) = (reported(verdict)?, self.take_outcomes(pair)?);
                if let Some(ending) = ending {
                    return Ok(Err(ending));
                }
                pair.running = None;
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
        if pair.solution.started.is_none() && finding.0 != Grade::Skipped && self.results.is_empty() {
            return Err(self.job.fault(&format!("tests: {}", finding.1.unwrap_or_default())));
        }
        if self.results.len() >= self.names.len() {
            self.names.resize(self.results.len() + 1, "outside the tests".into());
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
        if self.whole.status == Status::Ok && !matches!(verdict, Grade::Passed | Grade::Skipped) {
            (self.whole.status, self.whole.exit_code) = match ending {
                Some(ending) if ending.status != Status::Ok => (ending.status, ending.exit_code),
                _ => (Status::Error, 1),
            };
            let why = format!("{name}: {}", message.as_deref().unwrap_or_default());
            (self.whole.limit, self.whole.error) = (limit, Some(Exception::new("TestFailed", why)));
        }
        self.results.push(TestResult { name, verdict: *verdict, message: message.clone(), limit, usage });
    }

    /// What the solution has spent since the last time, and a finding if a cell has ended that should not have.
    fn take_outcomes(&mut self, pair: &mut Pair) -> Result<(Usage, Option<Finding>), Error> {
        let (mut usage, mut finding) = (Usage::default(), None);
        if let Some(solution) = &mut pair.solution.started {
            let outcome = self.absorb(solution.take_outcome()?);
            (usage, self.whole.usage) = (outcome.usage, sum(self.whole.usage, outcome.usage));
            finding = solution.has_ended().then(|| Finding::of_end("the solution", outcome));
        }
        let outcome = self.absorb(pair.tests.take_outcome()?);
        let has_failed = outcome.status != Status::Ok;
        Ok((usage, finding.or(has_failed.then(|| Finding::of_end("the tests' cell", outcome)))))
    }

    fn absorb(&mut self, mut outcome: Outcome) -> Outcome {
        let whole = &mut self.whole;
        let mut room = self.most_output.saturating_sub(whole.stdout.len() + whole.stderr.len());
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

    /// The modules and packages among the job's files.
    fn modules(&self) -> Vec<&str> {
        let paths = self.job.files.iter().map(|(path, _)| path).filter(|path| is_module(path));
        let names = paths.filter_map(|path| {
            let path = Path::new(path).strip_prefix("/tmp").unwrap_or(Path::new(path));
            Path::new(path.iter().find(|part| *part != ".")?).file_stem()?.to_str()
        });
        names.collect::<BTreeSet<_>>().into_iter().collect()
    }
}

fn is_module(path: &str) -> bool {
    [".py", ".pyc", ".so"].iter().any(|ending| path.ends_with(ending))
}

impl Solution {
    fn ask(&mut self, job: &Job, message: &Value) -> Result<Result<Value, Finding>, Error> {
        if let Some(cell) = self.waiting.take() {
            let program = Program::graded("solution", &job.code).args(job.args.iter().flatten());
            let program = job.stdin.iter().fold(program, |program, text| program.stdin(text.as_bytes()));
            // Its first words only say that it is listening.
            self.started.insert(Dialogue::start(cell, program)?).listen()?;
        }
        let solution = self.started.as_mut().ok_or(Error::Closed)?;
        if let Err(error) = solution.say(message) {
            return Ok(Err(Finding::error(error)));
        }
        Ok(match solution.listen()? {
            Some(Value::Tuple(mut words)) if words.len() == 2 => Ok(words.swap_remove(1)),
            _ => Err(Finding::error("the solution's cell has broken the protocol")),
        })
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

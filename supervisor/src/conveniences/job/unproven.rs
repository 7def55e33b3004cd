//! Runs tests again beside the solution, to learn whether keeping the two apart has decided a verdict.
//!
//! That run shows the solution the tests. So it starts only once the first run's cells have gone, its cell is sealed,
//! and all that is taken from it is its verdicts. None of them can earn a point.

use std::collections::HashMap;

use super::Cells;
use super::result::{Grade, TestResult};
use super::suite::{OUTSIDE, Place, Suite};
use crate::ground::error::Error;
use crate::ground::text::printable;

impl Suite<'_> {
    pub fn check_beside(&mut self, new_cell: Cells<'_>) -> Result<(), Error> {
        let is_in_doubt = |(number, test): &(usize, &TestResult)| {
            test.verdict.is_failure() || test.verdict == Grade::Passed && self.suspects.contains_key(number)
        };
        let Some((last, _)) = self.results.iter().enumerate().rfind(is_in_doubt) else { return Ok(()) };
        let mut second = Suite::new(self.job, self.code, Place::Beside(&self.results[..=last]));
        let is_whole = match second.run(new_cell) {
            Ok(()) => true,
            // The solution may have written this complaint.
            Err(Error::Job(_)) => false,
            Err(error) => return Err(error),
        };
        let (is_cut_off, second) = (second.is_cut_off, second.results);
        let mut families = HashMap::new();
        for test in &second {
            *families.entry(family(test)).or_insert(true) &= !test.verdict.is_failure();
        }
        let is_flawless = is_whole && !families.is_empty() && families.values().all(|passes| *passes);
        for (number, test) in self.results.iter_mut().enumerate() {
            let again = second.get(number).filter(|again| again.name == test.name).map(|again| again.verdict);
            let passes = match again {
                Some(verdict) => !verdict.is_failure(),
                None if test.name == OUTSIDE => is_flawless,
                // A set-up that fails leaves only a guess at the tests, without their parameters or subclasses.
                None => families.get(family(test)).copied().unwrap_or(is_flawless),
            };
            match (test.verdict, again, self.suspects.get(&number)) {
                (first, _, suspects) if first.is_failure() && passes => excuse(test, again, suspects),
                (Grade::Passed, Some(verdict @ (Grade::Failed | Grade::Error)), Some(suspects)) => {
                    overrule(test, if is_cut_off { Grade::Unproven } else { verdict }, suspects);
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// The name of a test's function, without its class or its parameters.
fn family(test: &TestResult) -> &str {
    test.name.split('[').next().and_then(|name| name.rsplit('.').next()).unwrap_or_default()
}

fn excuse(test: &mut TestResult, again: Option<Grade>, suspects: Option<&String>) {
    let fares = if again == Some(Grade::Skipped) { "is skipped" } else { "passes" };
    let why = test.message.take().unwrap_or_default();
    let suspects = suspects.map(|suspects| format!(" (perhaps {suspects})")).unwrap_or_default();
    let message =
        format!("it {fares} beside the solution, so something did not cross{suspects}. Apart: {why}");
    (test.verdict, test.message, test.limit) = (Grade::Unproven, Some(printable(&message)), None);
}

fn overrule(test: &mut TestResult, verdict: Grade, suspects: &str) {
    let message = format!("it fails beside the solution, where it can also see {suspects}");
    (test.verdict, test.message) = (verdict, Some(message));
}

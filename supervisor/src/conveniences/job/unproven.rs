//! Runs failed tests again beside the solution, to learn whether keeping the two apart was the cause.
//!
//! That run shows the solution the tests. So it starts only once the first run's cells have gone, its cell is sealed,
//! and all that is taken from it is which tests passed.

use std::collections::HashMap;

use super::Cells;
use super::result::{Grade, TestResult};
use super::suite::{OUTSIDE, Place, Suite};
use crate::ground::error::Error;
use crate::ground::text::printable;

impl Suite<'_> {
    pub fn find_unproven(&mut self, new_cell: Cells<'_>) -> Result<(), Error> {
        let Some(last) = self.results.iter().rposition(|test| test.verdict.is_failure()) else {
            return Ok(());
        };
        let mut second = Suite::new(self.job, self.code, Place::Beside(&self.results[..=last]));
        let is_whole = match second.run(new_cell) {
            Ok(()) => true,
            // The solution may have written this complaint.
            Err(Error::Job(_)) => false,
            Err(error) => return Err(error),
        };
        let second = second.results;
        let (mut families, mut has_failure) = (HashMap::new(), false);
        for test in &second {
            let family = test.name.split('[').next().unwrap_or_default();
            *families.entry(family).or_insert(true) &= test.verdict == Grade::Passed;
            has_failure |= test.verdict.is_failure();
        }
        for (number, test) in
            self.results.iter_mut().enumerate().filter(|(_, test)| test.verdict.is_failure())
        {
            let passes = match second.get(number).filter(|again| again.name == test.name) {
                Some(again) => again.verdict == Grade::Passed,
                None if test.name == OUTSIDE => is_whole && !has_failure && !second.is_empty(),
                // A set-up that fails leaves only a guess at the tests, without their parameters.
                None => families.get(test.name.as_str()) == Some(&true),
            };
            if passes {
                excuse(test, self.suspects.get(&number));
            }
        }
        Ok(())
    }
}

fn excuse(test: &mut TestResult, suspects: Option<&String>) {
    let why = test.message.take().unwrap_or_default();
    let suspects = suspects.map(|suspects| format!(" (perhaps {suspects})")).unwrap_or_default();
    let message =
        format!("it passes beside the solution, so something did not cross{suspects}. Apart: {why}");
    (test.verdict, test.message, test.limit) = (Grade::Unproven, Some(printable(&message)), None);
}

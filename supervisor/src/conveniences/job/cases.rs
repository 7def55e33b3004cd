//! Grades a program by its output. The expected output never enters the program's cell.

use super::compare::{self, Tolerance};
use super::result::{CaseResult, Grade, JobResult};
use super::{Cells, Job};
use crate::cell::{Cell, LastValue, Program};
use crate::ground::error::Error;
use crate::ground::outcome::{Outcome, Status};
use crate::ground::text::printable;
use crate::ground::value::Value;

/// How much of each case's output is kept, so that a result does not grow by the `output` limit per case.
const SHOWN_OUTPUT: usize = 1024;

#[derive(Clone, Debug)]
pub(super) struct Case {
    pub name: Option<String>,
    pub stdin: Option<String>,
    pub args: Option<Vec<String>>,
    pub points: f64,
    pub expected: String,
}

#[derive(Clone, Debug, Default)]
pub(super) enum Comparison {
    #[default]
    Lines,
    Tokens(Tolerance),
    Checker(String),
}

/// A verdict with its message.
type Finding = (Grade, Option<String>);

impl Job {
    pub(super) fn grade_cases(&self, new_cell: Cells<'_>, result: &mut JobResult) -> Result<(), Error> {
        // Only its output is judged, and finding the last value would parse the code twice for each case.
        let program = Program::whole(&self.code).last_value(LastValue::Discard).without_files();
        for case in &self.cases {
            if self.stops_at_failure && result.has_failed() {
                result.add_points(case.points, false);
                continue;
            }
            let (stdin, args) = (case.stdin.as_ref().or(self.stdin.as_ref()), case.args.as_ref());
            let outcome = self.run_once(new_cell()?, program.clone(), stdin, args.or(self.args.as_ref()))?;
            let (verdict, message) = match outcome.status {
                Status::Ok => self.judge(new_cell, stdin.map_or("", String::as_str), case, &outcome)?,
                status => (Grade::of_failure(status), None),
            };
            result.cases.push(CaseResult {
                name: case.name.clone(),
                verdict,
                message: message.as_deref().map(printable),
                exit_code: outcome.exit_code,
                stdout: String::from_utf8_lossy(&outcome.stdout[..outcome.stdout.len().min(SHOWN_OUTPUT)])
                    .into(),
                error: outcome.error.as_ref().map(|error| printable(&error.to_string())),
                limit: outcome.limit,
                usage: outcome.usage,
            });
            result.add(verdict, outcome);
            result.add_points(case.points, verdict == Grade::Passed);
        }
        Ok(())
    }

    fn judge(
        &self,
        new_cell: Cells<'_>,
        stdin: &str,
        case: &Case,
        outcome: &Outcome,
    ) -> Result<Finding, Error> {
        let (expected, actual) = (case.expected.as_bytes(), &outcome.stdout);
        let compared = match &self.comparison {
            Comparison::Lines => compare::by_line(expected, actual),
            Comparison::Tokens(tolerance) => compare::by_token(expected, actual, *tolerance),
            Comparison::Checker(code) => {
                let texts = [stdin, &case.expected, &String::from_utf8_lossy(actual)];
                return new_cell()?.fairly(|cell| self.check(cell, code, texts));
            }
        };
        Ok(compared.map_or_else(|why| (Grade::WrongOutput, Some(why)), |()| (Grade::Passed, None)))
    }

    /// The cell has none of the job's files, which the program's author may have written.
    fn check(&self, cell: &mut Cell, code: &str, texts: [&str; 3]) -> Result<Finding, Error> {
        let fault = |why: &dyn std::fmt::Display| self.fault(&format!("compare.checker: {why}"));
        let wanted = "must define `check(input, expected, actual)`";
        let blame = |error: Error| if error.is_codes_fault() { fault(&error) } else { error };
        cell.r_exec(code).map_err(blame)?;
        let function = cell
            .r_eval("check")
            .map_err(|error| if error.is_codes_fault() { fault(&wanted) } else { error })?;
        let function = function.as_handle().ok_or_else(|| fault(&wanted))?;
        let grade = |is_right| if is_right { Grade::Passed } else { Grade::WrongOutput };
        match cell.call(function, texts.map(Value::from)) {
            Ok(Value::Bool(is_right)) => Ok((grade(is_right), None)),
            Ok(Value::Tuple(ref pair)) if let [Value::Bool(is_right), Value::Str(message)] = &pair[..] => {
                Ok((grade(*is_right), Some(message.clone())))
            }
            Ok(other) => Err(fault(&format_args!(
                "`check` must return True or False, alone or with a message, not {}",
                other.type_name()
            ))),
            // Its frames are missing if it was never entered.
            Err(Error::Python(error)) if error.is_a("TypeError") && !error.traceback.contains("File") => {
                Err(fault(&wanted))
            }
            // Wrong output is often not of the form that a checker reads.
            Err(error) if error.is_codes_fault() => {
                Ok((Grade::WrongOutput, Some(format!("the checker failed on it: {error}"))))
            }
            Err(error) => Err(error),
        }
    }
}

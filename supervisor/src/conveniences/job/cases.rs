//! Grades a program by its output. The expected output stays here, and never enters a cell.

use serde::Serialize;

use super::JobResult;
use crate::ground::error::Error;
use crate::ground::outcome::{Outcome, Status, Usage};
use crate::ground::policy::Limit;
use crate::ground::text::printable;

/// How much of each case's output is kept, so that a result does not grow by the `output` limit per case.
const SHOWN_OUTPUT: usize = 1024;

#[derive(Clone, Debug)]
pub(super) struct Case {
    pub stdin: Option<String>,
    pub expected: String,
}

/// The verdict on a case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Grade {
    /// It ended well and printed what was expected, apart from white space at the end of lines and of all.
    Passed,
    /// It ended well and printed something else.
    WrongOutput,
    Error,
    Limit,
    Crashed,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CaseResult {
    pub verdict: Grade,
    pub exit_code: i32,
    /// The first 1,024 bytes.
    pub stdout: String,
    /// The exception's type and message, on one bounded line.
    pub error: Option<String>,
    pub limit: Option<Limit>,
    pub usage: Usage,
}

pub(super) fn grade(
    id: serde_json::Value,
    cases: &[Case],
    mut run: impl FnMut(Option<&String>) -> Result<Outcome, Error>,
) -> Result<JobResult, Error> {
    let (mut results, mut usage) = (Vec::new(), Usage::default());
    let (mut verdict, mut deciding) = (Grade::Passed, Outcome::default());
    for case in cases {
        let outcome = run(case.stdin.as_ref())?;
        let result = judge(&outcome, &case.expected);
        usage.cpu_ms = add_times(usage.cpu_ms, outcome.usage.cpu_ms);
        usage.wall_ms = add_times(usage.wall_ms, outcome.usage.wall_ms);
        usage.peak_memory_bytes = usage.peak_memory_bytes.max(outcome.usage.peak_memory_bytes);
        if verdict == Grade::Passed {
            (verdict, deciding) = (result.verdict, outcome);
        }
        results.push(result);
    }
    Ok(JobResult { id, outcome: Outcome { usage, ..deciding }, verdict: Some(verdict), cases: results })
}

/// Keeps a sum of milliseconds to whole microseconds, like its parts.
fn add_times(a: f64, b: f64) -> f64 {
    ((a + b) * 1e3).round() / 1e3
}

fn judge(outcome: &Outcome, expected: &str) -> CaseResult {
    let verdict = match outcome.status {
        Status::Ok if lines(&outcome.stdout).eq(lines(expected.as_bytes())) => Grade::Passed,
        Status::Ok => Grade::WrongOutput,
        Status::Error => Grade::Error,
        Status::Limit => Grade::Limit,
        Status::Crashed => Grade::Crashed,
    };
    CaseResult {
        verdict,
        exit_code: outcome.exit_code,
        stdout: String::from_utf8_lossy(&outcome.stdout[..outcome.stdout.len().min(SHOWN_OUTPUT)]).into(),
        error: outcome.error.as_ref().map(|error| printable(&error.to_string())),
        limit: outcome.limit,
        usage: outcome.usage,
    }
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.trim_ascii_end().split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end)
}

//! What a job comes to.

use serde::{Deserialize, Serialize, Serializer};

use crate::ground::outcome::{Outcome, Status, Usage};
use crate::ground::policy::Limit;

/// In JSON, the outcome's fields stand beside the others.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct JobResult {
    pub id: serde_json::Value,
    /// With cases, that of the first to fail, or else of the last. With tests, it has all that they printed, and the
    /// status of the first to fail. Its `usage` covers them all.
    #[serde(flatten)]
    pub outcome: Outcome,
    /// With cases or tests, that of the first to fail, or else [`Grade::Passed`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<Grade>,
    /// With cases or tests, the points of those that passed. A test is worth one.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "whole_if_possible")]
    pub score: Option<f64>,
    /// The points of them all, including those that `stop_at_failure` has left out.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "whole_if_possible")]
    pub max_score: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cases: Vec<CaseResult>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tests: Vec<TestResult>,
}

/// The verdict on a case or a test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Grade {
    /// A case ended well and printed what was expected, or a test ran to its end.
    Passed,
    /// A case ended well and printed something else.
    WrongOutput,
    Error,
    Limit,
    Crashed,
    /// A test's assertion did not hold.
    Failed,
    /// A test was skipped, or failed as it was expected to. A job has this verdict if all of its tests have.
    Skipped,
    /// A test fails apart from the solution and passes beside it. That is neither a pass nor the solution's fault,
    /// and a job has this verdict only if nothing else has failed.
    Unproven,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CaseResult {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    pub verdict: Grade,
    /// Where the output differs, or what the checker said, on one bounded line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    pub exit_code: i32,
    /// The first 1,024 bytes.
    pub stdout: String,
    /// The exception's type and message, on one bounded line.
    pub error: Option<String>,
    pub limit: Option<Limit>,
    pub usage: Usage,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TestResult {
    pub name: String,
    pub verdict: Grade,
    /// Why it did not pass, on one bounded line.
    pub message: Option<String>,
    pub limit: Option<Limit>,
    /// What the solution spent on it.
    pub usage: Usage,
}

impl JobResult {
    pub(super) fn new(id: serde_json::Value, outcome: Outcome) -> Self {
        Self {
            id,
            outcome,
            verdict: None,
            score: None,
            max_score: None,
            cases: Vec::new(),
            tests: Vec::new(),
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.verdict.is_some_and(Grade::is_failure)
    }

    pub(super) fn add_points(&mut self, points: f64, are_earned: bool) {
        // Whole millionths, so that 0.1 and 0.2 make 0.3.
        let add = |sum: Option<f64>, points: f64| Some(((sum.unwrap_or(0.0) + points) * 1e6).round() / 1e6);
        self.score = add(self.score, if are_earned { points } else { 0.0 });
        self.max_score = add(self.max_score, points);
    }

    /// The first failure decides, and the last part if there is none.
    pub(super) fn add(&mut self, verdict: Grade, outcome: Outcome) {
        let usage = sum(self.outcome.usage, outcome.usage);
        match self.verdict {
            Some(Grade::Passed) if verdict == Grade::Skipped => {}
            None | Some(Grade::Passed) => (self.verdict, self.outcome) = (Some(verdict), outcome),
            Some(_) => {}
        }
        self.outcome.usage = usage;
    }
}

fn whole_if_possible<S: Serializer>(points: &Option<f64>, serializer: S) -> Result<S::Ok, S::Error> {
    match *points {
        Some(points) if points.fract() == 0.0 => serializer.serialize_u64(points as u64),
        points => points.serialize(serializer),
    }
}

impl Grade {
    pub(super) fn is_failure(self) -> bool {
        !matches!(self, Self::Passed | Self::Skipped | Self::Unproven)
    }

    /// For a program that has not ended well.
    pub(super) fn of_failure(status: Status) -> Self {
        match status {
            Status::Ok | Status::Error => Self::Error,
            Status::Limit => Self::Limit,
            Status::Crashed => Self::Crashed,
        }
    }
}

pub(super) fn sum(a: Usage, b: Usage) -> Usage {
    // Whole microseconds, like the parts.
    let add = |a: f64, b: f64| ((a + b) * 1e3).round() / 1e3;
    let peak_memory_bytes = a.peak_memory_bytes.max(b.peak_memory_bytes);
    Usage { cpu_ms: add(a.cpu_ms, b.cpu_ms), wall_ms: add(a.wall_ms, b.wall_ms), peak_memory_bytes }
}

//! A program with its input, files and limits, in the form that batches and services take it.

mod cases;
mod json;

use serde::Serialize;

pub use cases::{CaseResult, Grade};

use crate::cell::{Cell, LastValue, Program};
use crate::conveniences::pool::Pool;
use crate::ground::error::{Error, JobError};
use crate::ground::outcome::Outcome;

/// Work for a fresh cell: `{"id"?, "code", "stdin"?, "files"?, "limits"?, "cases"?}`.
///
/// ```
/// use padded_cell::{Engine, Grade, Job, Policy, Pool};
///
/// let pool = Pool::new(Policy::builder().engine(Engine::CPython).build()?)?;
/// let job = r#"{"code": "print(input() * 2)", "cases": [{"stdin": "ab", "expected": "abab"}]}"#;
/// assert_eq!(Job::from_json(job)?.run(&pool)?.verdict, Some(Grade::Passed));
/// # Ok::<(), padded_cell::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Job {
    id: serde_json::Value,
    code: String,
    stdin: Option<String>,
    files: Vec<(String, Vec<u8>)>,
    limits: Option<serde_json::Value>,
    cases: Vec<cases::Case>,
}

/// In JSON, the outcome's fields stand beside the others.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct JobResult {
    pub id: serde_json::Value,
    /// With cases, that of the first to fail, or else of the last. Its `usage` covers them all.
    #[serde(flatten)]
    pub outcome: Outcome,
    /// With cases, that of the first to fail, or else [`Grade::Passed`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<Grade>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cases: Vec<CaseResult>,
}

impl Job {
    /// Reads one JSON object. A field that is null counts as absent, and an unknown one is an error.
    ///
    /// `files` is an object from name to text, or a list of `{"path", "text"}` and `{"path", "content"}`
    /// with base64, as in an outcome. `limits` has the keys of `[limits]`, and can only lower them.
    /// `cases` is a list of `{"stdin"?, "expected"}`.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, JobError> {
        json::read(json.as_ref())
    }

    /// A string, an integer, or null if the job has none.
    pub fn id(&self) -> &serde_json::Value {
        &self.id
    }

    /// Runs the job to its exit in a fresh cell, or each of its cases in one.
    ///
    /// What the program does wrong is in the result. A raised limit or a file that cannot be placed gives
    /// [`Error::Job`], and any other error is the host's.
    pub fn run(&self, pool: &Pool) -> Result<JobResult, Error> {
        self.run_with(|| pool.cell())
    }

    /// Like [`run`](Self::run), on cells that the caller provides one at a time. It can first take each
    /// one's [`Stopper`](crate::Stopper), watch its output or lend it objects.
    pub fn run_with(&self, mut new_cell: impl FnMut() -> Result<Cell, Error>) -> Result<JobResult, Error> {
        let mut run = |program: Program, stdin: Option<&String>| {
            let cell = self.furnish(new_cell()?)?;
            cell.run_to_exit(stdin.into_iter().fold(program, |program, text| program.stdin(text.as_bytes())))
        };
        let id = self.id.clone();
        if self.cases.is_empty() {
            let outcome = run(Program::whole(&self.code), self.stdin.as_ref())?;
            return Ok(JobResult { id, outcome, verdict: None, cases: Vec::new() });
        }
        // Only its output is judged, and finding the last value would parse the code twice for each case.
        let program = Program::whole(&self.code).last_value(LastValue::Discard).without_files();
        cases::grade(id, &self.cases, |stdin| run(program.clone(), stdin.or(self.stdin.as_ref())))
    }

    fn furnish(&self, mut cell: Cell) -> Result<Cell, Error> {
        let fault = |message: String| Error::Job(JobError::new(&self.id, &message));
        if let Some(limits) = &self.limits {
            cell.lower_limits(cell.limits().lowered(limits).map_err(|error| fault(error.to_string()))?)?;
        }
        for (path, content) in &self.files {
            cell.put_file(path, content)
                .map_err(|error| fault(format!("files: cannot write {path:?}: {error}")))?;
        }
        Ok(cell)
    }
}

//! A program with its input, files and limits, in the form that batches and services take it.

mod cases;
mod compare;
mod json;
mod result;
mod solution;
mod suite;
mod unproven;

use std::path::{Path, PathBuf};

pub use result::{CaseResult, Grade, JobResult, TestResult};

use crate::cell::{Cell, Program};
use crate::conveniences::pool::Pool;
use crate::ground::error::{Error, JobError};
use crate::ground::outcome::Outcome;
use crate::ground::policy::Limits;

/// Work for a fresh cell: `{"id"?, "code", "stdin"?, "args"?, "files"?, "limits"?, "cases"?, "compare"?,
/// "tests"?, "together"?, "stop_at_failure"?}`.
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
    args: Option<Vec<String>>,
    files: Vec<(String, File)>,
    limits: Option<serde_json::Value>,
    cases: Vec<cases::Case>,
    comparison: cases::Comparison,
    ignores_prompts: bool,
    tests: Option<String>,
    is_together: bool,
    stops_at_failure: bool,
    bounds_value: bool,
}

#[derive(Clone, Debug)]
struct File {
    content: Vec<u8>,
    mode: Option<u32>,
    /// For a path that is not UTF-8.
    exact_path: Option<PathBuf>,
}

impl File {
    fn put(&self, cell: &mut Cell, path: &str) -> Result<(), Error> {
        let path = self.exact_path.as_deref().unwrap_or(Path::new(path));
        cell.put_file(path, &self.content)?;
        self.mode.into_iter().try_for_each(|mode| cell.set_mode(path, mode))
    }
}

/// Where a job's cells come from.
type Cells<'a> = &'a mut dyn FnMut() -> Result<Cell, Error>;

impl Job {
    /// Reads one JSON object. A field that is null counts as absent, and an unknown one is an error.
    ///
    /// `files` is an object from name to text, or a list of `{"path", "text"}` and `{"path", "content"}`
    /// with base64, and an optional `mode` and `path_bytes`, as in an outcome.
    /// `limits` has the keys of `[limits]`, and can only lower them.
    /// `cases` is a list of `{"name"?, "stdin"?, "args"?, "points"?, "expected"}`, and `compare` says how their output is
    /// judged: `{"tolerance"?, "checker"?, "ignore_prompts"?}`. `tests` is code that has `import solution`.
    /// With `together` it runs in the solution's own cell. With `stop_at_failure` nothing runs after a failure.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, JobError> {
        json::read(json.as_ref())
    }

    /// As for [`Program::bound_value`]. The command's batches and service always ask for it.
    #[must_use]
    pub fn bound_value(self, bounds: bool) -> Self {
        Self { bounds_value: bounds, ..self }
    }

    /// A string, an integer, or null if the job has none.
    pub fn id(&self) -> &serde_json::Value {
        &self.id
    }

    /// Runs the job to its exit in a fresh cell, or each of its cases in one, and its tests beside one.
    ///
    /// What the program does wrong is in the result. A raised limit, a file that cannot be placed, and tests or a
    /// checker that cannot be run give [`Error::Job`]. Any other error is the host's, and comes only after
    /// [further tries](Pool::with_retries).
    pub fn run(&self, pool: &Pool) -> Result<JobResult, Error> {
        pool.with_retries(|| self.run_with(|| pool.cell()))
    }

    /// One try of [`run`](Self::run), on cells that the caller provides one at a time. It can first take each
    /// one's [`Stopper`](crate::Stopper), watch its output or lend it objects.
    ///
    /// The cell for `tests` is made beside the solution's, with the same hooks and limits, and is stopped with it.
    /// So is the cell for a second run of failed tests, unless there are hooks, through which the tests could leak.
    pub fn run_with(&self, mut new_cell: impl FnMut() -> Result<Cell, Error>) -> Result<JobResult, Error> {
        let mut result = JobResult::new(self.id.clone(), Outcome::default());
        if self.cases.is_empty() && self.tests.is_none() {
            let program = Program::whole(&self.code).bound_value(self.bounds_value);
            result.outcome = self.run_once(new_cell()?, program, self.stdin.as_ref(), self.args.as_ref())?;
        }
        self.grade_cases(&mut new_cell, &mut result)?;
        if let Some(tests) = &self.tests {
            self.grade_tests(tests, &mut new_cell, &mut result)?;
        }
        Ok(result)
    }

    fn run_once(
        &self,
        cell: Cell,
        program: Program,
        stdin: Option<&String>,
        args: Option<&Vec<String>>,
    ) -> Result<Outcome, Error> {
        let mut cell = self.furnish(cell)?;
        if self.ignores_prompts {
            cell.divert_prompts()?;
        }
        let program = stdin.into_iter().fold(program, |program, text| program.stdin(text.as_bytes()));
        cell.run_to_exit(args.into_iter().fold(program, Program::args))
    }

    fn furnish(&self, mut cell: Cell) -> Result<Cell, Error> {
        if self.limits.is_some() {
            cell.lower_limits(self.limits_within(cell.limits())?)?;
        }
        self.put_files(&mut cell).map(|()| cell)
    }

    fn limits_within(&self, most: Limits) -> Result<Limits, Error> {
        let lowered = self.limits.as_ref().map_or(Ok(most), |limits| most.lowered(limits));
        lowered.map_err(|error| self.fault(&error.to_string()))
    }

    fn put_files(&self, cell: &mut Cell) -> Result<(), Error> {
        self.files.iter().try_for_each(|(path, file)| {
            file.put(cell, path).map_err(|error| match error {
                Error::Host { .. } => error,
                _ => self.fault(&format!("files: cannot write {path:?}: {error}")),
            })
        })
    }

    fn fault(&self, message: &str) -> Error {
        Error::Job(JobError::new(&self.id, message))
    }
}

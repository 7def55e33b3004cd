//! The JSON of the library's types, which does not depend on an OpenAPI crate. A test holds real answers to these.
#![expect(dead_code, reason = "they only describe")]

use std::collections::HashMap;

use serde::Serialize;
use serde_json::Value;
use utoipa::{IntoResponses, ToSchema};

use super::failure::Failure;
use super::files::InputFile;

#[derive(ToSchema)]
pub struct Job {
    /// A string or an integer, which comes back in the result.
    id: Option<Value>,
    code: String,
    stdin: Option<String>,
    args: Option<Vec<String>>,
    files: Option<Files>,
    limits: Option<Limits>,
    /// The code is run once for each, and graded by its output.
    cases: Option<Vec<Case>>,
    compare: Option<Compare>,
    /// Code that runs in a cell of its own, where `import solution` reaches the job's.
    tests: Option<String>,
    /// Runs the tests in the solution's own cell, where it can read and change them.
    together: Option<bool>,
    /// Runs no case or test after the first that fails.
    stop_at_failure: Option<bool>,
}

/// How the output of a case is judged.
#[derive(ToSchema)]
pub struct Compare {
    /// How far a number may be off: one number, or `{"absolute", "relative"}`.
    tolerance: Option<Value>,
    /// Code that defines `check(input, expected, actual)`.
    checker: Option<String>,
    /// Whether the prompts of `input` are left out.
    ignore_prompts: Option<bool>,
}

/// Files for `/tmp`: texts by their paths, or a list.
#[derive(serde::Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Files {
    Texts(HashMap<String, String>),
    List(Vec<InputFile>),
}

/// The keys and units of the config's `[limits]`, as in `{"cpu": "2s"}`. None can be raised.
#[derive(ToSchema)]
pub struct Limits(HashMap<String, Value>);

#[derive(ToSchema)]
pub struct Case {
    name: Option<String>,
    stdin: Option<String>,
    args: Option<Vec<String>>,
    /// What it adds to the score if it passes. The default is 1.
    points: Option<f64>,
    expected: String,
}

#[derive(Serialize, ToSchema)]
pub struct JobResult {
    id: Value,
    #[serde(flatten)]
    outcome: Outcome,
    /// Only with cases or tests.
    verdict: Option<Grade>,
    /// With cases or tests, the points of those that passed. A test is worth one.
    score: Option<f64>,
    /// With cases or tests, the points of them all.
    max_score: Option<f64>,
    /// Only with cases.
    cases: Option<Vec<CaseResult>>,
    /// Only with tests.
    tests: Option<Vec<TestResult>>,
}

#[derive(Serialize, ToSchema)]
pub struct TestResult {
    name: String,
    verdict: Grade,
    message: Option<String>,
    limit: Option<String>,
    usage: Usage,
}

#[derive(Serialize, ToSchema)]
pub struct CaseResult {
    name: Option<String>,
    verdict: Grade,
    message: Option<String>,
    exit_code: i32,
    stdout: String,
    error: Option<String>,
    limit: Option<String>,
    usage: Usage,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Grade {
    Passed,
    WrongOutput,
    Error,
    Limit,
    Crashed,
    Failed,
    Skipped,
    Unproven,
}

#[derive(Serialize, ToSchema)]
pub struct Outcome {
    status: Status,
    exit_code: i32,
    stdout: String,
    stderr: String,
    /// The value of the last statement, if that is an expression.
    value: Value,
    error: Option<Exception>,
    /// The key of `[limits]` that the code passed.
    limit: Option<String>,
    /// What was refused. An entry whose `what` is `notice` tells of something that a lasting cell has lost.
    refused: Vec<Refused>,
    /// What the run made or changed in `/tmp`.
    files: Vec<OutputFile>,
    usage: Usage,
    /// With `notebook`, what was displayed: each from MIME type to content, where binary content is base64.
    /// The code chose every byte, so HTML and SVG can hold scripts.
    displays: Vec<HashMap<String, Value>>,
    /// With `recover`, whether a limit or a crash ended the run, and the cell goes on.
    recovered: bool,
    /// Whether the variables then went back to what they were before the run.
    undone: bool,
    /// Only if Python had to be started anew since the last outcome. The cell has its files, and no earlier variables.
    restarted: Option<bool>,
    /// What jobs that earlier commands left running have printed since the last run, if anything.
    background: Option<String>,
    /// Only if `value` was left out, for being larger than the `output` limit.
    value_omitted: Option<bool>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Ok,
    Error,
    Limit,
    Crashed,
}

#[derive(Serialize, ToSchema)]
pub struct Exception {
    r#type: String,
    message: String,
    traceback: String,
}

#[derive(Serialize, ToSchema)]
pub struct Refused {
    what: String,
    why: String,
}

#[derive(Serialize, ToSchema)]
pub struct OutputFile {
    path: String,
    size: u64,
    /// Base64.
    content: String,
    /// The nine permission bits, unless they are 420, which is 644 in octal.
    mode: Option<u32>,
    /// The path in base64, if it is not UTF-8. `path` is then a text that stands for it.
    path_bytes: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Usage {
    cpu_ms: f64,
    wall_ms: f64,
    peak_memory_bytes: u64,
}

/// What any route that takes a place in the queue may answer.
#[derive(IntoResponses)]
pub enum Refusals {
    /// A field is wrong, or would raise a limit
    #[response(status = 400)]
    BadRequest(Failure),
    /// The token is missing or wrong
    #[response(status = 401)]
    Unauthorized(Failure),
    /// `Host` or `Origin` names another site
    #[response(status = 403)]
    Forbidden(Failure),
    /// The body came too slowly
    #[response(status = 408)]
    TooSlow(Failure),
    /// The body is too large
    #[response(status = 413)]
    TooLarge(Failure),
    /// The queue or the table of cells is full
    #[response(status = 429, headers(("Retry-After" = u32, description = "Seconds")))]
    Full(Failure),
}

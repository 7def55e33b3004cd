//! An outcome in SandboxFusion's terms.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use padded_cell::{Limit, Outcome, Status};
use serde::Serialize;
use utoipa::ToSchema;

/// What a shell gives for a process that was killed.
const KILLED: i32 = 137;

#[derive(Default, Serialize, ToSchema)]
pub struct FusionAnswer {
    /// `Success`, `Failed` or `SandboxError`.
    status: &'static str,
    /// The cause of a `SandboxError`.
    message: String,
    /// Always null.
    compile_result: Option<FusionRun>,
    run_result: Option<FusionRun>,
    /// Always null.
    executor_pod_name: Option<String>,
    /// Base64, by path.
    files: BTreeMap<String, String>,
}

#[derive(Serialize, ToSchema)]
pub struct FusionRun {
    /// `Finished` or `TimeLimitExceeded`.
    status: &'static str,
    /// Seconds.
    execution_time: f64,
    return_code: Option<i32>,
    stdout: String,
    stderr: String,
}

impl FusionAnswer {
    pub fn new(outcome: Outcome) -> Self {
        let mut stderr = String::from_utf8_lossy(&outcome.stderr).into_owned();
        stderr += outcome.error.as_ref().map_or("", |error| &error.traceback);
        let return_code = match outcome.limit {
            Some(Limit::Cpu | Limit::Wall) => None,
            // The program died of the exception that the limit raised, such as `MemoryError`.
            Some(_) if outcome.error.is_some() => Some(1),
            Some(limit) => {
                stderr += &format!("Killed: the program passed its `{limit}` limit\n");
                Some(KILLED)
            }
            None => Some(outcome.exit_code),
        };
        let run = FusionRun {
            status: if return_code.is_some() { "Finished" } else { "TimeLimitExceeded" },
            execution_time: outcome.usage.wall_ms / 1e3,
            return_code,
            stdout: String::from_utf8_lossy(&outcome.stdout).into(),
            stderr,
        };
        let status = if outcome.status == Status::Ok { "Success" } else { "Failed" };
        let files =
            outcome.files.into_iter().map(|file| (file.path, STANDARD.encode(file.content))).collect();
        Self { status, run_result: Some(run), files, ..Self::default() }
    }

    pub fn of_fault(message: String) -> Self {
        Self { status: "SandboxError", message, ..Self::default() }
    }
}

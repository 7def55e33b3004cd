//! An outcome in Piston's terms.

use nix::sys::signal::Signal;
use padded_cell::{Limit, Outcome, Status, Stream};
use serde::Serialize;
use utoipa::ToSchema;

/// Both streams, in the order that they were read.
#[derive(Default)]
pub struct Transcript {
    bytes: Vec<u8>,
    last: Option<Stream>,
}

impl Transcript {
    pub fn add(&mut self, stream: Stream, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.last = Some(stream);
    }
}

#[derive(Serialize, ToSchema)]
pub struct PistonStage {
    stdout: String,
    stderr: String,
    /// Both streams together.
    output: String,
    code: Option<i32>,
    signal: Option<&'static str>,
    message: Option<String>,
    /// Null for success, or `RE`, `SG`, `TO`, `OL` or `EL`.
    status: Option<&'static str>,
    cpu_time: u64,
    wall_time: u64,
    memory: u64,
}

impl PistonStage {
    pub fn new(outcome: &Outcome, transcript: &Transcript) -> Self {
        let traceback = outcome.error.as_ref().map_or("", |error| &error.traceback);
        let (code, signal, why) = ending(outcome, transcript.last);
        let (status, message) = why.unzip();
        Self {
            stdout: String::from_utf8_lossy(&outcome.stdout).into(),
            stderr: String::from_utf8_lossy(&outcome.stderr).into_owned() + traceback,
            output: String::from_utf8_lossy(&transcript.bytes).into_owned() + traceback,
            code,
            signal: signal.map(Signal::as_str),
            message,
            status,
            cpu_time: outcome.usage.cpu_ms.round() as u64,
            wall_time: outcome.usage.wall_ms.round() as u64,
            memory: outcome.usage.peak_memory_bytes,
        }
    }
}

/// The exit status or the signal, and for a failure its status and message.
fn ending(
    outcome: &Outcome,
    last: Option<Stream>,
) -> (Option<i32>, Option<Signal>, Option<(&'static str, String)>) {
    let failed = |code| (Some(code), None, Some(("RE", format!("Exited with error status {code}"))));
    let killed = |status, message: &str| (None, Some(Signal::SIGKILL), Some((status, message.to_owned())));
    match (outcome.status, outcome.limit) {
        (Status::Ok, _) => (Some(0), None, None),
        // The program died of the exception that the limit raised, such as `MemoryError`.
        (_, Some(_)) if outcome.error.is_some() => failed(1),
        (_, Some(Limit::Cpu)) => killed("TO", "Time limit exceeded"),
        (_, Some(Limit::Wall)) => killed("TO", "Time limit exceeded (wall clock)"),
        (_, Some(Limit::Output)) if last == Some(Stream::Stderr) => killed("EL", "stderr length exceeded"),
        (_, Some(Limit::Output)) => killed("OL", "stdout length exceeded"),
        (_, Some(limit)) => killed("SG", &format!("{limit} limit exceeded")),
        (Status::Crashed, _) => {
            let signal = Signal::try_from(outcome.exit_code - 128).unwrap_or(Signal::SIGKILL);
            (None, Some(signal), Some(("SG", format!("Caught fatal signal {}", signal as i32))))
        }
        _ => failed(outcome.exit_code),
    }
}

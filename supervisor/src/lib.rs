//! Runs untrusted Python in processes that seccomp and Landlock confine.
//!
//! A [`Policy`] says what code may reach. A [`Cell`] is one confined process, and [`Hooks`] decide its
//! requests. A [`Template`] or a [`Pool`] makes many cells quickly.
//!
//! ```
//! use padded_cell::{Cell, Engine, Policy};
//!
//! let mut cell = Cell::new(Policy::builder().engine(Engine::CPython).build()?)?;
//! cell.r_exec("x = 20")?;
//! assert_eq!(cell.r_eval("x + 22")?.as_i64(), Some(42));
//! assert!(cell.r_eval("open('/etc/passwd')").is_err());
//! # Ok::<(), padded_cell::Error>(())
//! ```

mod cell;
mod conveniences;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod gate;
mod ground;
mod reach;
mod template;
mod tenant;

pub use cell::{Cell, Code, Command, LastValue, Operation, Program, Report, Stopper, Template, Violation};
pub use conveniences::job::{CaseResult, Grade, Job, JobResult, TestResult};
pub use conveniences::pool::Pool;
pub use ground::display::MimeBundle;
pub use ground::error::{Error, JobError, Refusal};
pub use ground::outcome::{Change, Outcome, Output, OutputFile, Refused, Status, Stream, Usage};
pub use ground::policy::{Engine, Grant, Limit, Limits, Policy, PolicyBuilder, PolicyError, Profile};
pub use ground::text::{decode_text, printable};
pub use ground::value::{
    Bastion, BigInt, Call, Exception, Handle, Methods, Object, Reply, Value, ValueError,
};
pub use reach::hooks::{ConnectRequest, Hooks, OpenRequest, Opened, PathRequest, ProgramRequest};
pub use reach::imports::{ImportRequest, Module};
pub use tenant::Verdict;

/// Property tests try the same cases on every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

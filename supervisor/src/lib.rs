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

mod audit;
mod bastion;
mod cell;
mod channel;
mod descriptors;
mod engine;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod gate;
mod handle;
mod hooks;
mod jail;
mod job;
mod outcome;
mod policy;
mod pool;
mod program;
mod scratch;
mod side_table;
mod sys;
mod template;
mod tenant;
mod text;
mod threads;
mod tree;
mod value;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use audit::{Verdict, printable};
pub use bastion::{Bastion, Call, Methods, Object};
pub use cell::{Cell, Report, Stopper, Violation};
pub use error::{Error, Exception};
pub use handle::Handle;
pub use hooks::{Hooks, ImportRequest, Module, OpenRequest, Opened, PathRequest, Refusal};
pub use job::{CaseResult, Grade, Job, JobError, JobResult};
pub use outcome::{Outcome, Output, OutputFile, Refused, Status, Stream, Usage};
pub use policy::{Engine, Grant, Limit, Limits, Policy, PolicyBuilder, PolicyError, Profile};
pub use pool::Pool;
pub use program::{Code, LastValue, Program};
pub use template::Template;
pub use text::decode_text;
pub use value::{BigInt, Value, ValueError};

/// Nothing guarded here is left half-changed by a panic, so one cell's panicking hook spoils no lock.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Property tests try the same cases on every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

//! What can go wrong, by whose fault.

use std::sync::Arc;
use std::{fmt, io};

use nix::errno::Errno;

use crate::ground::descriptors::hosts_limit;
use crate::ground::policy::{Limit, PolicyError};
use crate::ground::shortage::Shortage;
use crate::ground::text::printable;
use crate::ground::value::{Exception, ValueError};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The code raised an exception, `SystemExit` included. The cell lives on.
    #[error("{0}")]
    Python(Box<Exception>),
    /// The cell was ended for passing this limit.
    #[error("the cell passed its `{0}` limit")]
    Limit(Limit),
    /// The cell's process ended itself with this status, through `os._exit` for one.
    #[error("the cell exited with status {0}")]
    Exited(i32),
    /// The cell died of a signal, or was ended for breaking the protocol.
    #[error("the cell crashed: {0}")]
    Crashed(String),
    /// The host ended the cell through a [`Stopper`](crate::Stopper).
    #[error("the cell was stopped")]
    Stopped,
    /// An earlier call ended the cell, or the pool is closed.
    #[error("the cell or its pool is closed")]
    Closed,
    /// No cell of the pool came free in time.
    #[error("all of the pool's cells are in use")]
    Busy,
    /// The policy or a hook refused what the host asked for on the cell's behalf.
    #[error(transparent)]
    Refused(Refusal),
    #[error(transparent)]
    Policy(#[from] PolicyError),
    #[error(transparent)]
    Value(#[from] ValueError),
    /// The job asked for more than the policy gives, or its files cannot be placed.
    #[error(transparent)]
    Job(#[from] JobError),
    /// A fault of the host: the step could not be done. It says nothing about the code in the cell.
    #[error("cannot {step}: {cause}")]
    #[non_exhaustive]
    Host { step: String, cause: io::Error },
}

impl Error {
    /// Whether the code in the cell brought it about.
    pub(crate) fn is_codes_fault(&self) -> bool {
        matches!(self, Self::Python(_) | Self::Limit(_) | Self::Exited(_) | Self::Crashed(_) | Self::Value(_))
    }
}

impl From<Exception> for Error {
    fn from(exception: Exception) -> Self {
        Self::Python(Box::new(exception))
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let step = "reach a cell's files";
        match (refusal.errno, refusal.why.as_deref()) {
            (Errno::ENFILE, _) => Trouble::new(step, Errno::EMFILE).into(),
            (errno @ Errno::EAGAIN, None) => Trouble::new(step, errno).into(),
            // The cell's own `disk` limit has the same errno, and other words.
            (errno, Some(why)) if is_for_room(errno) && why == errno.desc() => {
                Trouble::new(step, errno).into()
            }
            _ => Self::Refused(refusal),
        }
    }
}

/// An [`Error::Host`] that is kept, and may be reported more than once.
#[derive(Clone, Debug)]
pub(crate) struct Trouble {
    step: String,
    cause: Arc<io::Error>,
}

impl Trouble {
    pub fn new(step: impl Into<String>, cause: impl Into<io::Error>) -> Self {
        Self { step: step.into(), cause: Arc::new(cause.into()) }
    }
}

impl From<Trouble> for Error {
    fn from(Trouble { step, cause }: Trouble) -> Self {
        let copy = cause.raw_os_error().map(io::Error::from_raw_os_error);
        failed(step, copy.unwrap_or_else(|| io::Error::new(cause.kind(), cause)))
    }
}

fn failed(step: impl fmt::Display, cause: io::Error) -> Error {
    match cause.raw_os_error() {
        Some(libc::EMFILE) => Error::Host { step: format!("{step} within {}", hosts_limit()), cause },
        _ => Error::Host { step: step.to_string(), cause },
    }
}

pub(crate) fn is_for_room(errno: Errno) -> bool {
    matches!(errno, Errno::ENOSPC | Errno::EDQUOT)
}

pub(crate) trait Context<T> {
    /// Names the step that failed, to follow the word "cannot".
    fn context(self, step: impl fmt::Display) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, step: impl fmt::Display) -> Result<T, Error> {
        self.map_err(|cause| failed(step, cause.into()))
    }
}

/// So that `?` in a host method passes on what a callback raised.
impl From<Error> for Exception {
    fn from(error: Error) -> Self {
        match error {
            Error::Python(exception) => *exception,
            Error::Value(error) => error.into(),
            other => Self::new("RuntimeError", other),
        }
    }
}

/// Why a request failed. The cell gets an `OSError` or an `ImportError` with this message.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", why.as_deref().unwrap_or(errno.desc()))]
pub struct Refusal {
    pub(crate) errno: Errno,
    /// `None` for an ordinary failure, such as a missing file, which the outcome does not list.
    pub(crate) why: Option<String>,
}

impl Refusal {
    /// A `PermissionError` for a file.
    pub fn new(why: impl Into<String>) -> Self {
        Self::because(Errno::EACCES, why)
    }

    pub fn errno(&self) -> i32 {
        self.errno as i32
    }

    pub(crate) fn because(errno: Errno, why: impl Into<String>) -> Self {
        Self { errno, why: Some(why.into()) }
    }

    pub(crate) fn plain(errno: Errno) -> Self {
        Self { errno, why: None }
    }
}

/// For a failure of the supervisor's own call.
impl From<Errno> for Refusal {
    fn from(errno: Errno) -> Self {
        match errno {
            // As `EMFILE` it would pass for the cell's own `open_files`.
            Errno::EMFILE | Errno::ENFILE => {
                Shortage::Descriptors.note();
                Self::because(Errno::ENFILE, format!("Too many open files for {}", hosts_limit()))
            }
            // With a reason it is among the outcome's refusals, even if the program catches the error.
            _ if is_for_room(errno) => {
                Shortage::Room.note();
                Self::because(errno, errno.desc())
            }
            _ => Self::plain(errno),
        }
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        match error.raw_os_error().map(Errno::from_raw) {
            // An errno of zero would tell the cell that its call had succeeded.
            None | Some(Errno::UnknownErrno) => Self::because(Errno::EIO, error.to_string()),
            Some(errno) => errno.into(),
        }
    }
}

/// Why a job cannot be run as it was written. It displays as `field: cause`, on one bounded line.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct JobError {
    id: Box<serde_json::Value>,
    message: String,
}

impl JobError {
    pub(crate) fn new(id: &serde_json::Value, message: &str) -> Self {
        Self { id: Box::new(id.clone()), message: printable(message) }
    }

    /// The job's `id`, or null if that could not be read.
    pub fn id(&self) -> &serde_json::Value {
        &self.id
    }
}

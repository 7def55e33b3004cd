//! Errors in both directions. The classes are in `_errors.py`.

use padded_cell::{Error, Exception, PolicyError};
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;

use crate::support::imported;

pub enum Fault {
    Library(Error),
    InUse,
    /// Made before this process was forked.
    Inherited,
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}

impl From<PolicyError> for Fault {
    fn from(error: PolicyError) -> Self {
        Self::Library(error.into())
    }
}

impl From<Fault> for PyErr {
    fn from(fault: Fault) -> Self {
        Python::attach(|py| fault.raise(py).unwrap_or_else(|error| error))
    }
}

impl Fault {
    fn raise(self, py: Python<'_>) -> PyResult<PyErr> {
        let class = |name: &str| py.import("padded_cell._errors")?.getattr(name);
        let error = match self {
            Self::InUse => class("BusyError")?.call1(("the cell is in the middle of a call from this thread, and only a host function can call back",)),
            Self::Inherited => class("ClosedError")?
                .call1(("the cell or pool belongs to the process that this one was forked from",)),
            Self::Library(error) => {
                let message = error.to_string();
                match error {
                    Error::Python(exception) => cell_error(py, *exception),
                    Error::Limit(limit) => class("LimitError")?.call1((message, limit.key())),
                    Error::Exited(code) => class("EndedError")?.call1((message, code)),
                    Error::Crashed(_) | Error::Stopped => class("EndedError")?.call1((message,)),
                    Error::Closed => class("ClosedError")?.call1((message,)),
                    Error::Busy => class("BusyError")?.call1((message,)),
                    Error::Policy(_) => class("PolicyError")?.call1((message,)),
                    Error::Value(_) => return Ok(PyValueError::new_err(message)),
                    Error::Refused(refusal) => return Ok(PyOSError::new_err((refusal.errno(), message))),
                    Error::Host { cause, .. } => {
                        return Ok(match cause.raw_os_error() {
                            Some(errno) => PyOSError::new_err((errno, message)),
                            None => PyOSError::new_err(message),
                        });
                    }
                    _ => class("Error")?.call1((message,)),
                }
            }
        };
        error.map(PyErr::from_value)
    }
}

pub fn cell_error(py: Python<'_>, exception: Exception) -> PyResult<Bound<'_, PyAny>> {
    let Exception { type_name, message, traceback, bases, exit_code, .. } = exception;
    imported!(py, "padded_cell._errors", "rebuild")?.call1((type_name, message, traceback, bases, exit_code))
}

/// A host exception as a cell may see it: without its traceback.
pub fn describe(py: Python<'_>, error: &PyErr) -> Exception {
    let described = imported!(py, "padded_cell._errors", "describe")
        .and_then(|describe| describe.call1((error.value(py),))?.extract::<(String, String, Vec<String>)>());
    let Ok((type_name, message, bases)) = described else {
        return Exception::new("RuntimeError", "the host raised an exception that it cannot describe");
    };
    let mut exception = Exception::new(type_name, message);
    exception.bases = bases;
    exception
}

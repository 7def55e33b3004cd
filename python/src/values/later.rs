//! A call that a cell awaits, while its coroutine runs on one of the host's loops.

use std::sync::{Arc, Mutex, Weak};

use padded_cell::{Exception, Reply};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

use super::to_cell;
use crate::errors;
use crate::seat::Seat;
use crate::support::{imported, lock};

#[pyclass(frozen)]
struct Later {
    reply: Mutex<Option<Reply>>,
    seat: Weak<Seat>,
}

pub fn start(awaitable: &Bound<'_, PyAny>, reply: Reply, seat: &Arc<Seat>) -> PyResult<()> {
    let py = awaitable.py();
    let later = Bound::new(py, Later { reply: Mutex::new(Some(reply)), seat: Arc::downgrade(seat) })?;
    let cancel =
        imported!(py, "padded_cell._awaiting", "start")?.call1((awaitable, &later, seat.id))?.unbind();
    // The call is not given up while it is being made, so the callback does not run under this lock.
    if let Some(reply) = &*lock(&later.get().reply) {
        reply.on_cancel(move || _ = Python::try_attach(|py| cancel.call0(py).is_ok()));
    }
    Ok(())
}

/// Ctrl-C and `sys.exit` are meant for the host, and the cell must not get to swallow them.
pub fn for_the_cell(py: Python<'_>, error: PyErr, seat: Option<&Seat>) -> Exception {
    let exception = errors::describe(py, &error);
    if let Some(seat) = seat.filter(|_| !error.is_instance_of::<PyException>(py)) {
        seat.interrupt_with(error);
    }
    exception
}

#[pymethods]
impl Later {
    #[pyo3(signature = (result, error=None))]
    fn send(&self, result: &Bound<'_, PyAny>, error: Option<Bound<'_, PyAny>>) {
        let answer = error.map_or_else(|| to_cell::convert(result), |error| Err(PyErr::from_value(error)));
        let answer = answer.map_err(|error| for_the_cell(result.py(), error, self.seat.upgrade().as_deref()));
        let reply = lock(&self.reply).take();
        if let Some(reply) = reply {
            reply.send(answer);
        }
    }
}

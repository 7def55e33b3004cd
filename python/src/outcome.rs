//! An outcome as the dataclass in `_outcome.py`.

use std::sync::Arc;

use padded_cell::{Limit, MimeBundle, Outcome, Status, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::errors;
use crate::seat::Seat;
use crate::support::imported;
use crate::values::to_host;

pub fn convert<'py>(py: Python<'py>, seat: &Arc<Seat>, mut outcome: Outcome) -> PyResult<Bound<'py, PyAny>> {
    let value = match to_host::convert(py, seat, std::mem::take(&mut outcome.value)) {
        Ok(value) => Some(value),
        // A value that cannot be rebuilt is the program's fault, like any other in an outcome.
        Err(error) if error.is_instance_of::<PyValueError>(py) => {
            (outcome.status, outcome.exit_code) = (Status::Error, 1);
            outcome.error = Some(errors::describe(py, &error));
            None
        }
        Err(error) => return Err(error),
    };
    let Outcome {
        status,
        exit_code,
        stdout,
        stderr,
        error,
        limit,
        refused,
        files,
        usage,
        displays,
        recovered,
        undone,
        restarted,
        background,
        ..
    } = outcome;
    let as_dict = |display: &MimeBundle| {
        Value::Dict(display.iter().map(|(kind, content)| (kind.into(), content.clone())).collect())
    };
    let displays = to_host::convert(py, seat, Value::List(displays.iter().map(as_dict).collect()))?;
    imported!(py, "padded_cell._outcome", "build")?.call1((
        serde_json::json!(status).as_str(),
        exit_code,
        String::from_utf8_lossy(&stdout),
        String::from_utf8_lossy(&stderr),
        value,
        error.map(|error| errors::cell_error(py, error)).transpose()?,
        limit.map(Limit::key),
        refused.into_iter().map(|refused| (refused.what, refused.why)).collect::<Vec<_>>(),
        files
            .into_iter()
            .map(|file| {
                let exact = file.path_bytes.map(|bytes| PyBytes::new(py, &bytes));
                (file.path, file.size, PyBytes::new(py, &file.content), file.mode, exact)
            })
            .collect::<Vec<_>>(),
        (usage.cpu_ms, usage.wall_ms, usage.peak_memory_bytes),
        (displays, recovered, String::from_utf8_lossy(&background), undone, restarted),
    ))
}

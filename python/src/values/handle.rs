//! An object that stays in its cell.

use std::sync::Arc;

use padded_cell::printable;
use pyo3::exceptions::PyAttributeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use super::{to_cell, to_host};
use crate::seat::Seat;

#[pyclass(frozen, module = "padded_cell")]
pub struct Handle {
    pub handle: padded_cell::Handle,
    pub seat: Arc<Seat>,
}

#[pymethods]
impl Handle {
    #[pyo3(signature = (*args, **kwargs))]
    fn __call__<'py>(
        &self,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let values = args.iter().map(|arg| to_cell::convert(&arg)).collect::<PyResult<Vec<_>>>()?;
        let named =
            kwargs.into_iter().flatten().map(|(name, arg)| Ok((name.extract()?, to_cell::convert(&arg)?)));
        let named = named.collect::<PyResult<Vec<_>>>()?;
        to_host::ask(args.py(), &self.seat, |cell| cell.call_with(&self.handle, None, values, named))
    }

    fn __getattr__<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        // Libraries probe for such names and trust the answers: `__array_interface__` gives numpy an address
        // to read, and `_repr_html_` gives a notebook a script to run.
        if name.starts_with('_') && name != "__name__" {
            return Err(PyAttributeError::new_err(format!(
                "a handle does not pass on '{name}'; use cell.get_attr(handle, '{name}')"
            )));
        }
        to_host::ask(py, &self.seat, |cell| cell.get_attr(&self.handle, name))
    }

    fn __setattr__(&self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let (py, value) = (value.py(), to_cell::convert(value)?);
        self.seat.with(py, |cell| cell.set_attr(&self.handle, name, value))
    }

    fn __repr__(&self) -> String {
        format!("<Handle to {}>", printable(self.handle.repr()))
    }
}

//! An object that stays in its cell.

use std::sync::Arc;

use padded_cell::{Exception, Operation, printable};
use pyo3::exceptions::{PyAttributeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use super::{to_cell, to_host};
use crate::seat::Seat;
use crate::support::imported;

/// The first of a handle's traits.
const HAS_EQUALITY: u16 = 1;

#[pyclass(frozen, subclass, module = "padded_cell")]
pub struct Handle {
    pub handle: padded_cell::Handle,
    pub seat: Arc<Seat>,
}

/// A handle of the class that has the same special methods as its object.
pub fn wrap<'py>(
    py: Python<'py>,
    handle: padded_cell::Handle,
    seat: &Arc<Seat>,
) -> PyResult<Bound<'py, PyAny>> {
    let traits = handle.traits().1 & !HAS_EQUALITY;
    let plain = Bound::new(py, Handle { handle, seat: seat.clone() })?.into_any();
    if traits == 0 {
        Ok(plain)
    } else {
        imported!(py, "padded_cell._handles", "with_traits")?.call1((plain, traits))
    }
}

#[pymethods]
impl Handle {
    #[new]
    fn new(original: &Self) -> Self {
        Self { handle: original.handle.clone(), seat: original.seat.clone() }
    }

    fn __hash__(&self) -> isize {
        self.handle.traits().0 as isize
    }

    /// Only with another handle. The cell would see any other value, and could claim to equal it.
    fn __eq__<'py>(&self, py: Python<'py>, other: &Self) -> PyResult<Bound<'py, PyAny>> {
        let ((own_hash, own), (hash, traits)) = (self.handle.traits(), other.handle.traits());
        if !Arc::ptr_eq(&self.seat, &other.seat) || to_host::is_building() {
            Ok(py.NotImplemented().into_bound(py))
        } else if (own | traits) & HAS_EQUALITY == 0 {
            // Then the hash is the object's address.
            to_host::convert(py, &self.seat, (own_hash == hash).into())
        } else {
            to_host::ask(py, &self.seat, |cell| {
                cell.apply(&self.handle, Operation::Equals((&other.handle).into()))
            })
        }
    }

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

/// These three are functions, not methods, which would hide the object's own attributes.
#[pyfunction]
#[pyo3(signature = (handle, operation, *operands))]
pub fn apply<'py>(
    handle: &Handle,
    operation: &str,
    operands: &Bound<'py, PyTuple>,
) -> PyResult<Bound<'py, PyAny>> {
    if to_host::is_building() {
        return Err(PyTypeError::new_err(
            "a handle cannot be used while the value that holds it is being built",
        ));
    }
    let operand = |at| to_cell::convert(&operands.get_item(at)?);
    let operation = match operation {
        "bool" => Operation::Bool,
        "len" => Operation::Len,
        "iter" => Operation::Iter,
        "next" => Operation::Next,
        "getitem" => Operation::GetItem(operand(0)?),
        "setitem" => Operation::SetItem(operand(0)?, operand(1)?),
        "delitem" => Operation::DelItem(operand(0)?),
        "contains" => Operation::Contains(operand(0)?),
        "enter" => Operation::Enter,
        "exit" if operands.is_empty() => Operation::Exit(None),
        "exit" => {
            let (name, message, bases): (String, String, _) = operands.extract()?;
            let mut error = Exception::new(name, message);
            error.bases = bases;
            Operation::Exit(Some(error))
        }
        "await" => Operation::Await,
        "dir" => Operation::Dir,
        "doc" => Operation::Doc,
        "close its cell" => {
            handle.seat.close(operands.py());
            return Ok(operands.py().None().into_bound(operands.py()));
        }
        _ => return Err(PyTypeError::new_err("there is no such operation")),
    };
    to_host::ask(operands.py(), &handle.seat, |cell| cell.apply(&handle.handle, operation))
}

#[pyfunction]
pub fn async_cell_of(py: Python<'_>, handle: &Handle) -> PyResult<Option<Py<PyAny>>> {
    handle.seat.async_cell.get().map(|reference| reference.call0(py)).transpose()
}

#[pyfunction]
pub fn type_name(handle: &Handle) -> &str {
    handle.handle.type_name()
}

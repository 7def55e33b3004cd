//! The host's functions and objects, behind bastions.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use padded_cell::{Bastion, Call, Exception, Object, Value};
use pyo3::exceptions::PyAttributeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use super::to_host::Builder;
use super::{later, to_cell};
use crate::seat::Seat;
use crate::support::imported;

#[pyclass(frozen, subclass, module = "padded_cell")]
pub struct BastionClass {
    pub bastion: Bastion,
    /// Gone in one that has come back from a cell.
    getter: Option<Py<PyAny>>,
}

impl BastionClass {
    pub fn returned(bastion: Bastion) -> Self {
        Self { bastion, getter: None }
    }
}

#[pymethods]
impl BastionClass {
    #[new]
    fn new(getfunc: Bound<'_, PyAny>, name: &str) -> Self {
        let getter = getfunc.clone().unbind();
        let is_awaitable = move |name: &str| {
            Python::try_attach(|py| getter.bind(py).call1((name,)).is_ok_and(|method| is_async(&method)))
        };
        let bastion = Bastion::new(name, Getter(getfunc.clone().unbind())).filter(|_| true);
        let bastion = bastion.awaitable(move |name| is_awaitable(name) == Some(true));
        Self { bastion, getter: Some(getfunc.unbind()) }
    }

    fn __getattr__(&self, py: Python<'_>, name: &str) -> PyResult<Py<PyAny>> {
        self.getter.as_ref().ok_or_else(|| PyAttributeError::new_err(name.to_owned()))?.call1(py, (name,))
    }

    fn __eq__(&self, other: &Self) -> bool {
        self.bastion == other.bastion
    }

    fn __hash__(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::default().hash_one(self.bastion.name())
    }

    fn __repr__(&self) -> String {
        format!("{:?}", self.bastion)
    }
}

/// A function, not a method, which would hide the object's own method of that name.
#[pyfunction]
pub fn revoke(bastion: &BastionClass) {
    bastion.bastion.revoke();
}

/// Gives a method by its name, or raises.
struct Getter(Py<PyAny>);

impl Object for Getter {
    fn has_method(&self, name: &str) -> bool {
        Python::try_attach(|py| self.0.bind(py).call1((name,)).is_ok_and(|method| method.is_callable()))
            .unwrap_or(false)
    }

    fn call(&self, method: &str, call: &mut Call<'_>) -> Result<Value, Exception> {
        serve(call, |py| self.0.call1(py, (method,)))
    }
}

pub fn function(function: &Bound<'_, PyAny>) -> Bastion {
    let name = function.getattr(intern!(function.py(), "__name__")).and_then(|name| name.extract());
    let (name, is_async): (String, _) = (name.unwrap_or_else(|_| "function".into()), is_async(function));
    let function = function.clone().unbind();
    Bastion::function(&name, move |call| serve(call, |py| Ok(function.clone_ref(py))))
        .awaitable(move |_| is_async)
}

fn is_async(function: &Bound<'_, PyAny>) -> bool {
    let test = imported!(function.py(), "padded_cell._bastion", "is_async");
    test.and_then(|test| test.call1((function,))?.is_truthy()).unwrap_or(false)
}

fn serve(
    call: &mut Call<'_>,
    function: impl FnOnce(Python<'_>) -> PyResult<Py<PyAny>>,
) -> Result<Value, Exception> {
    let served = Python::try_attach(|py| {
        let seat = Seat::of(py, call.cell)?;
        let result = function(py).and_then(|function| apply(function.bind(py), &seat, call));
        Some(result.map_err(|error| later::for_the_cell(py, error, Some(&seat))))
    });
    served.flatten().unwrap_or_else(|| Err(Exception::new("RuntimeError", "the host is shutting down")))
}

fn apply(function: &Bound<'_, PyAny>, seat: &Arc<Seat>, call: &mut Call<'_>) -> PyResult<Value> {
    let (py, mut builder) = (function.py(), Builder::new(function.py(), seat));
    let args = PyTuple::new(py, builder.all(std::mem::take(&mut call.args))?)?;
    let kwargs: Vec<_> = call.kwargs.drain(..).map(|(name, value)| (name.into(), value)).collect();
    let kwargs = (!kwargs.is_empty()).then(|| builder.build(Value::Dict(kwargs))).transpose()?;
    let kwargs = kwargs.map(Bound::cast_into::<PyDict>).transpose()?;
    // A function that is given a handle may call back, which it can only while the cell waits for it.
    let reply = if builder.has_handles { None } else { call.later() };
    seat.shelf.lend(call.cell, || {
        let result = function.call(args, kwargs.as_ref())?;
        if let Some(reply) = reply {
            return later::start(&result, reply, seat).map(|()| Value::None);
        }
        to_cell::convert(&result).or_else(|error| match result.hasattr(intern!(py, "__await__"))? {
            true => to_cell::convert(&imported!(py, "padded_cell._awaiting", "finish")?.call1((result,))?),
            false => Err(error),
        })
    })
}

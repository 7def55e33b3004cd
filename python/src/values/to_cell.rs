//! The host's objects as values for a cell.

use padded_cell::{BigInt, Code, Value};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{
    IntoPyDict, PyBool, PyByteArray, PyBytes, PyComplex, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet,
    PyString, PyTuple, PyType,
};

use super::bastion::{self, BastionClass};
use super::handle::Handle;
use crate::support::imported;

const MAX_DEPTH: usize = 200;

/// Where in a value an object lies.
#[derive(Clone, Copy)]
struct Place {
    depth: usize,
    /// Not in a field of a dataclass or the like, which is to bring nothing of the host's along.
    may_lend: bool,
}

impl Place {
    fn deeper(self) -> Self {
        Self { depth: self.depth + 1, ..self }
    }
}

pub fn convert(object: &Bound<'_, PyAny>) -> PyResult<Value> {
    nested(object, Place { depth: 0, may_lend: true })
}

/// Source, a code object, or a handle to one.
pub fn code(code: &Bound<'_, PyAny>) -> PyResult<Code> {
    if let Ok(source) = code.cast::<PyString>() {
        // Source that was read from a saved file may have kept its BOM.
        let source = source.to_str()?;
        return Ok(source.strip_prefix('\u{feff}').unwrap_or(source).into());
    }
    if let Ok(handle) = code.cast::<Handle>() {
        return Ok(handle.get().handle.clone().into());
    }
    let marshalled = imported!(code.py(), "padded_cell._support", "marshalled")?.call1((code,))?;
    let (cache_tag, bytes): (String, Bound<'_, PyBytes>) = marshalled.extract()?;
    Ok(Code::marshalled(&cache_tag, bytes.as_bytes()))
}

/// A `str` as UTF-8, or anything with the buffer protocol.
pub fn content(content: &Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
    match (content.cast::<PyString>(), content.cast::<PyBytes>()) {
        (Ok(text), _) => Ok(text.to_str()?.into()),
        (_, Ok(bytes)) => Ok(bytes.as_bytes().into()),
        _ => Ok(PyByteArray::from(pyo3::types::PyMemoryView::from(content)?.as_any())?.to_vec()),
    }
}

fn nested(object: &Bound<'_, PyAny>, at: Place) -> PyResult<Value> {
    if at.depth > MAX_DEPTH {
        return Err(PyValueError::new_err(format!(
            "the value contains itself or is nested more than {MAX_DEPTH} deep"
        )));
    }
    Ok(if let Ok(text) = object.cast_exact::<PyString>() {
        string(text)?
    } else if let Ok(flag) = object.cast_exact::<PyBool>() {
        Value::Bool(flag.is_true())
    } else if object.is_exact_instance_of::<PyInt>() {
        integer(object)?
    } else if object.is_none() {
        Value::None
    } else if let Some(member) = enum_member(object, at)? {
        member
    } else if let Ok(text) = object.cast::<PyString>() {
        string(text)?
    } else if let Ok(number) = object.cast::<PyFloat>() {
        Value::Float(number.value())
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        Value::Bytes(bytes.as_bytes().into())
    } else if let Ok(list) = object.cast::<PyList>() {
        Value::List(all(list.iter(), at)?)
    } else if let Ok(tuple) = object.cast::<PyTuple>() {
        Value::Tuple(all(tuple.iter(), at)?)
    } else if let Ok(dict) = object.cast_exact::<PyDict>() {
        // A copy, for converting an item can run code that changes the dict.
        let (items, mut pairs) = (Vec::from_iter(dict), Vec::with_capacity(dict.len()));
        for (key, value) in items {
            pairs.push((nested(&key, at.deeper())?, nested(&value, at.deeper())?));
        }
        Value::Dict(pairs)
    } else if object.is_instance_of::<PyDict>() {
        // A subclass has its own order.
        let pair = |item: Bound<'_, PyAny>| {
            Ok((nested(&item.get_item(0)?, at.deeper())?, nested(&item.get_item(1)?, at.deeper())?))
        };
        let items = listed(&object.call_method0(intern!(object.py(), "items"))?)?;
        Value::Dict(items.map(pair).collect::<PyResult<_>>()?)
    } else {
        uncommon(object, at)?
    })
}

fn uncommon(object: &Bound<'_, PyAny>, at: Place) -> PyResult<Value> {
    Ok(if object.is_instance_of::<PyInt>() {
        integer(object)?
    } else if object.is_instance_of::<PySet>() {
        Value::Set(all(listed(object)?, at)?)
    } else if object.is_instance_of::<PyFrozenSet>() {
        Value::FrozenSet(all(listed(object)?, at)?)
    } else if let Ok(bytes) = object.cast::<PyByteArray>() {
        Value::Bytes(bytes.to_vec())
    } else if let Ok(number) = object.cast::<PyComplex>() {
        Value::Complex(number.real(), number.imag())
    } else if let Ok(handle) = object.cast::<Handle>() {
        Value::Handle(handle.get().handle.clone())
    } else if let Ok(bastion) = object.cast::<BastionClass>() {
        Value::Bastion(bastion.get().bastion.clone())
    } else if object.is_callable() && at.may_lend {
        Value::Bastion(bastion::function(object))
    } else if let Some(copy) = data(imported!(object.py(), "padded_cell._copies", "to_copy")?, object, at)? {
        copy
    } else {
        return Err(PyTypeError::new_err(format!(
            "an object of type '{}' cannot be copied into a cell; lend it as Bastion(object)",
            object.get_type().name()?
        )));
    })
}

/// It comes before the other tests, for a member can be a `str` or an `int` too.
fn enum_member(object: &Bound<'_, PyAny>, at: Place) -> PyResult<Option<Value>> {
    if object.get_type().is_exact_instance_of::<PyType>() {
        return Ok(None);
    }
    data(imported!(object.py(), "padded_cell._copies", "to_member")?, object, at)
}

/// `describe` gives a kind and a state, or `None`. The kind of a field is a dot and its name.
fn data(describe: &Bound<'_, PyAny>, object: &Bound<'_, PyAny>, at: Place) -> PyResult<Option<Value>> {
    let described: Option<(String, Bound<'_, PyAny>)> = describe.call1((object,))?.extract()?;
    let (py, Some((kind, state))) = (object.py(), described) else { return Ok(None) };
    if let Some(field) = kind.strip_prefix('.') {
        let name_it = |error: PyErr| match error.is_instance_of::<PyTypeError>(py) {
            true => PyTypeError::new_err(format!("{field}: {}", error.value(py))),
            false => error,
        };
        return nested(&state, Place { may_lend: false, ..at }).map(Some).map_err(name_it);
    }
    let state = nested(&state, at.deeper())?;
    Ok(Some(if kind.is_empty() { state } else { Value::Data { kind, state: Box::new(state) } }))
}

fn listed<'py>(items: &Bound<'py, PyAny>) -> PyResult<std::vec::IntoIter<Bound<'py, PyAny>>> {
    Ok(items.try_iter()?.collect::<PyResult<Vec<_>>>()?.into_iter())
}

fn all<'py>(items: impl ExactSizeIterator<Item = Bound<'py, PyAny>>, at: Place) -> PyResult<Vec<Value>> {
    let mut values = Vec::with_capacity(items.len());
    for item in items {
        values.push(nested(&item, at.deeper())?);
    }
    Ok(values)
}

fn integer(number: &Bound<'_, PyAny>) -> PyResult<Value> {
    if let Ok(small) = number.extract() {
        return Ok(Value::Int(small));
    }
    let size = number.call_method0("bit_length")?.extract::<usize>()? / 8 + 1;
    let signed = [("signed", true)].into_py_dict(number.py())?;
    let bytes = number.call_method("to_bytes", (size, "little"), Some(&signed))?;
    Ok(BigInt::from_signed_bytes_le(bytes.cast::<PyBytes>()?.as_bytes()).into())
}

fn string(text: &Bound<'_, PyString>) -> PyResult<Value> {
    if let Ok(text) = text.to_str() {
        return Ok(text.into());
    }
    let bytes = text.call_method1("encode", ("utf-8", "surrogatepass"))?;
    Ok(Value::Wtf8(bytes.cast::<PyBytes>()?.as_bytes().into()))
}

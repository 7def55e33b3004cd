//! A cell's values as the host's objects. The cell may have made any of them up.

use std::sync::Arc;
use std::time::Duration;

use nix::time::ClockId;
use padded_cell::{Cell, Error, Value};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{
    IntoPyDict, PyBool, PyBytes, PyComplex, PyDict, PyFloat, PyInt, PyList, PySet, PyString, PyTuple,
};

use super::bastion::BastionClass;
use super::handle;
use crate::seat::Seat;
use crate::support::imported;

// Keys can be chosen so that filling a table takes quadratic time, even keys whose hashes all differ. So the
// processor time of the filling is held to an allowance, some tens of times what honest keys take.
const BASE_ALLOWANCE: Duration = Duration::from_millis(500);
const NANOSECONDS_PER_VALUE: u64 = 2000;
/// In a table this small, no choice of keys does harm.
const SMALL: usize = 16;
const KEYS_PER_READING: usize = 64;
/// Comparing an `int` with a `Decimal` takes time quadratic in its size.
const MAX_KEY_INT_BYTES: usize = 2048;

thread_local! {
    static IS_BUILDING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// While this holds, a dict or pandas may look at a handle, and that must not call into the cell.
pub fn is_building() -> bool {
    IS_BUILDING.get()
}

pub fn convert<'py>(py: Python<'py>, seat: &Arc<Seat>, value: Value) -> PyResult<Bound<'py, PyAny>> {
    Builder::new(py, seat).build(value)
}

/// Has a cell work out a value.
pub fn ask<'py>(
    py: Python<'py>,
    seat: &Arc<Seat>,
    work: impl FnOnce(&mut Cell) -> Result<Value, Error> + Send,
) -> PyResult<Bound<'py, PyAny>> {
    convert(py, seat, seat.with(py, work)?)
}

pub struct Builder<'a, 'py> {
    py: Python<'py>,
    seat: &'a Arc<Seat>,
    pub has_handles: bool,
    is_in_key: bool,
    /// The size of what has been built so far, counted in small values.
    weight: usize,
    filling: Duration,
    /// Records repeat their keys, which are then made and hashed once.
    last_keys: Vec<(String, Bound<'py, PyString>)>,
}

impl<'a, 'py> Builder<'a, 'py> {
    pub fn new(py: Python<'py>, seat: &'a Arc<Seat>) -> Self {
        Self {
            py,
            seat,
            has_handles: false,
            is_in_key: false,
            weight: 0,
            filling: Duration::ZERO,
            last_keys: Vec::new(),
        }
    }

    pub fn build(&mut self, value: Value) -> PyResult<Bound<'py, PyAny>> {
        let py = self.py;
        self.weight += 1;
        Ok(match value {
            Value::None => py.None().into_bound(py),
            Value::Bool(flag) => PyBool::new(py, flag).to_owned().into_any(),
            Value::Int(number) => PyInt::new(py, number).into_any(),
            Value::Float(number) => PyFloat::new(py, number).into_any(),
            Value::Str(text) => {
                self.weight += text.len() / 128;
                PyString::new(py, &text).into_any()
            }
            Value::Bytes(bytes) => self.bytes(&bytes).into_any(),
            Value::List(items) => PyList::new(py, self.all(items)?)?.into_any(),
            Value::Tuple(items) => PyTuple::new(py, self.all(items)?)?.into_any(),
            Value::Dict(pairs)
                if pairs.len() <= SMALL && pairs.iter().all(|pair| matches!(pair.0, Value::Str(_))) =>
            {
                self.record(pairs)?.into_any()
            }
            other => {
                let outer = IS_BUILDING.replace(true);
                let built = self.uncommon(other);
                IS_BUILDING.set(outer);
                built?
            }
        })
    }

    fn record(&mut self, pairs: Vec<(Value, Value)>) -> PyResult<Bound<'py, PyDict>> {
        let dict = PyDict::new(self.py);
        for (key, value) in pairs {
            let Value::Str(key) = key else { continue };
            self.weight += 1 + key.len() / 128;
            dict.set_item(self.key(key), self.build(value)?)?;
        }
        Ok(dict)
    }

    fn key(&mut self, text: String) -> Bound<'py, PyString> {
        if let Some((_, key)) = self.last_keys.iter().find(|(known, _)| *known == text) {
            return key.clone();
        }
        if self.last_keys.len() >= 2 * SMALL {
            self.last_keys.clear();
        }
        let key = PyString::new(self.py, &text);
        self.last_keys.push((text, key.clone()));
        key
    }

    fn uncommon(&mut self, value: Value) -> PyResult<Bound<'py, PyAny>> {
        let py = self.py;
        Ok(match value {
            Value::Dict(pairs) => {
                let (keys, values): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
                let (keys, values, dict) = (self.keys(keys)?, self.all(values)?, PyDict::new(py));
                self.fill(keys.len(), |at| dict.set_item(&keys[at], &values[at]))?;
                dict.into_any()
            }
            Value::Set(items) => self.set(items)?,
            Value::FrozenSet(items) => self.frozen_set(items)?,
            Value::BigInt(number) => {
                let bytes = number.as_signed_bytes_le();
                if self.is_in_key && bytes.len() > MAX_KEY_INT_BYTES {
                    return Err(PyValueError::new_err("a key from the cell holds too large an integer"));
                }
                let signed = [("signed", true)].into_py_dict(py)?;
                py.get_type::<PyInt>().call_method(
                    "from_bytes",
                    (self.bytes(bytes), "little"),
                    Some(&signed),
                )?
            }
            Value::Complex(real, imaginary) => PyComplex::from_doubles(py, real, imaginary).into_any(),
            Value::Wtf8(text) => self.bytes(&text).call_method1("decode", ("utf-8", "surrogatepass"))?,
            Value::Data { kind, state } => {
                self.weight += 20;
                imported!(py, "padded_cell._data", "from_data")?.call1((kind, self.build(*state)?))?
            }
            Value::Handle(handle) => {
                self.has_handles = true;
                handle::wrap(py, handle, self.seat)?
            }
            Value::Bastion(bastion) => Bound::new(py, BastionClass::returned(bastion))?.into_any(),
            other => return Err(PyValueError::new_err(format!("cannot rebuild a {}", other.type_name()))),
        })
    }

    fn bytes(&mut self, bytes: &[u8]) -> Bound<'py, PyBytes> {
        self.weight += bytes.len() / 128;
        PyBytes::new(self.py, bytes)
    }

    pub fn all(&mut self, values: Vec<Value>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let mut objects = Vec::with_capacity(values.len());
        for value in values {
            objects.push(self.build(value)?);
        }
        Ok(objects)
    }

    fn keys(&mut self, values: Vec<Value>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let outer = std::mem::replace(&mut self.is_in_key, true);
        let keys = self.all(values);
        self.is_in_key = outer;
        keys
    }

    fn set(&mut self, items: Vec<Value>) -> PyResult<Bound<'py, PyAny>> {
        let (keys, set) = (self.keys(items)?, PySet::empty(self.py)?);
        self.fill(keys.len(), |at| set.add(&keys[at]))?;
        Ok(set.into_any())
    }

    fn frozen_set(&mut self, items: Vec<Value>) -> PyResult<Bound<'py, PyAny>> {
        let keys = self.keys(items)?;
        let mut set = pyo3::types::frozenset::PyFrozenSetBuilder::new(self.py)?;
        self.fill(keys.len(), |at| set.add(&keys[at]))?;
        Ok(set.finalize().into_any())
    }

    fn fill(&mut self, count: usize, mut insert: impl FnMut(usize) -> PyResult<()>) -> PyResult<()> {
        let allowance = BASE_ALLOWANCE + Duration::from_nanos(self.weight as u64 * NANOSECONDS_PER_VALUE);
        let mut last_reading = (count > SMALL).then(processor_time);
        for at in 0..count {
            insert(at).map_err(|error| match error.is_instance_of::<PyTypeError>(self.py) {
                true => PyValueError::new_err(format!("bad key from the cell: {}", error.value(self.py))),
                false => error,
            })?;
            if let Some(last) = &mut last_reading
                && (count - 1 - at).is_multiple_of(KEYS_PER_READING)
            {
                let now = processor_time();
                self.filling += now.saturating_sub(std::mem::replace(last, now));
                if self.filling > allowance {
                    return Err(PyValueError::new_err("too many keys from the cell have colliding hashes"));
                }
            }
        }
        Ok(())
    }
}

fn processor_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}

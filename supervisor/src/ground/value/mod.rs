//! The values that cross between a cell and the host.

mod array;
mod bastion;
mod big_int;
mod exception;
mod from_serde;
mod handle;
mod into_serde;
mod json;
mod reply;
#[cfg(test)]
mod tests;
mod text;
pub(crate) mod wire;

use std::fmt;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use bastion::{Bastion, Call, Methods, Object};
pub use big_int::BigInt;
pub use exception::Exception;
pub use handle::Handle;
pub(crate) use handle::{Lent, Loans};
pub use reply::Reply;
pub(crate) use reply::{Awaited, Ticket};

/// How the kinds of data begin that only the host may send. `copies.py` builds them.
const COPY: &str = "copy.";

/// A Python value. `Display` is close to its `repr`, and `Serialize` gives its JSON form, which never fails.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    #[default]
    None,
    Bool(bool),
    Int(i64),
    /// From a cell, only an `int` that does not fit [`Int`](Self::Int).
    BigInt(BigInt),
    Float(f64),
    /// The real and the imaginary part.
    Complex(f64, f64),
    Str(String),
    /// A `str` with lone surrogates, as `encode("utf-8", "surrogatepass")` gives it.
    Wtf8(Vec<u8>),
    Bytes(Vec<u8>),
    List(Vec<Value>),
    Tuple(Vec<Value>),
    Set(Vec<Value>),
    FrozenSet(Vec<Value>),
    /// In order. Nothing stops a cell from sending a key twice.
    Dict(Vec<(Value, Value)>),
    /// A date, decimal, array, data frame or the like. The cell chose both fields, and neither has been checked.
    Data {
        kind: String,
        state: Box<Value>,
    },
    Handle(Handle),
    Bastion(Bastion),
}

impl Value {
    /// Structs and maps become dicts, and a variant with fields a dict of one item.
    /// A `Value` inside `value` takes its JSON form.
    pub fn from_serde<T: Serialize + ?Sized>(value: &T) -> Result<Self, ValueError> {
        value.serialize(from_serde::Builder)
    }

    /// Lists, tuples and sets are all sequences. Dates and decimals are text, and a lone surrogate is U+FFFD.
    pub fn into_serde<T: DeserializeOwned>(self) -> Result<T, ValueError> {
        T::deserialize(into_serde::Source(self))
    }

    /// An instance of a dataclass with this name, whose fields a cell reads as attributes.
    pub fn record<K: Into<String>>(name: &str, fields: impl IntoIterator<Item = (K, Self)>) -> Self {
        let fields = fields.into_iter().map(|(name, value)| (Self::Str(name.into()), value)).collect();
        let state = Self::Tuple(vec![Self::Dict(fields), "".into(), name.into(), Self::List(Vec::new())]);
        Self::Data { kind: format!("{COPY}record"), state: Box::new(state) }
    }

    /// The bytes of its texts, and eight for each value in it. The host's memory for it is a small multiple.
    pub(crate) fn weight(&self) -> u64 {
        8 + match self {
            Self::Str(text) => text.len() as u64,
            Self::Wtf8(bytes) | Self::Bytes(bytes) => bytes.len() as u64,
            Self::BigInt(number) => number.as_signed_bytes_le().len() as u64,
            Self::List(items) | Self::Tuple(items) | Self::Set(items) | Self::FrozenSet(items) => {
                items.iter().map(Self::weight).sum()
            }
            Self::Dict(pairs) => pairs.iter().map(|(key, value)| key.weight() + value.weight()).sum(),
            Self::Data { kind, state } => kind.len() as u64 + state.weight(),
            Self::Handle(handle) => (handle.type_name().len() + handle.repr().len()) as u64,
            _ => 0,
        }
    }

    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Bool(flag) = self { Some(*flag) } else { None }
    }

    pub fn as_i64(&self) -> Option<i64> {
        if let Self::Int(number) = self { Some(*number) } else { None }
    }

    /// An [`Int`](Self::Int) counts too, rounded as Python's `float` does.
    pub fn as_f64(&self) -> Option<f64> {
        match self {
            Self::Float(number) => Some(*number),
            Self::Int(number) => Some(*number as f64),
            _ => None,
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Self::Str(text) = self { Some(text) } else { None }
    }

    pub fn as_bytes(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }

    pub fn as_handle(&self) -> Option<&Handle> {
        if let Self::Handle(handle) = self { Some(handle) } else { None }
    }

    /// The name of the Python type. For data and handles it is the cell's word.
    pub fn type_name(&self) -> &str {
        match self {
            Self::None => "NoneType",
            Self::Bool(_) => "bool",
            Self::Int(_) | Self::BigInt(_) => "int",
            Self::Float(_) => "float",
            Self::Complex(..) => "complex",
            Self::Str(_) | Self::Wtf8(_) => "str",
            Self::Bytes(_) => "bytes",
            Self::List(_) => "list",
            Self::Tuple(_) => "tuple",
            Self::Set(_) => "set",
            Self::FrozenSet(_) => "frozenset",
            Self::Dict(_) => "dict",
            Self::Data { kind, .. } => kind,
            Self::Handle(handle) => handle.type_name(),
            Self::Bastion(_) => "Bastion",
        }
    }
}

macro_rules! from {
    ($($($source:ty),+ => $convert:expr;)+) => {$($(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                $convert(value)
            }
        }
    )+)+};
}

// `u8` is left out so that `Vec<u8>` can be `bytes`.
from! {
    () => |()| Self::None;
    bool => Self::Bool;
    i64 => Self::Int;
    i8, i16, i32, u16, u32 => |number| Self::Int(i64::from(number));
    isize, i128, u64, usize, u128 => |number| i64::try_from(number).map_or_else(|_| BigInt::of(number).into(), Self::Int);
    BigInt => |number: BigInt| number.to_i64().map_or(Self::BigInt(number), Self::Int);
    f64 => Self::Float;
    f32 => |number| Self::Float(f64::from(number));
    String => Self::Str;
    char, &str, &String => |text| Self::Str(String::from(text));
    Vec<u8> => Self::Bytes;
    &[u8] => |bytes| Self::Bytes(Vec::from(bytes));
    Handle => Self::Handle;
    &Handle => |handle| Self::Handle(Handle::clone(handle));
    Bastion => Self::Bastion;
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(option: Option<T>) -> Self {
        option.map_or(Self::None, Into::into)
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

/// A value cannot cross, or does not fit the type that was asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ValueError {
    message: String,
    is_too_large: bool,
}

impl ValueError {
    pub fn new(message: impl fmt::Display) -> Self {
        Self { message: message.to_string(), is_too_large: false }
    }

    fn too_large(limit: usize) -> Self {
        Self { message: format!("the value is larger than {limit} bytes"), is_too_large: true }
    }

    /// Whether the value was refused for its size alone.
    pub fn is_too_large(&self) -> bool {
        self.is_too_large
    }
}

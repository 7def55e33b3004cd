//! The JSON form of values, which docs/values.md tabulates.

use std::fmt;

use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Value;
use super::array::Array;
use super::text::lossy;

impl Value {
    /// What stands for data with this state: the first item of a tuple, whose others only serve to rebuild it.
    pub(super) fn shown(&self) -> &Self {
        if let Self::Tuple(parts) = self { parts.first().unwrap_or(self) } else { self }
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::None => serializer.serialize_unit(),
            Self::Bool(flag) => serializer.serialize_bool(*flag),
            Self::Int(number) => serializer.serialize_i64(*number),
            // Past 64 bits most readers of JSON round a number or refuse it.
            Self::BigInt(number) => match (number.narrow(), number.narrow()) {
                (Some(number), _) => serializer.serialize_i64(number),
                (_, Some(number)) => serializer.serialize_u64(number),
                _ => serializer.collect_str(number),
            },
            Self::Float(number) if number.is_finite() => serializer.serialize_f64(*number),
            Self::Str(text) => serializer.serialize_str(text),
            Self::Wtf8(text) => serializer.serialize_str(&lossy(text)),
            Self::List(items) | Self::Tuple(items) | Self::Set(items) | Self::FrozenSet(items) => {
                serializer.collect_seq(items)
            }
            Self::Dict(pairs) => serializer.collect_map(pairs.iter().map(|(key, value)| (Key(key), value))),
            Self::Data { kind, state } => match Array::of(kind, state) {
                Some(array) => array.serialize(serializer),
                None => state.shown().serialize(serializer),
            },
            Self::Float(_) | Self::Complex(..) | Self::Bytes(_) | Self::Handle(_) | Self::Bastion(_) => {
                serializer.serialize_str(&self.to_string())
            }
        }
    }
}

struct Key<'a>(&'a Value);

impl Serialize for Key<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Str(_) | Value::Wtf8(_) => self.0.serialize(serializer),
            // As Python's `json` spells them.
            Value::None => serializer.serialize_str("null"),
            Value::Bool(flag) => serializer.collect_str(flag),
            Value::Data { state, .. } if state.shown().as_str().is_some() => {
                state.shown().serialize(serializer)
            }
            other => serializer.collect_str(other),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

macro_rules! visit {
    ($($method:ident($source:ty))+) => {$(
        fn $method<E>(self, value: $source) -> Result<Value, E> {
            Ok(value.into())
        }
    )+};
}

impl<'de> Visitor<'de> for AnyValue {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("any value")
    }

    visit! {
        visit_bool(bool) visit_i64(i64) visit_u64(u64) visit_i128(i128) visit_u128(u128) visit_f64(f64)
        visit_str(&str) visit_string(String) visit_bytes(&[u8]) visit_byte_buf(Vec<u8>)
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::None)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::None)
    }

    fn visit_some<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        Value::deserialize(deserializer)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut pairs: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| pairs.next_entry().transpose()).collect::<Result<_, _>>().map(Value::Dict)
    }
}

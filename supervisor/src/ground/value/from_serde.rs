//! Builds a value out of a Rust type.

use std::fmt;

use serde::ser::{self, Serialize};

use super::{Value, ValueError};

type Built<T = Value> = Result<T, ValueError>;

impl ser::Error for ValueError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message)
    }
}

pub(super) struct Builder;

/// A container so far. A dict's keys and values alternate.
pub(super) struct Parts {
    items: Vec<Value>,
    finish: fn(Vec<Value>) -> Value,
    variant: Option<&'static str>,
}

fn begin(finish: fn(Vec<Value>) -> Value, variant: Option<&'static str>) -> Built<Parts> {
    Ok(Parts { items: Vec::new(), finish, variant })
}

fn dict(items: Vec<Value>) -> Value {
    let mut items = items.into_iter();
    Value::Dict(std::iter::from_fn(|| items.next().zip(items.next())).collect())
}

macro_rules! scalars {
    ($($method:ident($source:ty))+) => {$(
        fn $method(self, value: $source) -> Built {
            Ok(value.into())
        }
    )+};
}

impl ser::Serializer for Builder {
    type Ok = Value;
    type Error = ValueError;
    type SerializeSeq = Parts;
    type SerializeTuple = Parts;
    type SerializeTupleStruct = Parts;
    type SerializeTupleVariant = Parts;
    type SerializeMap = Parts;
    type SerializeStruct = Parts;
    type SerializeStructVariant = Parts;

    scalars! {
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_f32(f32) serialize_f64(f64) serialize_bool(bool)
        serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
    }

    fn serialize_u8(self, number: u8) -> Built {
        Ok(Value::Int(number.into()))
    }

    fn serialize_none(self) -> Built {
        Ok(Value::None)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Built {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Built {
        Ok(Value::None)
    }

    fn serialize_unit_struct(self, _: &str) -> Built {
        Ok(Value::None)
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Built {
        Ok(variant.into())
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Built {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        variant: &str,
        value: &T,
    ) -> Built {
        Ok(Value::Dict(vec![(variant.into(), value.serialize(self)?)]))
    }

    fn serialize_seq(self, _: Option<usize>) -> Built<Parts> {
        begin(Value::List, None)
    }

    fn serialize_tuple(self, _: usize) -> Built<Parts> {
        begin(Value::Tuple, None)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Built<Parts> {
        begin(Value::Tuple, None)
    }

    fn serialize_tuple_variant(self, _: &str, _: u32, variant: &'static str, _: usize) -> Built<Parts> {
        begin(Value::Tuple, Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Built<Parts> {
        begin(dict, None)
    }

    fn serialize_struct(self, _: &str, _: usize) -> Built<Parts> {
        begin(dict, None)
    }

    fn serialize_struct_variant(self, _: &str, _: u32, variant: &'static str, _: usize) -> Built<Parts> {
        begin(dict, Some(variant))
    }
}

macro_rules! containers {
    ($($container:ident: $($method:ident($($name:ident)?)),+;)+) => {$(
        impl ser::$container for Parts {
            type Ok = Value;
            type Error = ValueError;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $($name: &'static str,)? value: &T) -> Built<()> {
                $(self.items.push($name.into());)?
                self.items.push(value.serialize(Builder)?);
                Ok(())
            })+

            fn end(self) -> Built {
                let value = (self.finish)(self.items);
                Ok(match self.variant {
                    Some(variant) => Value::Dict(vec![(variant.into(), value)]),
                    None => value,
                })
            }
        }
    )+};
}

containers! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeMap: serialize_key(), serialize_value();
    SerializeStruct: serialize_field(name);
    SerializeStructVariant: serialize_field(name);
}

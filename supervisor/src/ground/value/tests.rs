use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Bastion, Loans, wire};
use super::{BigInt, Value, ValueError};

fn encode(value: &Value) -> Result<Vec<u8>, ValueError> {
    let mut out = Vec::new();
    wire::encode(value, &Loans::default(), &mut out).map(|()| out)
}

fn decode(bytes: &[u8]) -> Result<Value, ValueError> {
    wire::decode(bytes, &Loans::default(), 1 << 26)
}

fn data(kind: &str, state: impl Into<Value>) -> Value {
    Value::Data { kind: kind.into(), state: Box::new(state.into()) }
}

fn array(buffer: &[u8], dtype: &str, shape: &[i64]) -> Value {
    let shape = Value::Tuple(shape.iter().copied().map(Value::Int).collect());
    data("numpy.ndarray", Value::Tuple(vec![buffer.into(), dtype.into(), shape]))
}

fn heap_size(value: &Value) -> usize {
    match value {
        Value::BigInt(number) => number.as_signed_bytes_le().len(),
        Value::Str(text) => text.capacity(),
        Value::Wtf8(bytes) | Value::Bytes(bytes) => bytes.capacity(),
        Value::List(items) | Value::Tuple(items) | Value::Set(items) | Value::FrozenSet(items) => {
            items.capacity() * size_of::<Value>() + items.iter().map(heap_size).sum::<usize>()
        }
        Value::Dict(pairs) => {
            let inside: usize = pairs.iter().map(|(key, value)| heap_size(key) + heap_size(value)).sum();
            pairs.capacity() * 2 * size_of::<Value>() + inside
        }
        Value::Data { kind, state } => kind.capacity() + size_of::<Value>() + heap_size(state),
        Value::Handle(handle) => handle.type_name().len() + handle.repr().len(),
        _ => 0,
    }
}

fn any_array() -> impl Strategy<Value = Value> {
    let dtypes =
        &["b1", "i1", "i8", "u9", "f2", "f3", "c8", "U1", "U0", "S2", "M8[W]", "M8[h]", "m8", "é1", ""];
    (vec(any::<u8>(), 72), select(dtypes), vec(-1..3i64, 0..4), select(&[0, 1, 2, 3, 4, 8, 9])).prop_map(
        |(bytes, dtype, shape, width)| {
            let size = shape.iter().product::<i64>().unsigned_abs() as usize * width;
            array(&bytes[..size], dtype, &shape)
        },
    )
}

fn any_value() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        any::<Option<bool>>().prop_map(Value::from),
        vec(any::<u8>(), 0..20).prop_map(|bytes| BigInt::from_signed_bytes_le(&bytes).into()),
        any::<f64>().prop_map(Value::Float),
        any::<(f64, f64)>().prop_map(|(real, imaginary)| Value::Complex(real, imaginary)),
        any::<String>().prop_map(Value::Str),
        any::<String>().prop_map(|text| Value::Wtf8([text.as_bytes(), b"\xed\xb2\x80"].concat())),
        any::<Vec<u8>>().prop_map(Value::Bytes),
        vec(any::<i64>(), 0..20).prop_map(Value::from),
        vec(any::<f64>(), 0..20).prop_map(Value::from),
        any_array(),
    ];
    leaf.prop_recursive(4, 40, 5, |inner| {
        let containers: &[fn(Vec<Value>) -> Value] =
            &[Value::List, Value::Tuple, Value::Set, Value::FrozenSet];
        prop_oneof![
            (select(containers), vec(inner.clone(), 0..5)).prop_map(|(container, items)| container(items)),
            vec((inner.clone(), inner.clone()), 0..4).prop_map(Value::Dict),
            inner.prop_map(|state| data("kind", state)),
        ]
    })
}

fn check_hostile(bytes: &[u8], budget: usize) {
    if let Ok(value) = wire::decode(bytes, &Loans::default(), budget) {
        assert!(heap_size(&value) <= budget);
        serde_json::to_value(&value).unwrap();
    }
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn a_value_comes_back_the_same(value in any_value()) {
        prop_assert_eq!(decode(&encode(&value)?)?, value);
    }

    #[test]
    fn every_value_has_a_json_form(value in any_value()) {
        serde_json::to_value(&value)?;
        serde_json::from_str::<Value>(&serde_json::to_string(&value)?)?;
    }

    #[test]
    fn a_budget_one_byte_short_is_too_small(value in any_value()) {
        let bytes = encode(&value)?;
        if let Some(budget) = heap_size(&decode(&bytes)?).checked_sub(1) {
            prop_assert!(wire::decode(&bytes, &Loans::default(), budget).unwrap_err().is_too_large());
        }
    }

    #[test]
    fn a_message_of_the_wrong_length_is_refused(value in any_value(), end: Index) {
        let bytes = encode(&value)?;
        prop_assert!(decode(&bytes[..end.index(bytes.len())]).is_err());
        prop_assert!(decode(&[&bytes[..], b"N"].concat()).is_err());
    }

    #[test]
    fn changed_bytes_do_no_harm(value in any_value(), edits in vec(any::<(Index, u8)>(), 1..4), budget in 0..4000usize) {
        let mut bytes = encode(&value)?;
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        check_hostile(&bytes, budget);
    }

    #[test]
    fn arbitrary_bytes_do_no_harm(bytes in vec(select(&b"NTFiIfcsbltSZdqDxhB\0\0\0\0\0\0\0\0\0\0\x01\x02\xff"[..]), 0..40)) {
        (0..=bytes.len()).for_each(|end| check_hostile(&bytes[..end], 200));
    }

    #[test]
    fn an_integer_prints_and_parses_as_a_primitive_does(number: i128, shift in 0..128u32) {
        let (number, text) = (number >> shift, (number >> shift).to_string());
        prop_assert_eq!(Value::from(number).to_string(), text.as_str());
        prop_assert_eq!(text.parse::<BigInt>()?, BigInt::from_signed_bytes_le(&number.to_le_bytes()));
        prop_assert_eq!(Value::from(number).into_serde::<i128>()?, number);
    }
}

/// `tests/runtime/test_wire.py` holds the cell's codec to the same file.
#[test]
fn the_sample_reads_and_writes_byte_for_byte() {
    let digits = include_str!("sample.hex").split_whitespace().collect::<String>();
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    let bytes: Vec<u8> = (0..digits.len()).step_by(2).map(byte).collect();
    let value = decode(&bytes).unwrap();
    assert_eq!(encode(&value).unwrap(), bytes);
    assert_eq!(
        value.to_string(),
        "(None, True, False, -2, 18446744073709551616, 0.5, 1j, 'é', '\\ud800', b'\\xff', [1], {2}, frozenset(), \
         {'k': ()}, [7, 7, 7, 7, 7, 7, 7, 7], [0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5], datetime.date('2024-02-29'))"
    );
}

#[test]
fn depth_is_bounded_both_ways() {
    for (opening, closing) in [(&b"l\x01\0\0\0"[..], &b""[..]), (b"x\0\0\0\0", b""), (b"d\x01\0\0\0", b"N")] {
        let nested = |depth| decode(&[opening.repeat(depth), b"N".into(), closing.repeat(depth)].concat());
        let deepest = nested(200).unwrap();
        assert!(encode(&deepest).is_ok() && serde_json::to_string(&deepest).is_ok());
        for error in [nested(201).err(), nested(100_000).err(), encode(&vec![deepest].into()).err()] {
            assert_eq!(error.unwrap().to_string(), "the value is nested more than 200 deep");
        }
    }
}

#[test]
fn a_claimed_length_is_not_believed() {
    let refusal = |bytes: &[u8]| wire::decode(bytes, &Loans::default(), 10_000).unwrap_err().to_string();
    for tag in *b"IsbltSZdqDx" {
        assert_eq!(refusal(&[tag, 0xff, 0xff, 0xff, 0xff, b'N']), "the value is cut short");
    }
    // Each list alone would fit in what follows it.
    assert_eq!(refusal(&[b"l\x64\0\0\0".repeat(10), b"N".repeat(100)].concat()), "the value is cut short");
}

#[test]
fn a_str_must_be_utf8_but_for_surrogates() {
    assert!(decode(b"s\x04\0\0\0\xed\xa0\x80\xff").is_err());
    assert!(decode(b"s\x02\0\0\0\xed\xa0").is_err());
    assert!(encode(&Value::Wtf8(b"\xc0\x80".into())).is_err());
}

#[test]
fn references_hold_only_in_their_own_cell() {
    let (loans, mut out) = (Loans::default(), Vec::new());
    let handle =
        wire::decode(b"h\x07\0\0\0\0\0\0\0\x01\0\0\0T\x03\0\0\0<T>\0\0\0\0\0\0\0\0\0\0", &loans, 1000)
            .unwrap();
    assert_eq!((handle.type_name(), json!(handle)), ("T", json!("<T>")));
    wire::encode(&handle, &loans, &mut out).unwrap();
    assert!(wire::encode(&vec![handle].into(), &Loans::default(), &mut out).is_err());
    assert_eq!(out, b"h\x07\0\0\0\0\0\0\0");

    let bastion = Bastion::function("f", |_| Ok(()));
    out.clear();
    wire::encode(&bastion.clone().into(), &loans, &mut out).unwrap();
    assert_eq!(out[9..], *b"\x01\0\0\0f\x01");
    assert_eq!(wire::decode(&out[..9], &loans, 1000), Ok(bastion.into()));
    assert!(decode(&out[..9]).is_err());
}

#[test]
fn json_is_as_documented() {
    let date = data("datetime.date", "2024-02-29");
    let keys = [Value::None, true.into(), 1.into(), Value::Tuple(vec!["a".into()]), date.clone()];
    let moments = [-1, 951_782_400_000, i64::MIN].map(i64::to_le_bytes);
    for (value, expected) in [
        (u64::MAX.into(), json!(u64::MAX)),
        ((1u128 << 64).into(), json!("18446744073709551616")),
        (vec![f64::NAN, f64::NEG_INFINITY].into(), json!(["nan", "-inf"])),
        (Value::Complex(1e-7, -2.0), json!("(1e-07-2j)")),
        (Value::Wtf8(b"a\xed\xa0\x80".into()), json!("a\u{fffd}")),
        (b"it's\n\0".to_vec().into(), json!(r#"b"it's\n\x00""#)),
        (Value::Set(vec![date]), json!(["2024-02-29"])),
        (
            Value::Dict(keys.map(|key| (key, 0.into())).into()),
            json!({"null": 0, "true": 0, "1": 0, "('a',)": 0, "2024-02-29": 0}),
        ),
        (array(&[1, 2, 3, 0xff], "i1", &[2, 2]), json!([[1, 2], [3, -1]])),
        (array(&[0, 0xbe], "f2", &[]), json!(-1.5)),
        (array(b"a\0\0\0\0\0\0\0", "U2", &[1]), json!(["a"])),
        (
            array(moments.as_flattened(), "M8[ms]", &[3]),
            json!(["1969-12-31T23:59:59.999", "2000-02-29T00:00:00", null]),
        ),
        (array(b"", "i8", &[1 << 40, 0]), json!([])),
        (array(b"", "U0", &[1 << 40]), json!("b''")),
    ] {
        assert_eq!(json!(value), expected);
    }
}

#[test]
fn a_huge_integer_is_hexadecimal() {
    let largest = |bytes: usize| BigInt::from_signed_bytes_le(&[vec![0xff; bytes - 1], vec![0x7f]].concat());
    assert_eq!(largest(1785).to_string().len(), 4299);
    assert!(largest(1786).to_string().starts_with("0x7fff"));
    let text = format!("-0x1{}", "0".repeat(100_000));
    assert_eq!(text.parse::<BigInt>().unwrap().to_string(), text);
    for bad in ["", "--1", "0x-1", "1.0", &"1".repeat(4301)] {
        assert!(bad.parse::<BigInt>().is_err());
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Point,
    Circle(f64),
    Line(u8, u64),
    Label { text: Option<String>, marks: BTreeMap<i32, ()> },
}

#[test]
fn rust_types_convert_both_ways() {
    let label = Shape::Label { text: None, marks: [(1, ())].into() };
    let shapes = vec![Shape::Point, Shape::Circle(f64::INFINITY), Shape::Line(1, u64::MAX), label];
    let value = Value::from_serde(&shapes).unwrap();
    assert_eq!(
        value.to_string(),
        "['Point', {'Circle': inf}, {'Line': (1, 18446744073709551615)}, {'Label': {'text': None, 'marks': {1: None}}}]"
    );
    assert_eq!(value.into_serde(), Ok(shapes));
    assert_eq!(Value::from(vec![1u8]), Value::Bytes(vec![1]));
    assert_eq!(Value::Bytes(vec![1]).into_serde(), Ok(vec![1u8]));
    assert_eq!(Value::Int(1).into_serde(), Ok(1.0));
    assert_eq!(data("decimal.Decimal", "1.10").into_serde(), Ok("1.10".to_owned()));
    assert_eq!(
        serde_json::from_str::<Value>(r#"{"a": [1, 2.0, null]}"#).unwrap().to_string(),
        "{'a': [1, 2.0, None]}"
    );
}

#[test]
fn a_mismatch_names_the_python_type() {
    let refusal = |value: Value| value.into_serde::<(u8,)>().unwrap_err().to_string();
    let handle = Loans::default().handle(1, "function".into(), String::new(), (0, 0));
    assert_eq!(refusal(Value::None), "expected a tuple of size 1, not None");
    assert_eq!(refusal(vec![handle].into()), "expected u8, not function");
    assert_eq!(refusal(vec![256].into()), "invalid value: integer `256`, expected u8");
    assert!(refusal(vec![1, 2].into()).starts_with("invalid length 2"));
}

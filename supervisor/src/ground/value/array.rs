//! Shows the buffer of a numpy array as nested lists, one item at a time.

use std::fmt;

use serde::{Serialize, Serializer};

use super::Value;
use super::text::joined;

/// Each dimension may add two brackets for every byte of the buffer.
const MAX_DIMENSIONS: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Array<'a> {
    dtype: &'a str,
    shape: &'a [Value],
    buffer: &'a [u8],
    /// What follows each moment in its text.
    offset: &'static str,
}

impl<'a> Array<'a> {
    /// `None` unless the state is a buffer that holds just the items which its shape claims.
    pub fn of(kind: &str, state: &'a Value) -> Option<Self> {
        if let ("pandas.DatetimeArray", Value::Data { kind, state }) = (kind, state.shown()) {
            // The times of a column with a zone are held in UTC.
            return Self::of(kind, state).map(|moments| Self { offset: "+00:00", ..moments });
        }
        let ("numpy.ndarray" | "numpy.generic", Value::Tuple(parts)) = (kind, state) else { return None };
        let [Value::Bytes(buffer), Value::Str(dtype), Value::Tuple(shape)] = &parts[..] else { return None };
        let width: usize = dtype.get(1..)?.split('[').next()?.parse().ok()?;
        let width = width.checked_mul(if dtype.starts_with('U') { 4 } else { 1 })?;
        let size = shape.iter().try_fold(width, |size, length| size.checked_mul(to_length(length)?))?;
        let is_sound = width > 0 && size == buffer.len() && shape.len() <= MAX_DIMENSIONS && dtype.len() < 16;
        is_sound.then_some(Self { dtype, shape, buffer, offset: "" })
    }

    /// `None` for a single item. An empty buffer has no rows, however many its shape claims.
    fn rows(self) -> Option<impl Iterator<Item = Self>> {
        let (length, shape) = self.shape.split_first()?;
        let step = self.buffer.len().checked_div(to_length(length)?).unwrap_or(0).max(1);
        Some(self.buffer.chunks(step).map(move |buffer| Self { shape, buffer, ..self }))
    }

    fn item(self) -> Value {
        let Self { dtype, buffer, .. } = self;
        let unit = dtype.split(['[', ']']).nth(1).unwrap_or_default();
        let (low, high) = buffer.split_at(buffer.len() / 2);
        match (dtype.as_bytes(), buffer.len()) {
            (b"b1", _) => Value::Bool(buffer != [0]),
            ([b'i', ..], 1..=8) => signed(buffer).into(),
            ([b'u', ..], 1..=8) => unsigned(buffer).into(),
            ([b'f', ..], 2 | 4 | 8) => float(buffer).into(),
            ([b'c', ..], 8 | 16) => Value::Complex(float(low), float(high)),
            ([b'M' | b'm', ..], 8) if signed(buffer) == i64::MIN => Value::None,
            ([b'M', ..], 8) => (moment(signed(buffer).into(), unit) + self.offset).into(),
            ([b'm', ..], 8) => format!("{} {unit}", signed(buffer)).into(),
            ([b'U', ..], _) => {
                let codes = buffer.as_chunks().0.iter().map(|code| char::from_u32(u32::from_le_bytes(*code)));
                let text: String = codes.map(|code| code.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
                text.trim_end_matches('\0').into()
            }
            _ => buffer[..buffer.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)].into(),
        }
    }
}

impl Serialize for Array<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.rows() {
            Some(rows) => serializer.collect_seq(rows),
            None => self.item().serialize(serializer),
        }
    }
}

impl fmt::Display for Array<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.rows() {
            Some(rows) => joined(out, "[", rows, "]"),
            None => self.item().fmt(out),
        }
    }
}

fn to_length(value: &Value) -> Option<usize> {
    value.as_i64()?.try_into().ok()
}

fn unsigned(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Of one to eight bytes.
fn signed(bytes: &[u8]) -> i64 {
    let spare = 64 - 8 * bytes.len();
    (unsigned(bytes) << spare).cast_signed() >> spare
}

/// Of two, four or eight bytes.
fn float(bytes: &[u8]) -> f64 {
    let bits = unsigned(bytes);
    match bytes.len() {
        8 => f64::from_bits(bits),
        4 => f32::from_bits(bits as u32).into(),
        _ => {
            let (sign, fraction) = (if bits >> 15 == 0 { 1.0 } else { -1.0 }, (bits & 0x3ff) as f64);
            sign * match (bits >> 10 & 0x1f) as i32 {
                0 => fraction * 2f64.powi(-24),
                31 if fraction == 0.0 => f64::INFINITY,
                31 => f64::NAN,
                exponent => (1024.0 + fraction) * 2f64.powi(exponent - 25),
            }
        }
    }
}

/// ISO 8601 for a count of units since 1970.
fn moment(count: i128, unit: &str) -> String {
    let (seconds_each, digits) = match unit {
        "Y" => return format!("{:04}", 1970 + count),
        "M" => return format!("{:04}-{:02}", 1970 + count.div_euclid(12), count.rem_euclid(12) + 1),
        "W" => return date(count * 7),
        "D" => return date(count),
        "h" => (3600, 0),
        "m" => (60, 0),
        "s" => (1, 0),
        "ms" => (1, 3),
        "us" => (1, 6),
        "ns" => (1, 9),
        _ => return format!("{count} {unit}"),
    };
    let scale = 10i128.pow(digits as u32);
    let (seconds, fraction) = (count.div_euclid(scale) * seconds_each, count.rem_euclid(scale));
    let (day, time) = (date(seconds.div_euclid(86_400)), seconds.rem_euclid(86_400));
    let fraction = if fraction == 0 { String::new() } else { format!(".{fraction:0digits$}") };
    format!("{day}T{:02}:{:02}:{:02}{fraction}", time / 3600, time / 60 % 60, time % 60)
}

/// Counts from 1 March of the year 0, so that a leap day is the last day of its year.
fn date(days_since_1970: i128) -> String {
    let quarter_days = 4 * (days_since_1970 + 719_468) + 3;
    let (century, in_century) = (quarter_days.div_euclid(146_097), quarter_days.rem_euclid(146_097) | 3);
    let (year, day) = (100 * century + in_century / 1461, in_century % 1461 / 4);
    let (month, day) = ((5 * day + 2) / 153, (5 * day + 2) % 153 / 5 + 1);
    format!("{:04}-{:02}-{day:02}", year + i128::from(month >= 10), (month + 2) % 12 + 1)
}

//! Integers of any size.

use std::fmt;
use std::str::FromStr;

use super::ValueError;

/// Decimal conversion takes quadratic time, so it stops where CPython's does.
const MAX_DIGITS: usize = 4300;
/// Every number of this many bytes has at most `MAX_DIGITS` digits.
const MAX_DECIMAL_BYTES: usize = 1785;

/// An integer of any size. As text it is decimal, or hexadecimal after `0x` from about 4,300 digits on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct BigInt(Box<[u8]>);

impl BigInt {
    /// From two's complement, the least significant byte first.
    pub fn from_signed_bytes_le(mut bytes: &[u8]) -> Self {
        // The shortest form, so that equal numbers have equal bytes.
        while let [.., 0..0x80, 0] | [.., 0x80..=0xff, 0xff] = bytes {
            bytes = &bytes[..bytes.len() - 1];
        }
        Self(if bytes.is_empty() { [0].into() } else { bytes.into() })
    }

    pub fn as_signed_bytes_le(&self) -> &[u8] {
        &self.0
    }

    pub(super) fn of(number: impl Into<num_bigint::BigInt>) -> Self {
        Self::from_signed_bytes_le(&number.into().to_signed_bytes_le())
    }

    pub(super) fn to_i64(&self) -> Option<i64> {
        self.narrow()
    }

    /// As a primitive integer, if it fits.
    pub(super) fn narrow<T: TryFrom<num_bigint::BigInt>>(&self) -> Option<T> {
        (self.0.len() <= size_of::<T>() + 1).then(|| self.wide().try_into().ok())?
    }

    fn wide(&self) -> num_bigint::BigInt {
        num_bigint::BigInt::from_signed_bytes_le(&self.0)
    }
}

impl fmt::Display for BigInt {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.len() <= MAX_DECIMAL_BYTES {
            write!(formatter, "{}", self.wide())
        } else {
            write!(formatter, "{:#x}", self.wide())
        }
    }
}

impl fmt::Debug for BigInt {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl FromStr for BigInt {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (digits, radix) = unsigned.strip_prefix("0x").map_or((unsigned, 10), |digits| (digits, 16));
        if radix == 10 && digits.len() > MAX_DIGITS {
            return Err(ValueError::new(format_args!(
                "write an integer of over {MAX_DIGITS} digits as 0x..."
            )));
        }
        let magnitude = num_bigint::BigInt::parse_bytes(digits.as_bytes(), radix)
            .filter(|_| !digits.starts_with(['-', '+']))
            .ok_or_else(|| ValueError::new(format_args!("'{text:.40}' is not an integer")))?;
        Ok(Self::of(if text.starts_with('-') { -magnitude } else { magnitude }))
    }
}

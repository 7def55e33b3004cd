//! Durations, sizes and counts, as they are written and shown.

use super::error::PolicyError;
use super::setting::Setting;

pub(super) const MILLISECOND: u64 = 1_000_000;
pub(super) const SECOND: u64 = 1000 * MILLISECOND;
pub(super) const DAY: u64 = 86_400 * SECOND;
pub(super) const MIB: u64 = 1 << 20;
pub(super) const TIB: u64 = 1 << 40;

/// A kind of amount, held as a whole number of nanoseconds, bytes or things.
pub(super) struct Measure {
    wanted: &'static str,
    /// What a number without a unit counts.
    bare: u64,
    /// In the order in which they are tried for showing an amount.
    units: &'static [(&'static str, u64)],
}

pub(super) const TIME: Measure = Measure {
    wanted: "a number of seconds or a duration such as \"10s\" (units: ms, s, m, h, d)",
    bare: SECOND,
    units: &[
        ("d", DAY),
        ("h", 3600 * SECOND),
        ("m", 60 * SECOND),
        ("min", 60 * SECOND),
        ("s", SECOND),
        ("ms", MILLISECOND),
    ],
};

pub(super) const SIZE: Measure = Measure {
    wanted: "a number of bytes or a size such as \"512MiB\" (units: B, KiB, MiB, GiB, TiB, kB, MB, GB, TB)",
    bare: 1,
    units: &[
        ("TiB", TIB),
        ("TB", 1_000_000_000_000),
        ("GiB", 1 << 30),
        ("GB", 1_000_000_000),
        ("MiB", MIB),
        ("MB", 1_000_000),
        ("KiB", 1 << 10),
        ("kB", 1000),
        ("B", 1),
    ],
};

pub(super) const COUNT: Measure = Measure { wanted: "a whole number", bare: 1, units: &[] };

impl Measure {
    /// An amount too large for the result reads as `u64::MAX`, which is above every limit's range.
    pub fn read(&self, setting: &Setting) -> Result<u64, PolicyError> {
        let written = match setting.as_text() {
            Some(text) => self.split(text),
            None => setting.as_number().map(|number| (number, self.bare)),
        };
        match written {
            Some((number, unit)) if number >= 0.0 && (unit > 1 || number.fract() == 0.0) => {
                Ok((number * unit as f64).round() as u64)
            }
            _ => Err(setting.expected(self.wanted)),
        }
    }

    fn split(&self, text: &str) -> Option<(f64, u64)> {
        let text = text.trim();
        let digits = text.find(|c: char| !matches!(c, '0'..='9' | '.' | '_')).unwrap_or(text.len());
        let (number, name) = text.split_at(digits);
        let unit = match name.trim_start() {
            "" => self.bare,
            name => self.units.iter().find(|(unit, _)| unit.eq_ignore_ascii_case(name))?.1,
        };
        Some((number.replace('_', "").parse().ok()?, unit))
    }

    /// In the largest unit that leaves a whole number.
    pub fn show(&self, amount: u64) -> String {
        let whole = self.units.iter().find(|(_, unit)| amount >= *unit && amount.is_multiple_of(*unit));
        match whole.or(self.units.last()) {
            Some((name, unit)) => format!("{}{name}", amount as f64 / *unit as f64),
            None => amount.to_string(),
        }
    }
}

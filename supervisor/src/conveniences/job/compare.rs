//! Compares what a program printed with what was expected.

const SHOWN: usize = 60;

/// A number may be off by either of these.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tolerance {
    pub absolute: f64,
    /// As a share of the expected number.
    pub relative: f64,
}

/// Says where they first differ, apart from white space at the end of lines and of all.
pub(super) fn by_line(expected: &[u8], actual: &[u8]) -> Result<(), String> {
    fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
        (1..).zip(text.trim_ascii_end().split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end))
    }
    first_difference(lines(expected), lines(actual), |expected, actual| expected == actual)
}

/// Says where they first differ, apart from all white space and small errors in numbers.
pub(super) fn by_token(expected: &[u8], actual: &[u8], tolerance: Tolerance) -> Result<(), String> {
    fn tokens(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
        (1..).zip(text.split(|&byte| byte == b'\n')).flat_map(|(number, line)| {
            line.split(u8::is_ascii_whitespace)
                .filter(|token| !token.is_empty())
                .map(move |token| (number, token))
        })
    }
    first_difference(tokens(expected), tokens(actual), |expected, actual| tolerance.accepts(expected, actual))
}

/// Each part comes with the number of its line.
fn first_difference<'a>(
    mut expected: impl Iterator<Item = (usize, &'a [u8])>,
    mut actual: impl Iterator<Item = (usize, &'a [u8])>,
    is_right: impl Fn(&[u8], &[u8]) -> bool,
) -> Result<(), String> {
    loop {
        let (line, wanted, found) = match (expected.next(), actual.next()) {
            (None, None) => return Ok(()),
            (Some((_, wanted)), Some((_, found))) if is_right(wanted, found) => continue,
            (wanted, Some((line, found))) => (line, wanted.map(|(_, wanted)| wanted), Some(found)),
            (Some((line, wanted)), None) => (line, Some(wanted), None),
        };
        // Of a long line, the part that differs is shown.
        let same = wanted.zip(found).map_or(0, |(a, b)| a.iter().zip(b).take_while(|(a, b)| a == b).count());
        let [wanted, found] = [wanted, found].map(|part| shown(part, same.saturating_sub(SHOWN / 2)));
        return Err(format!("line {line}: expected {wanted}, found {found}"));
    }
}

fn shown(part: Option<&[u8]>, start: usize) -> String {
    let Some(part) = part else { return "the end of the output".into() };
    let (end, dots) = (part.len().min(start + SHOWN), |is_cut| if is_cut { "..." } else { "" });
    format!("\"{}{}{}\"", dots(start > 0), String::from_utf8_lossy(&part[start..end]), dots(end < part.len()))
}

impl Tolerance {
    /// A token may hold text around its numbers, as `(0.5,` and `x=0.5` do.
    fn accepts(self, mut expected: &[u8], mut actual: &[u8]) -> bool {
        while expected != actual {
            let (wanted, found) = match (number_length(expected), number_length(actual)) {
                (0, 0) if expected.first() == actual.first() => (1, 1),
                (wanted, found) if self.is_near(&expected[..wanted], &actual[..found]) => (wanted, found),
                _ => return false,
            };
            (expected, actual) = (&expected[wanted..], &actual[found..]);
        }
        true
    }

    fn is_near(self, expected: &[u8], actual: &[u8]) -> bool {
        let is_whole = |number: &[u8]| !number.iter().any(|byte| b".eE".contains(byte));
        let value = |number| str::from_utf8(number).ok()?.parse().ok().filter(|x: &f64| x.is_finite());
        match value(expected).zip(value(actual)) {
            _ if expected == actual => !expected.is_empty(),
            // A count that is off by one is wrong, however large it is.
            Some((wanted, found)) if is_whole(expected) && is_whole(actual) => {
                wanted == found && wanted.abs() < 1e15
            }
            Some((wanted, found)) => {
                // With room for the rounding of both, so that 0.11 is within 0.01 of 0.1.
                let rounding = f64::EPSILON * wanted.abs().max(found.abs());
                let allowed = self.absolute.max(self.relative * wanted.abs());
                (wanted - found).abs() <= allowed + rounding.min(allowed)
            }
            None => false,
        }
    }
}

/// Of the decimal number at the start, or 0.
fn number_length(text: &[u8]) -> usize {
    let digits = |at: usize| text.iter().skip(at).take_while(|byte| byte.is_ascii_digit()).count();
    let one_of = |at: usize, bytes: &[u8]| usize::from(text.get(at).is_some_and(|byte| bytes.contains(byte)));
    let sign = one_of(0, b"+-");
    let mut end = sign + digits(sign);
    if one_of(end, b".") == 1 && digits(end + 1) > 0 {
        end += 1 + digits(end + 1);
    }
    let exponent = end + 1 + one_of(end + 1, b"+-");
    match end > sign {
        true if one_of(end, b"eE") == 1 && digits(exponent) > 0 => exponent + digits(exponent),
        true => end,
        false => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_within(tolerance: f64, expected: &str, actual: &str) -> bool {
        let tolerance = Tolerance { absolute: tolerance, relative: tolerance };
        by_token(expected.as_bytes(), actual.as_bytes(), tolerance).is_ok()
    }

    #[test]
    fn numbers_may_be_a_little_off() {
        for (expected, actual) in [
            ("0.3", "0.30000000000000004"),
            ("0", "-0.0"),
            ("3.0", "3"),
            ("0.00000001", "1e-08"),
            ("1e20", "100000000000000300000.0"),
            ("area=3.1415927, [0.5, .25]", "area=3.14159265,  [0.5000001, 0.25]"),
            ("It is 2.5.", "It is 2.5000001."),
            ("1.0 2.0\r\nnan", "1.0\n2.0 nan\n\n"),
        ] {
            assert!(is_within(1e-6, expected, actual), "{actual}");
        }
        assert!(is_within(0.01, "0.1", "0.11") && is_within(0.01, "0.29", "0.3"));
    }

    #[test]
    fn other_differences_count() {
        for (expected, actual) in [
            ("0.3", "0.30001"),
            ("0.3", "nan"),
            ("0.3", "1e999"),
            ("1e999", "1e998"),
            ("0.3", "0.3 0.3"),
            ("0.3", "0.3x"),
            ("0.3", ""),
            ("", "0"),
            ("0.5", "-0.5"),
            ("1000000007", "1000000008"),
            ("123456789012345678901", "123456789012345678902"),
            ("yes 1.0", "Yes 1.0"),
            ("x1.0", "1.0"),
        ] {
            assert!(!is_within(1e-6, expected, actual), "{actual}");
        }
        assert!(!is_within(0.0, "0.3", "0.30000000000000004"));
    }

    #[test]
    fn the_message_shows_the_first_difference() {
        let message =
            |expected: &str, actual: &str| by_line(expected.as_bytes(), actual.as_bytes()).unwrap_err();
        assert_eq!(message("a\nb", "a\nc\n"), r#"line 2: expected "b", found "c""#);
        assert_eq!(message("a\nb", "a"), r#"line 2: expected "b", found the end of the output"#);
        let long = message(&format!("{}1", "é".repeat(99)), &format!("{}2", "é".repeat(99)));
        assert!(long.starts_with("line 1: expected \"...é") && long.ends_with("é2\""), "{long}");
    }
}

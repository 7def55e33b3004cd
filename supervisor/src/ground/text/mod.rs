//! Text files as people save them (with a BOM, in UTF-16, with any line ends), and text made safe to show.

mod codecs;
mod coding;
#[cfg(test)]
mod tests;

use std::io;

const MAX_PRINTED: usize = 1024;
const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";

type ByteOrder = fn([u8; 2]) -> u16;

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("line {line} is not valid {encoding}; save the file as UTF-8")]
    Invalid { encoding: &'static str, line: usize },
    #[error("the text is in UTF-32; save the file as UTF-8")]
    Utf32,
}

impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        Self::new(io::ErrorKind::InvalidData, fault)
    }
}

/// Decodes UTF-8 or UTF-16 of either byte order, with or without a BOM. Line ends stay as they are.
///
/// Any other encoding gives an error of kind [`InvalidData`](io::ErrorKind::InvalidData) that names the line.
pub fn decode_text(bytes: &[u8]) -> io::Result<String> {
    if let Some(text) = decode_wide(bytes)? {
        return Ok(text);
    }
    let bytes = bytes.strip_prefix(UTF8_BOM).unwrap_or(bytes);
    match str::from_utf8(bytes) {
        Ok(text) => Ok(text.to_owned()),
        Err(error) => Err(invalid("UTF-8", &bytes[..error.valid_up_to()]).into()),
    }
}

/// The line that an error from [`decode_text`] is about.
pub(crate) fn faulty_line(error: &io::Error) -> Option<usize> {
    match error.get_ref()?.downcast_ref()? {
        Fault::Invalid { line, .. } => Some(*line),
        Fault::Utf32 => None,
    }
}

/// A Python script in a form that both engines' `compile` read alike, with the same line numbers.
///
/// That is UTF-8 without a coding line. A script in a codec that is not known here, or that does not
/// keep to its codec, only has its line ends changed, and is left for Python to judge.
pub(crate) fn script_bytes(bytes: Vec<u8>) -> io::Result<Vec<u8>> {
    // An editor that writes a BOM or UTF-16 does not mend the coding line, so the line is not believed.
    let script = match decode_wide(&bytes)? {
        Some(text) => unix_lines(text.into_bytes()),
        None if let Some(rest) = bytes.strip_prefix(UTF8_BOM) => unix_lines(rest.to_vec()),
        None => {
            let script = unix_lines(bytes);
            match coding::decode_declared(&script) {
                Some(text) => text.into_bytes(),
                None => return Ok(script),
            }
        }
    };
    Ok(coding::without_declaration(script))
}

/// Turns CRLF and a lone CR into LF.
pub(crate) fn unix_lines(mut bytes: Vec<u8>) -> Vec<u8> {
    let mut after_return = false;
    bytes.retain_mut(|byte| {
        let keep = !(after_return && *byte == b'\n');
        after_return = *byte == b'\r';
        if after_return {
            *byte = b'\n';
        }
        keep
    });
    bytes
}

/// The text, if it is UTF-16.
fn decode_wide(bytes: &[u8]) -> Result<Option<String>, Fault> {
    let (unit, body): (ByteOrder, _) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] | [1..=255, 0, 0, 0, 1..=255, 0, 0, 0, ..] => {
            return Err(Fault::Utf32);
        }
        [0, 0, 0, 1..=255, 0, 0, 0, 1..=255, ..] => return Err(Fault::Utf32),
        [0xff, 0xfe, body @ ..] => (u16::from_le_bytes, body),
        [0xfe, 0xff, body @ ..] => (u16::from_be_bytes, body),
        _ => match byte_order(bytes) {
            Some(unit) => (unit, bytes),
            None => return Ok(None),
        },
    };
    let (units, odd_byte) = body.as_chunks();
    let mut text = String::with_capacity(units.len());
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        text.push(character.map_err(|_| invalid("UTF-16", text.as_bytes()))?);
    }
    if odd_byte.is_empty() { Ok(Some(text)) } else { Err(invalid("UTF-16", text.as_bytes())) }
}

/// Without a BOM, UTF-16 shows by the zero byte in each of its ASCII characters.
fn byte_order(bytes: &[u8]) -> Option<ByteOrder> {
    let units = bytes[..bytes.len().min(4096)].as_chunks::<2>().0;
    let ascii = |order: ByteOrder| {
        units.iter().filter_map(move |&unit| u8::try_from(order(unit)).ok()).filter(|c| (1..0x80).contains(c))
    };
    // White space is the surest sign: a character such as U+4E00 looks like a letter in the wrong order.
    let orders: [ByteOrder; 2] = [u16::from_be_bytes, u16::from_le_bytes];
    let spaces = |order| ascii(order).filter(u8::is_ascii_whitespace).count();
    let order = orders.into_iter().max_by_key(|&order| (spaces(order), ascii(order).count()))?;
    // A stray NUL in other text must not pass for it.
    let count = ascii(order).count();
    (count > 3 || count * 2 > units.len()).then_some(order)
}

fn invalid(encoding: &'static str, before: &[u8]) -> Fault {
    let line = unix_lines(before.to_vec()).iter().filter(|&&byte| byte == b'\n').count() + 1;
    Fault::Invalid { encoding, line }
}

/// Makes text from a cell safe to show on one line of a terminal or a log.
pub fn printable(text: &str) -> String {
    let mut safe = String::new();
    for character in text.chars() {
        if safe.len() >= MAX_PRINTED {
            return safe + "...";
        }
        // Line separators and marks that reorder text can forge a line as well as an escape can.
        if character.is_control()
            || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

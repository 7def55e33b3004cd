//! Values as Python writes them, and text with lone surrogates.

use std::fmt::{self, Display, Formatter, Write};

use super::Value;
use super::array::Array;

pub(super) enum Piece<'a> {
    Text(&'a str),
    Surrogate(u16),
    Invalid,
}

/// Splits UTF-8 in which surrogates were passed.
pub(super) fn pieces(mut rest: &[u8]) -> impl Iterator<Item = Piece<'_>> {
    std::iter::from_fn(move || {
        let (piece, length) = match (rest, rest.utf8_chunks().next()?.valid()) {
            (&[0xed, high @ 0xa0..=0xbf, low @ 0x80..=0xbf, ..], _) => {
                (Piece::Surrogate(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f)), 3)
            }
            (_, "") => (Piece::Invalid, 1),
            (_, text) => (Piece::Text(text), text.len()),
        };
        rest = &rest[length..];
        Some(piece)
    })
}

/// With one U+FFFD for each surrogate.
pub(super) fn lossy(wtf8: &[u8]) -> String {
    pieces(wtf8).map(|piece| if let Piece::Text(text) = piece { text } else { "\u{fffd}" }).collect()
}

impl Display for Value {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => out.write_str("None"),
            Self::Bool(flag) => out.write_str(if *flag { "True" } else { "False" }),
            Self::Int(number) => write!(out, "{number}"),
            Self::BigInt(number) => write!(out, "{number}"),
            Self::Float(number) => out.write_str(&float(*number)),
            Self::Complex(real, imaginary) => complex(out, *real, *imaginary),
            Self::Str(text) => string(out, text.as_bytes()),
            Self::Wtf8(text) => string(out, text),
            Self::Bytes(content) => bytes(out, content),
            Self::List(items) => joined(out, "[", items, "]"),
            Self::Tuple(items) => joined(out, "(", items, if items.len() == 1 { ",)" } else { ")" }),
            Self::Set(items) | Self::FrozenSet(items) if items.is_empty() => {
                write!(out, "{}()", self.type_name())
            }
            Self::Set(items) => joined(out, "{", items, "}"),
            Self::FrozenSet(items) => joined(out, "frozenset({", items, "})"),
            Self::Dict(pairs) => {
                let pairs =
                    pairs.iter().map(|(key, value)| fmt::from_fn(move |out| write!(out, "{key}: {value}")));
                joined(out, "{", pairs, "}")
            }
            Self::Data { kind, state } => match Array::of(kind, state) {
                Some(array) => write!(out, "{kind}({array})"),
                None => write!(out, "{}({})", kind.escape_debug(), state.shown()),
            },
            Self::Handle(handle) => out.write_str(handle.repr()),
            Self::Bastion(bastion) => write!(out, "<Bastion for {}>", bastion.name()),
        }
    }
}

pub(super) fn joined(
    out: &mut Formatter<'_>,
    open: &str,
    items: impl IntoIterator<Item: Display>,
    close: &str,
) -> fmt::Result {
    out.write_str(open)?;
    for (index, item) in items.into_iter().enumerate() {
        write!(out, "{}{item}", if index == 0 { "" } else { ", " })?;
    }
    out.write_str(close)
}

/// Rust and Python both write the fewest digits, and switch to an exponent at the same sizes.
fn float(number: f64) -> String {
    let text = format!("{number:?}").to_lowercase();
    match text.split_once('e').map(|(digits, exponent)| (digits, exponent.parse::<i32>())) {
        Some((digits, Ok(exponent))) => format!("{digits}e{exponent:+03}"),
        _ => text,
    }
}

fn complex(out: &mut Formatter<'_>, real: f64, imaginary: f64) -> fmt::Result {
    let [left, right] = [real, imaginary].map(|part| float(part).trim_end_matches(".0").to_owned());
    if real.to_bits() == 0 {
        write!(out, "{right}j")
    } else {
        write!(out, "({left}{}{right}j)", if right.starts_with('-') { "" } else { "+" })
    }
}

fn quote_for(content: &[u8]) -> char {
    if content.contains(&b'\'') && !content.contains(&b'"') { '"' } else { '\'' }
}

fn string(out: &mut Formatter<'_>, wtf8: &[u8]) -> fmt::Result {
    let quote = quote_for(wtf8);
    out.write_char(quote)?;
    for piece in pieces(wtf8) {
        match piece {
            Piece::Text(text) => text.chars().try_for_each(|c| escaped(out, c, quote, !c.is_control()))?,
            Piece::Surrogate(code) => write!(out, "\\u{code:x}")?,
            Piece::Invalid => out.write_char(char::REPLACEMENT_CHARACTER)?,
        }
    }
    out.write_char(quote)
}

fn bytes(out: &mut Formatter<'_>, content: &[u8]) -> fmt::Result {
    let quote = quote_for(content);
    write!(out, "b{quote}")?;
    content.iter().try_for_each(|&byte| escaped(out, byte.into(), quote, matches!(byte, b' '..=b'~')))?;
    out.write_char(quote)
}

fn escaped(out: &mut Formatter<'_>, character: char, quote: char, is_printable: bool) -> fmt::Result {
    match character {
        '\\' | '\n' | '\r' | '\t' => write!(out, "{}", character.escape_default()),
        _ if character == quote => write!(out, "\\{quote}"),
        _ if is_printable => out.write_char(character),
        _ => write!(out, "\\x{:02x}", u32::from(character)),
    }
}

//! The lines of a file of jobs, one at a time, however the file was saved.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result};
use memchr::memchr2;
use padded_cell::printable;
use sha2::{Digest, Sha256};

const MAX_LINE: usize = 64 << 20;
/// A line that is too long is passed over, but only so far, for it may have no end.
const MAX_SKIPPED: usize = 1 << 30;
pub const BOM: &[u8] = "\u{feff}".as_bytes();
/// Stands for a faulty UTF-16 unit. It is never valid in UTF-8, so it spoils just its own line.
const FAULTY: u8 = 0xff;

type Source = Box<dyn BufRead + Send>;

pub struct Input {
    name: String,
    source: Source,
    number: u64,
    after_return: bool,
}

/// A line that is not blank.
pub struct Line {
    pub number: u64,
    /// `None` if it is too long.
    bytes: Option<Vec<u8>>,
}

impl Line {
    pub fn text(&self) -> Result<&str, String> {
        let bytes = self.bytes.as_ref().ok_or_else(|| format!("the line is past {} MiB", MAX_LINE >> 20))?;
        str::from_utf8(bytes).map_err(|_| "the line is not valid Unicode; save the file as UTF-8".into())
    }

    /// What to add to the complaint about a line that looks like a part of a larger piece of JSON.
    pub fn advice(&self) -> &'static str {
        match self.bytes.as_deref().unwrap_or_default().trim_ascii() {
            [b'[', ..] | [b']'] | [b'{', .., b','] => {
                "; a batch has one job a line, and `jq -c '.[]'` makes that from a JSON array"
            }
            [b'{'] => "; a batch has one job a line",
            _ => "",
        }
    }

    /// Ties a stored result to its job, so what goes into it can never change.
    pub fn digest(&self) -> String {
        digest(self.bytes.as_deref().unwrap_or_default().trim_ascii())
    }
}

/// The first 16 hex digits of the SHA-256.
pub fn digest(bytes: &[u8]) -> String {
    Sha256::digest(bytes)[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let (name, source) = match path.to_str() {
            Some("-") => ("standard input".into(), as_utf8(io::stdin())),
            _ => (printable(&path.to_string_lossy()), File::open(path).and_then(as_utf8)),
        };
        let source = source.with_context(|| format!("cannot read {name}"))?;
        Ok(Self { name, source, number: 0, after_return: false })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn next(&mut self) -> Result<Option<Line>> {
        loop {
            let mut bytes = Vec::new();
            if !self.read_line(&mut bytes).with_context(|| format!("cannot read {}", self.name))? {
                return Ok(None);
            }
            self.number += 1;
            if bytes.len() > MAX_LINE {
                return Ok(Some(Line { number: self.number, bytes: None }));
            }
            // Files that were joined with `cat` have a BOM at the start of each.
            if bytes.starts_with(BOM) {
                bytes.drain(..BOM.len());
            }
            if !bytes.trim_ascii().is_empty() {
                return Ok(Some(Line { number: self.number, bytes: Some(bytes) }));
            }
        }
    }

    /// Reads to an LF, a CRLF or a CR, and stops keeping what it reads once that is too long.
    fn read_line(&mut self, line: &mut Vec<u8>) -> io::Result<bool> {
        let mut whole = 0;
        loop {
            let buffer = self.source.fill_buf()?;
            if buffer.is_empty() {
                // A terminal would wait for more each time that it is asked.
                self.source = Box::new(io::empty());
                return Ok(!line.is_empty());
            }
            if std::mem::take(&mut self.after_return) && buffer[0] == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            whole += length;
            if whole > MAX_SKIPPED || whole > MAX_LINE && buffer[..length].contains(&0) {
                let fault =
                    if whole > MAX_SKIPPED { "goes on past 1 GiB" } else { "is past 64 MiB and is not text" };
                return Err(io::Error::other(format!("line {} {fault}", self.number + 1)));
            }
            line.extend_from_slice(&buffer[..length.min(MAX_LINE + 1 - line.len())]);
            self.after_return = buffer.get(length) == Some(&b'\r');
            self.source.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

/// A file of jobs starts with ASCII, so UTF-16 shows by a zero byte even without a BOM.
fn as_utf8(mut source: impl Read + Send + 'static) -> io::Result<Source> {
    let mut start = Vec::new();
    (&mut source).take(4).read_to_end(&mut start)?;
    let unit: Option<fn([u8; 2]) -> u16> = match start[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] | [1..=127, 0, 0, 0] | [0, 0, 0, 1..=127] => {
            return Err(io::Error::other("the text is in UTF-32; save the file as UTF-8"));
        }
        [0x1f, 0x8b, ..] => return Err(io::Error::other("it is compressed; pipe it in through zcat")),
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => Some(u16::from_be_bytes),
        _ => None,
    };
    let source = Box::new(BufReader::with_capacity(64 << 10, Cursor::new(start).chain(source)));
    Ok(match unit {
        Some(unit) => Box::new(BufReader::new(Utf16 { source, unit, held: None })),
        None => source,
    })
}

struct Utf16 {
    source: Source,
    unit: fn([u8; 2]) -> u16,
    /// What followed a high surrogate in place of its other half.
    held: Option<u16>,
}

impl Utf16 {
    fn next_unit(&mut self) -> io::Result<Option<u16>> {
        if self.held.is_some() || self.source.fill_buf()?.is_empty() {
            return Ok(self.held.take());
        }
        let mut pair = [0; 2];
        match self.source.read_exact(&mut pair) {
            // Half a unit is as faulty as half a surrogate pair.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(Some(0xdc00)),
            read => read.map(|()| Some((self.unit)(pair))),
        }
    }
}

impl Read for Utf16 {
    /// Returns at the end of a line, as a pipe may have no more until that has been answered.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled + 4 <= buffer.len()
            && let Some(first) = self.next_unit()?
        {
            let second = if (0xd800..0xdc00).contains(&first) { self.next_unit()? } else { None };
            match char::decode_utf16([first].into_iter().chain(second)).next() {
                Some(Ok(character)) => filled += character.encode_utf8(&mut buffer[filled..]).len(),
                _ => (buffer[filled], filled, self.held) = (FAULTY, filled + 1, second),
            }
            if matches!(buffer[filled - 1], b'\n' | b'\r') {
                break;
            }
        }
        Ok(filled)
    }
}

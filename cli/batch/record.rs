//! A line of results. This is a stored format: docs/batch.md gives the rule for changing it.

use std::io::{self, Write};

use anyhow::Result;
use padded_cell::{Exception, Grade, JobResult, Outcome, Status};
use serde::{Deserialize, Serialize};

use super::config::Config;
use super::input::Line;

pub const VERSION: u64 = 1;
/// How every line of every version begins.
pub const START: &[u8] = br#"{"v":"#;
pub const INVALID: &str = "invalid";

pub struct Record {
    /// With its line end.
    pub json: Vec<u8>,
    /// What it counts as in the summary.
    pub class: String,
}

/// What resuming needs of a line. The rest is skipped, so a `value` may nest deeper than serde_json reads.
#[derive(Deserialize)]
pub struct Stored {
    pub digest: String,
    pub config: Option<Config>,
    status: String,
    verdict: Option<String>,
    #[serde(default)]
    invalid: bool,
}

/// All that can be assumed of a line from a later release.
#[derive(Deserialize)]
pub struct Versioned {
    pub v: u64,
}

impl Stored {
    pub fn class(self) -> String {
        if self.invalid { INVALID.into() } else { self.verdict.unwrap_or(self.status) }
    }
}

impl Record {
    pub fn of(line: &Line, config: &Config, result: &JobResult) -> Result<Self> {
        let word = |verdict: Option<Grade>| match verdict {
            Some(verdict) => serde_json::to_value(verdict),
            None => serde_json::to_value(result.outcome.status),
        };
        Self::new(line, config, result, word(result.verdict)?.as_str().unwrap_or_default())
    }

    /// It has an outcome's fields too, so that every line can be read alike.
    pub fn invalid(line: &Line, config: &Config, id: &serde_json::Value, why: &str) -> Result<Self> {
        #[derive(Serialize)]
        struct Invalid<'a> {
            id: &'a serde_json::Value,
            invalid: bool,
            #[serde(flatten)]
            outcome: Outcome,
        }
        let mut outcome = Outcome::default();
        (outcome.status, outcome.exit_code) = (Status::Error, crate::FAULT.into());
        outcome.error = Some(Exception::new("InvalidJob", format_args!("line {}: {why}", line.number)));
        Self::new(line, config, Invalid { id, invalid: true, outcome }, INVALID)
    }

    fn new(line: &Line, config: &Config, body: impl Serialize, class: &str) -> Result<Self> {
        #[derive(Serialize)]
        struct Whole<'a, T> {
            v: u64,
            line: u64,
            digest: String,
            #[serde(flatten)]
            body: T,
            config: &'a Config,
        }
        let mut json = Vec::new();
        Whole { v: VERSION, line: line.number, digest: line.digest(), body, config }
            .serialize(&mut serde_json::Serializer::with_formatter(&mut json, OneLine))?;
        json.push(b'\n');
        json.shrink_to_fit();
        Ok(Self { json, class: class.into() })
    }
}

/// Also escapes what a terminal acts on, and what Python's `splitlines` takes for the end of a line.
struct OneLine;

impl serde_json::ser::Formatter for OneLine {
    fn write_string_fragment<W: Write + ?Sized>(&mut self, writer: &mut W, text: &str) -> io::Result<()> {
        if text.is_ascii() {
            return writer.write_all(text.as_bytes());
        }
        text.chars().try_for_each(|character| match character {
            '\u{80}'..='\u{9f}' | '\u{2028}' | '\u{2029}' => {
                write!(writer, "\\u{:04x}", u32::from(character))
            }
            _ => writer.write_all(character.encode_utf8(&mut [0; 4]).as_bytes()),
        })
    }
}

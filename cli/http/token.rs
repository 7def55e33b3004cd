//! The secret that lets a client in.

use std::io::Read;
use std::path::Path;

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use subtle::ConstantTimeEq;

pub const VARIABLE: &str = "PADDED_CELL_TOKEN";
const LONGEST: usize = 1024;

pub struct Token(String);

impl Token {
    /// The token in `file`, or else in the environment. It is never an argument, which other users could read.
    pub fn find(file: Option<&Path>) -> anyhow::Result<Option<Self>> {
        match (file, std::env::var_os(VARIABLE)) {
            (Some(file), _) => {
                Self::read(file).with_context(|| format!("--token-file {}", file.display())).map(Some)
            }
            (None, Some(text)) => Self::new(&text.to_string_lossy()).context(VARIABLE).map(Some),
            (None, None) => Ok(None),
        }
    }

    fn read(file: &Path) -> anyhow::Result<Self> {
        let mut bytes = Vec::new();
        std::fs::File::open(file)?.take(4 * LONGEST as u64).read_to_end(&mut bytes)?;
        // This follows a byte-order mark, so UTF-16 is read too.
        Self::new(&encoding_rs::UTF_8.decode(&bytes).0)
    }

    fn new(text: &str) -> anyhow::Result<Self> {
        let text = text.trim();
        anyhow::ensure!(
            (1..=LONGEST).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic()),
            "a token is 1 to {LONGEST} ASCII characters without spaces"
        );
        Ok(Self(text.into()))
    }

    /// Whether an `Authorization` header carries the token: after `Bearer`, as the password that a browser asks
    /// for, or alone, as Piston's clients send it.
    pub fn is_in(&self, header: &str) -> bool {
        match header.split_once(' ') {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("bearer") => self.is(rest.trim().as_bytes()),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("basic") => {
                let pair = STANDARD.decode(rest.trim()).unwrap_or_default();
                pair.splitn(2, |&byte| byte == b':').nth(1).is_some_and(|password| self.is(password))
            }
            _ => self.is(header.as_bytes()),
        }
    }

    fn is(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }
}

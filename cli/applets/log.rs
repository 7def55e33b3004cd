//! What an applet has printed and what it was refused, within bounds.

use std::collections::VecDeque;

use padded_cell::Refused;
use serde_json::{Value as Json, json};

pub const MAX_OUTPUT: usize = 16 << 10;
const MAX_REFUSED: usize = 50;

#[derive(Default)]
pub struct Log {
    output: VecDeque<u8>,
    /// The bytes of output that have made room for later ones.
    left_out: usize,
    refused: Vec<Refused>,
    has_more_refused: bool,
}

impl Log {
    pub fn print(&mut self, bytes: &[u8]) {
        self.output.extend(bytes);
        self.left_out += self.output.drain(..self.output.len().saturating_sub(MAX_OUTPUT)).len();
    }

    pub fn refuse(&mut self, refused: Refused) {
        match self.refused.contains(&refused) {
            true => {}
            false if self.refused.len() < MAX_REFUSED => self.refused.push(refused),
            false => self.has_more_refused = true,
        }
    }

    pub fn output(&mut self) -> String {
        String::from_utf8_lossy(self.output.make_contiguous()).into_owned()
    }

    /// Says what the output lacks.
    pub fn gap(&self) -> Option<String> {
        (self.left_out > 0).then(|| format!("[The first {} bytes are left out.]", self.left_out))
    }

    pub fn shown(&mut self) -> Json {
        json!({
            "output": self.output(),
            "gap": self.gap(),
            "refused": self.refused,
            "has_more_refused": self.has_more_refused,
        })
    }
}

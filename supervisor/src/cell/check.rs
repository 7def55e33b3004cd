//! Looks for violations of the policy without running the code.

use padded_cell_hooks::Kind;
use serde::{Deserialize, Serialize};

use super::{Cell, Program};
use crate::ground::error::Error;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    pub violations: Vec<Violation>,
    /// The names that the code reads, sorted.
    pub used_names: Vec<String>,
}

/// Lines and columns count from 1.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Violation {
    pub line: u32,
    pub col: u32,
    pub message: String,
}

impl Cell {
    /// Parses a script in the cell, so that a pathological one costs only the cell.
    pub fn check(&mut self, name: &str, source: impl Into<Vec<u8>>) -> Result<Report, Error> {
        Ok(self.kept(Kind::Check, &Program::script(name, source)?.into_source())?.into_serde()?)
    }
}

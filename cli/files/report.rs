//! What `--out` has left undone. A cell chooses how much that is, so only the first of it is named.

use std::path::Path;

use anyhow::{Error, Result, anyhow};

use super::shown;
use crate::say;

const MAX_NAMED: usize = 20;

#[derive(Default)]
pub struct Report {
    /// What would not have been safe.
    notes: Vec<Undone>,
    failures: Vec<Undone>,
    unnamed: usize,
}

struct Undone {
    /// From the cell's `/tmp`.
    path: String,
    /// It names the place on the host, so it is for the user alone.
    step: String,
    why: String,
}

impl Report {
    pub(super) fn note(&mut self, path: &Path, step: String, why: &str) {
        self.unnamed += add(&mut self.notes, Undone { path: shown(path), step, why: why.into() });
    }

    pub(super) fn fail(&mut self, path: &Path, step: String, error: &Error) {
        self.unnamed +=
            add(&mut self.failures, Undone { path: shown(path), step, why: format!("{error:#}") });
    }

    /// Says it all on standard error, but for one failure, which it returns.
    pub fn into_result(mut self) -> Result<()> {
        let last = self.failures.pop();
        self.say();
        last.map_or(Ok(()), |Undone { step, why, .. }| Err(anyhow!("{step}: {why}")))
    }

    /// Says it all on standard error, and gives it as lines that name no path of the host's.
    pub fn into_reasons(self) -> Vec<String> {
        self.say();
        let line = |Undone { path, why, .. }: &Undone| format!("the change to /tmp/{path}: {why}");
        let rest = (self.unnamed > 0).then(|| format!("{} more changes", self.unnamed));
        self.notes.iter().chain(&self.failures).map(line).chain(rest).collect()
    }

    fn say(&self) {
        for Undone { step, why, .. } in self.notes.iter().chain(&self.failures) {
            say(format_args!("{step}: {why}"));
        }
        if self.unnamed > 0 {
            say(format_args!("{} more changes were not saved", self.unnamed));
        }
    }
}

/// Gives 1 if the list has no room for it.
fn add(list: &mut Vec<Undone>, undone: Undone) -> usize {
    let has_room = list.len() < MAX_NAMED;
    list.extend(has_room.then_some(undone));
    usize::from(!has_room)
}

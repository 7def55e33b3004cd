//! Tells the host, and the code in a copy of a cell, what has become of the files that were open.

use std::collections::HashSet;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use padded_cell_hooks::Kind;

use super::Cell;
use super::open_files::{Mended, Occasion, Repair};
use super::unfinished::Endings;
use crate::ground::error::Error;
use crate::ground::outcome::Refused;
use crate::ground::text::printable;
use crate::ground::value::{Exception, Value};

const MAX_NAMED: usize = 20;
/// What libraries say of a descriptor that was replaced, or of an object that was closed. The last two are the embedded
/// engine's words for a closed connection, and the end of a write to a protected mapping.
const SYMPTOMS: [&str; 7] = [
    "Bad file descriptor",
    "Stale file",
    "I/O error",
    "IO Error",
    "closed",
    "__init__ not called",
    "SIGSEGV",
];

impl Cell {
    /// The first command to a process that takes up a cell's work.
    pub(super) fn greet(
        &mut self,
        mended: Vec<Mended>,
        occasion: Occasion,
        Endings { closed, intact }: Endings,
    ) -> Result<(), Error> {
        let (moved, replaced): (Vec<_>, Vec<_>) =
            mended.iter().partition(|one| one.repair == Repair::MovedToEnd);
        let describe = |one: &&Mended| {
            let path = one.path.as_ref().map(|path| Value::Bytes(path.as_os_str().as_bytes().into()));
            let was_locked = one.repair == Repair::Replaced { was_locked: true };
            Value::Tuple(vec![one.fd.into(), path.into(), was_locked.into(), intact.contains(&one.fd).into()])
        };
        self.session.revivals += 1;
        let closed = Value::List(closed.into_iter().map(Value::from).collect());
        let files = Value::List(replaced.iter().map(describe).collect());
        let request = Value::Tuple(vec![
            self.session.revivals.into(),
            (occasion == Occasion::Fork).into(),
            files,
            closed,
        ]);
        let resumable: HashSet<i32> = self.command(Kind::Revive, &request)?.into_serde().unwrap_or_default();
        let (resumable, replaced): (Vec<_>, Vec<_>) =
            replaced.into_iter().partition(|one| resumable.contains(&one.fd));
        let cause = match occasion {
            Occasion::Fork => "Shared with the cell that this one was forked from",
            Occasion::Recovery { .. } => "Newer than the variables",
        };
        let advice = [
            (&replaced, "What had such a file open can no longer use it. Close it, and open the file again."),
            (
                &resumable,
                "Writing to or closing the object that has such a file open first drops what the file has gained since. \
                 To keep that, open the file again.",
            ),
            (&moved, "The added lines are kept, and writing goes on after them."),
        ];
        for (files, advice) in advice.into_iter().filter(|(files, _)| !files.is_empty()) {
            self.notify(format!("{cause}: {}. {advice}", names_of(files)));
        }
        if !replaced.is_empty() {
            self.session.stale_files = names_of(&replaced);
        }
        Ok(())
    }

    pub(super) fn tell_of_lost_locks<'a>(&mut self, paths: impl Iterator<Item = &'a PathBuf>) {
        let files = names(paths.map(Some));
        if !files.is_empty() {
            self.notify(format!(
                "No longer locked: {files}. The library gives up such a lock in a copy of its process. Make a new one."
            ));
        }
    }

    pub(super) fn notify(&mut self, sentences: String) {
        self.gather_notices([Refused::notice(sentences)]);
    }

    /// Those of the tenant come first.
    pub(super) fn gather_notices(&mut self, more: impl IntoIterator<Item = Refused>) {
        let notices = &mut self.session.notices;
        notices.extend(self.tenant.take_notices().into_iter().chain(more));
        // A host that makes only plain calls never takes them.
        notices.drain(..notices.len().saturating_sub(2 * MAX_NAMED));
    }

    pub(super) fn take_notices(&mut self) -> Vec<Refused> {
        self.gather_notices([]);
        std::mem::take(&mut self.session.notices)
    }

    /// A library's own error for a replaced descriptor does not say what would mend it.
    pub(super) fn explain_stale_files(&self, mut error: Exception) -> Exception {
        let files = &self.session.stale_files;
        let is_symptom = || SYMPTOMS.iter().any(|words| error.message.contains(words));
        if !files.is_empty() && is_symptom() && !error.message.contains("open the file again") {
            let hint = format!(
                "if this concerns {files} as it was opened before a recovery or a fork, close it and open the file again"
            );
            error.message += &format!(" ({hint})");
            if !error.traceback.is_empty() {
                error.traceback += &format!("Note: {hint}.\n");
            }
        }
        error
    }
}

fn names_of(files: &[&Mended]) -> String {
    names(files.iter().map(|one| one.path.as_ref()))
}

fn names<'a>(paths: impl Iterator<Item = Option<&'a PathBuf>>) -> String {
    let name = |path: Option<&PathBuf>| match path {
        Some(path) => printable(&path.to_string_lossy()),
        None => "a file without a name".into(),
    };
    let mut names: Vec<String> = paths.map(name).collect();
    names.sort();
    names.dedup();
    let more = names.len().saturating_sub(MAX_NAMED);
    names.truncate(MAX_NAMED);
    names.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
}

//! Which refusals an outcome lists.

use std::collections::VecDeque;

use nix::errno::Errno;

use crate::ground::error::{Refusal, is_for_room};
use crate::ground::outcome::Refused;
use crate::ground::text::printable;
use crate::reach::tree::OUTSIDE;

const MAX_LISTED: usize = 100;
/// A library may look in several more places before it gives up, and so does the making of a traceback.
const MAX_SUSPECTS: usize = 32;

/// Whether the outcome lists a refusal. Libraries probe for much that they do without.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listing {
    Listed,
    /// Only if the exception that ends the program names its path, or has the errno of its system call. Where
    /// programs are listed, the end of standard error may name the path too.
    IfToBlame,
    Quiet,
}

#[derive(Debug, Default)]
pub(super) struct Refusals {
    listed: Vec<Refused>,
    /// The latest first, each with what an exception would say of it.
    suspects: VecDeque<(Refused, String)>,
    pub unstarted: Option<Refusal>,
    /// Even a look at `/tmp` can need room, for the folder is made on first use.
    pub has_lacked_room: bool,
}

impl Refusals {
    pub fn add(&mut self, listing: Listing, request: &str, subject: &str, errno: Errno, why: &str) {
        self.has_lacked_room |= is_for_room(errno);
        let entry = Refused { what: printable(&format!("{request} {subject}")), why: printable(why) };
        if listing == Listing::IfToBlame {
            let path = subject.strip_suffix(" for writing").unwrap_or(subject);
            let sign =
                if request == "syscall" { format!("[Errno {}]", errno as i32) } else { printable(path) };
            self.suspects.truncate(MAX_SUSPECTS - 1);
            self.suspects.push_front((entry, sign));
        } else if self.listed.len() < MAX_LISTED && !self.listed.contains(&entry) {
            self.listed.push(entry);
        }
    }

    pub fn take(mut self, complaint: Option<&str>) -> Vec<Refused> {
        let Some(complaint) = complaint else { return self.listed };
        // An errno is a weak sign, and a listed refusal a likelier cause.
        let is_to_blame = |(_, sign): &(Refused, String)| match sign.starts_with('/') {
            true => names(complaint, sign) && !self.listed.iter().any(|listed| names(&listed.what, sign)),
            false => complaint.starts_with(sign) && self.listed.is_empty(),
        };
        let culprit = self.suspects.into_iter().find(is_to_blame).map(|(entry, _)| entry);
        // A library that is about to write often looks for the folder first.
        let hint = |entry: &Refused| if entry.why == OUTSIDE { ", and /tmp is the cell's own" } else { "" };
        self.listed.extend(culprit.map(|entry| Refused { why: entry.why.clone() + hint(&entry), ..entry }));
        self.listed
    }
}

/// Whether the whole path stands in the text, and is not a part of another.
fn names(text: &str, path: &str) -> bool {
    let goes_on = |character: char| character.is_alphanumeric() || "/_-".contains(character);
    text.match_indices(path)
        .any(|(at, _)| !text[..at].ends_with(goes_on) && !text[at + path.len()..].starts_with(goes_on))
}

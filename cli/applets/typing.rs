//! Text that both the user and an applet change: that of an entry, or of a form's field.
//!
//! The user does not wait for the applet. So the browser sends numbered edits, and each is made again on the
//! applet's text when its turn comes. The browser takes that text only once it holds every edit.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::widgets::MAX_TEXT;

#[derive(Clone, Deserialize, Serialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(untagged)]
pub enum Source {
    Entry(u64),
    Field(String),
}

/// Between `head` and `tail`, the user has put `inserted` in the place of `removed`.
#[derive(Deserialize)]
pub struct Edit {
    pub number: u64,
    head: String,
    /// `None` for a value that is chosen whole, as a checkbox's is.
    removed: Option<String>,
    inserted: String,
    tail: String,
}

impl Edit {
    pub fn weight(&self) -> usize {
        self.head.len() + self.removed.as_ref().map_or(0, String::len) + self.inserted.len() + self.tail.len()
    }

    /// The text that the browser had after this edit.
    fn result(&self) -> String {
        [self.head.as_str(), &self.inserted, &self.tail].concat()
    }

    fn replay(&self, text: &str) -> String {
        let Self { head, removed: Some(removed), inserted, tail, .. } = self else { return self.result() };
        let end = place(&format!("{head}{removed}"), tail, text);
        let is_from_start = head.is_empty() && !removed.is_empty();
        let start = if is_from_start { 0 } else { place(head, &format!("{removed}{tail}"), text).min(end) };
        let replayed = [&text[..start], inserted, &text[end..]].concat();
        if replayed.chars().nth(MAX_TEXT).is_none() { replayed } else { self.result() }
    }
}

/// Where the point between `head` and `tail` has gone in `text`, which an applet has made of them.
/// `web/typing.js` moves the caret by the same rules.
fn place(head: &str, tail: &str, text: &str) -> usize {
    if let Some(before) = text.strip_suffix(tail) {
        return before.len();
    }
    if text.starts_with(head) {
        return head.len();
    }
    let mut characters = text.char_indices();
    let found = if text.chars().count() == head.chars().count() + tail.chars().count() {
        characters.nth(head.chars().count())
    } else {
        // An applet that formats text moves spaces and signs about, and keeps the letters and digits.
        let Some(further) = tail.matches(char::is_alphanumeric).count().checked_sub(1) else {
            return text.len();
        };
        characters.filter(|(_, character)| character.is_alphanumeric()).nth_back(further)
    };
    found.map_or(0, |(at, _)| at)
}

#[derive(Default)]
pub struct SharedText {
    text: String,
    /// The number of the last edit that `text` holds.
    last: u64,
    waiting: VecDeque<Edit>,
    /// The number of the last waiting edit that the applet has read ahead to.
    seen: u64,
    /// Set while a callback has `text` as its argument. It must not read ahead, for it may set either text.
    is_lent: bool,
    /// Whether the browser has another text.
    differs: bool,
}

impl SharedText {
    pub fn new(text: String) -> Self {
        Self { text, ..Self::default() }
    }

    pub fn push(&mut self, edit: Edit) {
        self.waiting.push_back(edit);
    }

    fn catch_up(&mut self, number: u64) {
        while let Some(edit) = self.waiting.pop_front_if(|edit| edit.number <= number) {
            (self.text, self.last) = (edit.replay(&self.text), edit.number);
            self.differs = self.text != edit.result();
        }
    }

    /// Takes every edit, when no callback is left to be told of them.
    pub fn settle(&mut self) {
        self.catch_up(u64::MAX);
        self.is_lent = false;
    }

    /// The text as of that edit, for its callback.
    pub fn lend(&mut self, number: u64) -> String {
        self.catch_up(number);
        (self.seen, self.is_lent) = (0, true);
        self.text.clone()
    }

    pub fn take_back(&mut self) {
        self.is_lent = false;
    }

    pub fn get(&mut self) -> String {
        let mut text = self.text.clone();
        for edit in self.waiting.iter().filter(|_| !self.is_lent) {
            (text, self.seen) = (edit.replay(&text), edit.number);
        }
        text
    }

    /// Replaces what the applet has seen. The edits that it has not seen are still to come.
    pub fn set(&mut self, text: String) {
        self.catch_up(self.seen);
        (self.text, self.differs) = (text, true);
    }

    /// The text for the browser, with the number of the last edit in it.
    pub fn take_news(&mut self) -> Option<(&str, u64)> {
        (self.waiting.is_empty() && std::mem::take(&mut self.differs)).then_some((&self.text, self.last))
    }
}

//! The count of results, and the bar that shows it on a terminal.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use padded_cell::printable;

use super::input::Input;
use super::record::INVALID;

/// Results by verdict, or by status where they have none.
#[derive(Default)]
pub struct Tally(BTreeMap<String, u64>);

impl Tally {
    pub fn add(&mut self, class: String) {
        *self.0.entry(class).or_default() += 1;
    }

    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }

    pub fn has_invalid(&self) -> bool {
        self.0.contains_key(INVALID)
    }

    fn classes(&self) -> String {
        let mut classes: Vec<_> = self.0.iter().collect();
        classes.sort_by_key(|(class, _)| !matches!(class.as_str(), "ok" | "passed"));
        let shown: Vec<_> = classes.iter().map(|(class, count)| format!("{count} {class}")).collect();
        // Some were read from a file.
        printable(&shown.join(", "))
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.total() {
            0 => write!(formatter, "0 results"),
            1 => write!(formatter, "1 result: {}", self.classes()),
            total => write!(formatter, "{total} results: {}", self.classes()),
        }
    }
}

pub struct Progress {
    bar: ProgressBar,
    tally: Tally,
    shares_terminal: bool,
}

impl Progress {
    /// The bar is on standard error, and hidden unless that is a terminal.
    pub fn new(jobs: &Path, tally: Tally, shares_terminal: bool) -> Self {
        let bar = ProgressBar::no_length().with_position(tally.total());
        if !bar.is_hidden() {
            let total = count_jobs(jobs).inspect(|&total| bar.set_length(total));
            let template = match total {
                Some(_) => "{bar:24} {pos}/{len}, {eta} left  {wide_msg}",
                None => "{spinner} {pos} in {elapsed}  {wide_msg}",
            };
            bar.set_style(ProgressStyle::with_template(template).expect("the template is valid"));
            bar.reset_eta();
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self { bar, tally, shares_terminal }
    }

    /// Counts a result once `write` has written it.
    pub fn count<E>(&mut self, class: String, write: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
        if self.shares_terminal { self.bar.suspend(write) } else { write() }?;
        self.tally.add(class);
        if !self.bar.is_hidden() {
            self.bar.set_message(self.tally.classes());
            self.bar.inc(1);
        }
        Ok(())
    }

    pub fn finish(self) -> Tally {
        self.bar.finish_and_clear();
        self.tally
    }
}

/// `None` for input that can be read only once.
fn count_jobs(path: &Path) -> Option<u64> {
    if path == Path::new("-") || !path.is_file() {
        return None;
    }
    let mut input = Input::open(path).ok()?;
    Some(std::iter::from_fn(|| input.next().ok()?).count() as u64)
}

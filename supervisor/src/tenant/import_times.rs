//! How much of their time a template's cells spend on imports that `preload` could do once.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::Tenant;
use crate::ground::policy::Policy;
use crate::ground::threads::lock;

const MAX_MODULES: usize = 256;
const MAX_NAME: usize = 100;
/// Less time than this is not worth a word.
const LEAST_TIME: Duration = Duration::from_millis(250);
const LEAST_CELLS: u64 = 3;

#[derive(Debug, Default)]
pub(crate) struct ImportTimes(Mutex<Totals>);

#[derive(Debug, Default)]
struct Totals {
    calls: Duration,
    /// How often each was imported, and for how long in all.
    modules: HashMap<String, (u64, Duration)>,
}

/// One cell's share. It joins the totals together with its call's time.
#[derive(Debug, Default)]
pub(super) struct Imports {
    /// Since the last end. The cell says which of them was the outermost.
    begun: Vec<(String, Instant)>,
    ended: Vec<(String, Duration)>,
}

impl ImportTimes {
    pub fn advice(&self, policy: &Policy) -> Option<String> {
        let totals = lock(&self.0);
        let is_costly = |&(count, time): &(u64, Duration)| count >= LEAST_CELLS && time * 100 >= totals.calls;
        let mut costly: Vec<_> = totals.modules.iter().filter(|(_, cost)| is_costly(cost)).collect();
        let time: Duration = costly.iter().map(|(_, (_, time))| *time).sum();
        if time < LEAST_TIME || time * 2 < totals.calls {
            return None;
        }
        costly.sort();
        let defaults = policy.preload_defaults.then_some("...");
        let names = policy.preload.iter().chain(costly.iter().map(|(name, _)| *name)).map(String::as_str);
        let names: Vec<&str> = defaults.into_iter().chain(names).collect();
        let share = (100.0 * time.div_duration_f64(totals.calls)).min(99.0);
        Some(format!(
            "imports took {share:.0}% of the cells' time; to pay for them once, set preload = {names:?}"
        ))
    }
}

impl Tenant {
    /// For a module that a template would find too, or that is left to the engine to find.
    pub fn begin_import(&self, name: &str) {
        let mut imports = lock(&self.imports);
        if imports.begun.len() < MAX_MODULES && name.len() <= MAX_NAME {
            imports.begun.push((name.to_owned(), Instant::now()));
        }
    }

    pub fn end_import(&self, name: &str) {
        let is_word = |part: &str| {
            part.starts_with(|first: char| !first.is_ascii_digit())
                && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        let mut imports = lock(&self.imports);
        if let Some((begun, began)) =
            std::mem::take(&mut imports.begun).into_iter().rfind(|begun| begun.0 == name)
            && name.split('.').all(is_word)
            && imports.ended.len() < MAX_MODULES
        {
            imports.ended.push((begun, began.elapsed()));
        }
    }

    /// Adds the time of a call that is over, and its imports, to the template's totals.
    pub fn report_time(&self, wall: Duration) {
        let ended = std::mem::take(&mut lock(&self.imports).ended);
        let mut totals = lock(&self.terms.import_times.0);
        totals.calls += wall;
        for (name, time) in ended {
            if totals.modules.len() < MAX_MODULES || totals.modules.contains_key(&name) {
                let (count, total) = totals.modules.entry(name).or_default();
                (*count, *total) = (*count + 1, *total + time);
            }
        }
    }
}

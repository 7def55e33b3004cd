//! The sessions, by the names that the client gives them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Result, ensure};
use padded_cell::{Cell, Outcome, Template};

use super::session::Session;
use crate::files::{self, Out};
use crate::lock;

pub const DEFAULT: &str = "default";
const MAX_SESSIONS: usize = 16;
const MAX_NAME: usize = 64;

/// What each session starts from.
pub struct Start {
    pub template: Template,
    pub files: Vec<PathBuf>,
    pub out: Option<Out>,
}

impl Start {
    pub fn cell(&self, session: &str) -> Result<Cell> {
        let mut cell = self.template.cell()?;
        // A named session's files go to a subfolder, which is not where they came from.
        files::put(&mut cell, &self.files, self.out.as_ref().filter(|_| session == DEFAULT))?;
        Ok(cell)
    }

    /// Saves a call's changes for the user, and gives a line on each that was not saved.
    pub fn save(&self, session: &str, outcome: &Outcome) -> Vec<String> {
        let subfolder = Path::new(if session == DEFAULT { "" } else { session });
        self.out.as_ref().map_or_else(Vec::new, |out| out.save(subfolder, outcome).into_reasons())
    }
}

pub struct Sessions {
    start: Arc<Start>,
    open: Mutex<BTreeMap<String, Arc<Session>>>,
}

impl Sessions {
    pub fn new(start: Start) -> Self {
        Self { start: Arc::new(start), open: Mutex::default() }
    }

    pub fn get(&self, name: &str) -> Option<Arc<Session>> {
        lock(&self.open).get(name).cloned()
    }

    /// With whether it is new. No session is ended to make room, for its variables may be wanted.
    pub fn get_or_start(&self, name: &str) -> Result<(Arc<Session>, bool)> {
        // A name is also that of a folder, and part of a URI.
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        ensure!(
            is_plain && (1..=MAX_NAME).contains(&name.len()),
            "`session` is a name of 1 to {MAX_NAME} ASCII letters, digits, `-` and `_`"
        );
        let mut open = lock(&self.open);
        if let Some(session) = open.get(name) {
            return Ok((session.clone(), false));
        }
        let has_room =
            name == DEFAULT || open.keys().filter(|other| *other != DEFAULT).count() < MAX_SESSIONS;
        ensure!(has_room, "{MAX_SESSIONS} named sessions are open already; end one with `reset`");
        Ok((
            open.entry(name.into()).or_insert(Arc::new(Session::new(name, self.start.clone()))).clone(),
            true,
        ))
    }

    /// After the calls that came before.
    pub async fn reset(&self, name: &str) {
        let Some(session) = self.get(name) else { return };
        session.reset().await;
        let mut open = lock(&self.open);
        // One that a later call is waiting for keeps its place.
        if open.get(name).is_some_and(|listed| Arc::ptr_eq(listed, &session))
            && Arc::strong_count(&session) == 2
        {
            open.remove(name);
        }
    }

    pub async fn close(&self) {
        let open = std::mem::take(&mut *lock(&self.open));
        futures_util::future::join_all(open.values().map(|session| session.close())).await;
    }
}

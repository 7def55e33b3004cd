//! One session's cell. Calls take turns.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use padded_cell::{Cell, Change, Error, Outcome, Stopper};
use tokio::sync::{Mutex, watch};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::sessions::Start;
use crate::unheard::Unheard;

/// Cancelled code gets `KeyboardInterrupt` this many times, a pause apart, before it is aborted.
const INTERRUPTS: usize = 3;
const PAUSE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(30);
const MAX_LISTED: usize = 1000;

/// What a tool does in a session's cell.
pub trait Act: FnOnce(&mut Cell) -> Result<Outcome, Error> + Send + 'static {}

impl<F: FnOnce(&mut Cell) -> Result<Outcome, Error> + Send + 'static> Act for F {}

pub struct Session {
    name: Arc<str>,
    start: Arc<Start>,
    state: Mutex<State>,
    is_closed: watch::Sender<bool>,
}

#[derive(Default)]
struct State {
    /// `None` until it is needed.
    cell: Option<Cell>,
    /// Set when the cell ended with no answer to say so in: between calls, or in a cancelled one.
    was_lost: bool,
    unheard: Unheard,
    /// The sizes of the files that the code has written, by their paths.
    written: BTreeMap<String, u64>,
}

pub struct Run {
    pub outcome: Outcome,
    /// The changes that `--out` did not save, each with its reason.
    pub unsaved: Vec<String>,
    /// The earlier variables were gone before this run, and the model has not been told.
    pub began_anew: bool,
    pub has_ended: bool,
}

impl Session {
    pub fn new(name: &str, start: Arc<Start>) -> Self {
        Self { name: name.into(), start, state: Mutex::default(), is_closed: watch::Sender::new(false) }
    }

    pub async fn run(&self, act: impl Act, cancelled: impl Future<Output = ()>) -> Result<Run> {
        let (mut cancelled, mut is_closed) = (pin!(cancelled), self.is_closed.subscribe());
        let mut state = tokio::select! {
            biased;
            () = &mut cancelled => bail!("the call was cancelled"),
            state = self.state.lock() => state,
        };
        let (cell, start, name) = (state.cell.take(), self.start.clone(), self.name.clone());
        state.was_lost |= cell.as_ref().is_some_and(|cell| !cell.is_alive());
        let mut cell =
            spawn_blocking(move || cell.filter(Cell::is_alive).map_or_else(|| start.cell(&name), Ok))
                .await??;
        // It stays set if this run ends with no outcome.
        let began_anew = std::mem::replace(&mut state.was_lost, true);
        let (stopper, mut is_cancelled) = (cell.stopper(), false);
        let (start, name) = (self.start.clone(), self.name.clone());
        let mut thread = spawn_blocking(move || {
            let done = act(&mut cell).map(|outcome| (start.save(&name, &outcome), outcome));
            (done, Some(cell).filter(Cell::is_alive))
        });
        let stop = async {
            tokio::select! {
                () = async { cancelled.await; is_cancelled = true; interrupt(&stopper).await } => {}
                _ = is_closed.wait_for(|is_closed| *is_closed) => {}
            }
        };
        let (done, cell) = tokio::select! {
            ended = &mut thread => ended,
            () = stop => {
                stopper.kill();
                thread.await
            }
        }?;
        // The host's own trouble with one call is no reason to drop the session's files.
        let has_ended = cell.is_none();
        (state.cell, state.was_lost) = (cell, has_ended || began_anew);
        let (unsaved, mut outcome) = done?;
        if began_anew {
            state.unheard = Unheard::default();
        }
        state.unheard.pass_on(&mut outcome, is_cancelled);
        let mut written = if began_anew { BTreeMap::new() } else { std::mem::take(&mut state.written) };
        for change in &outcome.other_changes {
            if let Change::Removed { path } = change {
                written.remove(&*path.to_string_lossy());
            }
        }
        let room = MAX_LISTED.saturating_sub(written.len());
        written.extend(outcome.files.iter().take(room).map(|file| (file.path.clone(), file.size)));
        written.retain(|_, _| !has_ended);
        (state.was_lost, state.written) = (state.was_lost && is_cancelled, written);
        Ok(Run { outcome, unsaved, began_anew, has_ended })
    }

    pub async fn written(&self) -> BTreeMap<String, u64> {
        self.state.lock().await.written.clone()
    }

    pub async fn read_file(&self, path: String) -> Result<Vec<u8>> {
        let mut state = self.state.lock().await;
        let cell = state.cell.take().context("the session has ended")?;
        let (content, cell) = spawn_blocking(move || (cell.read_file(path), cell)).await?;
        state.cell = Some(cell);
        Ok(content?)
    }

    /// Keeps the files.
    pub async fn restart(&self) -> Result<()> {
        let mut state = self.state.lock().await;
        let Some(mut cell) = state.cell.take() else { return Ok(()) };
        let (restarted, cell) = spawn_blocking(move || (cell.restart(), cell)).await?;
        state.cell = Some(cell);
        Ok(restarted?)
    }

    pub async fn reset(&self) {
        let state = std::mem::take(&mut *self.state.lock().await);
        let _ = spawn_blocking(move || drop(state)).await;
    }

    /// Ends whatever is running, and clears the cell away.
    pub async fn close(&self) {
        self.is_closed.send_replace(true);
        self.reset().await;
    }
}

/// An interrupt keeps what the call has done so far, and an abort what was there before it. If this returns,
/// neither has worked.
async fn interrupt(stopper: &Stopper) {
    for _ in 0..INTERRUPTS {
        stopper.interrupt();
        sleep(PAUSE).await;
    }
    stopper.abort();
    sleep(PATIENCE).await;
}

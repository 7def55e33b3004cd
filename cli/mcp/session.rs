//! The one cell behind the tools. Calls take turns.

use std::pin::pin;
use std::time::Duration;

use anyhow::{Result, bail};
use padded_cell::{Cell, Error, LastValue, Outcome, Program, Stopper, Template};
use tokio::sync::{Mutex, watch};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

/// Cancelled code gets `KeyboardInterrupt` this many times, a pause apart, before its cell is ended.
const INTERRUPTS: usize = 3;
const PAUSE: Duration = Duration::from_secs(1);

pub struct Session {
    template: Template,
    state: Mutex<State>,
    is_closed: watch::Sender<bool>,
}

#[derive(Default)]
struct State {
    /// `None` until it is needed.
    cell: Option<Cell>,
    /// Set when the cell ended with no answer to say so in: between calls, or in a cancelled one.
    was_lost: bool,
}

pub struct Run {
    pub outcome: Outcome,
    /// The earlier variables were gone before this run, and the model has not been told.
    pub began_anew: bool,
    pub has_ended: bool,
}

impl Session {
    pub fn new(template: Template) -> Self {
        Self { template, state: Mutex::default(), is_closed: watch::Sender::new(false) }
    }

    pub async fn run(&self, code: String, cancelled: impl Future<Output = ()>) -> Result<Run> {
        let (mut cancelled, mut is_closed) = (pin!(cancelled), self.is_closed.subscribe());
        let mut state = tokio::select! {
            biased;
            () = &mut cancelled => bail!("the call was cancelled"),
            state = self.state.lock() => state,
        };
        let (cell, template) = (state.cell.take(), self.template.clone());
        state.was_lost |= cell.as_ref().is_some_and(|cell| !cell.is_alive());
        let mut cell =
            spawn_blocking(move || cell.filter(Cell::is_alive).map_or_else(|| template.cell(), Ok)).await??;
        // It stays set if this run ends with no outcome.
        let began_anew = std::mem::replace(&mut state.was_lost, true);
        let (stopper, mut is_cancelled) = (cell.stopper(), false);
        let mut thread = spawn_blocking(move || {
            let source = code.strip_prefix('\u{feff}').unwrap_or(&code);
            let outcome = cell.run(Program::code(source).last_value(LastValue::Print))?;
            Ok::<_, Error>((outcome, Some(cell).filter(Cell::is_alive)))
        });
        let stop = async {
            tokio::select! {
                () = async { cancelled.await; is_cancelled = true; interrupt(&stopper).await } => {}
                _ = is_closed.wait_for(|is_closed| *is_closed) => {}
            }
        };
        let (outcome, cell) = tokio::select! {
            ended = &mut thread => ended,
            () = stop => {
                stopper.kill();
                thread.await
            }
        }??;
        let has_ended = cell.is_none();
        *state = State { cell, was_lost: is_cancelled && (has_ended || began_anew) };
        Ok(Run { outcome, began_anew, has_ended })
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

/// An interrupt keeps the session's variables, which ending the cell would lose.
async fn interrupt(stopper: &Stopper) {
    for _ in 0..INTERRUPTS {
        stopper.interrupt();
        sleep(PAUSE).await;
    }
}

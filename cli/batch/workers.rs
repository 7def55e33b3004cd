//! Runs jobs side by side, and hands their results back in the order of the input.

use std::collections::{BTreeMap, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, anyhow};
use padded_cell::{Cell, Error, Job, Pool, Stopper};

use super::config::Config;
use super::input::{Input, Line};
use super::record::Record;
use crate::lock;

/// No job starts while this many bytes of results wait behind a slow job, or for a slow reader.
const WINDOW: usize = 16 << 20;

#[derive(Clone)]
pub struct Workers(Arc<Shared>);

struct Shared {
    pool: Pool,
    config: Config,
    /// With the place in the order that the next job takes.
    input: Mutex<(Input, u64)>,
    state: Mutex<State>,
    has_result: Condvar,
    has_room: Condvar,
}

#[derive(Default)]
struct State {
    /// `None` is the end of the input.
    waiting: BTreeMap<u64, Result<Option<Record>>>,
    waiting_bytes: usize,
    next_out: u64,
    running: HashMap<u64, Option<Stopper>>,
    /// The input has ended or the host has failed, so no more jobs start.
    is_draining: bool,
    is_closed: bool,
}

impl Workers {
    pub fn new(pool: Pool, config: Config, input: Input) -> Self {
        let (state, has_result, has_room) = Default::default();
        Self(Arc::new(Shared { pool, config, input: Mutex::new((input, 0)), state, has_result, has_room }))
    }

    /// The threads are never joined, as one may be waiting for input that does not come.
    pub fn start(&self, count: usize) -> Result<()> {
        for _ in 0..count {
            let shared = self.0.clone();
            let work = move || while shared.work().is_some() {};
            std::thread::Builder::new().name("batch".into()).spawn(work).context("cannot start a thread")?;
        }
        Ok(())
    }

    /// Waits for the next result. A fault of the host comes in its job's place, after all earlier results.
    pub fn next(&self) -> Result<Option<Record>> {
        let is_due = |state: &State| state.is_closed || state.waiting.contains_key(&state.next_out);
        let mut state = self.0.wait(&self.0.has_result, is_due);
        let place = state.next_out;
        let result = state.waiting.remove(&place).unwrap_or(Ok(None));
        if state.waiting_bytes >= WINDOW {
            self.0.has_room.notify_all();
        }
        state.waiting_bytes -= size(&result);
        state.next_out += 1;
        result
    }

    /// Ends the running jobs, which get no result, and returns when their cells have gone.
    pub fn close(&self) {
        let mut state = lock(&self.0.state);
        state.is_closed = true;
        state.running.values().flatten().for_each(Stopper::kill);
        drop(state);
        self.0.has_result.notify_all();
        drop(self.0.wait(&self.0.has_result, |state| state.running.is_empty()));
        self.0.pool.close();
    }
}

impl Shared {
    /// Does one job, or gives `None` if there is none to do.
    fn work(&self) -> Option<()> {
        let (place, line) = {
            let (input, next_in) = &mut *lock(&self.input);
            // Every earlier job has been started, so the one that the window waits for will end.
            if self.wait(&self.has_room, |state| state.waiting_bytes < WINDOW).is_draining {
                return None;
            }
            *next_in += 1;
            (*next_in - 1, input.next())
        };
        self.open_state()?.running.insert(place, None);
        let result = line.and_then(|line| line.map(|line| self.run_caught(place, &line)).transpose());
        let mut state = lock(&self.state);
        state.running.remove(&place);
        state.is_draining |= state.is_closed || !matches!(result, Ok(Some(_)));
        if state.is_closed || place == state.next_out {
            self.has_result.notify_all();
        }
        if !state.is_closed {
            state.waiting_bytes += size(&result);
            state.waiting.insert(place, result);
        }
        Some(())
    }

    /// A panic must still fill the job's place, or the batch would wait for ever.
    fn run_caught(&self, place: u64, line: &Line) -> Result<Record> {
        catch_unwind(AssertUnwindSafe(|| self.run(place, line)))
            .unwrap_or_else(|_| Err(anyhow!("its thread panicked")))
            .with_context(|| format!("cannot run the job on line {}", line.number))
    }

    fn run(&self, place: u64, line: &Line) -> Result<Record> {
        // The results may go to a file, and the summary alone would not say what is wrong with all of them.
        if line.number == 1 && !line.advice().is_empty() {
            crate::say(format_args!("line 1 is not a job{}", line.advice()));
        }
        let job = match line.text() {
            Ok(text) => Job::from_json(text).map(|job| job.bound_value(true)).map_err(Error::Job),
            Err(why) => return Record::invalid(line, &self.config, &serde_json::Value::Null, &why),
        };
        match job.and_then(|job| self.pool.with_retries(|| job.run_with(|| self.cell(place)))) {
            Ok(result) => Record::of(line, &self.config, &result),
            Err(Error::Job(error)) => {
                Record::invalid(line, &self.config, error.id(), &format!("{error}{}", line.advice()))
            }
            Err(error) => Err(error.into()),
        }
    }

    fn cell(&self, place: u64) -> Result<Cell, Error> {
        let cell = self.pool.cell()?;
        self.open_state().ok_or(Error::Stopped)?.running.insert(place, Some(cell.stopper()));
        Ok(cell)
    }

    fn open_state(&self) -> Option<MutexGuard<'_, State>> {
        Some(lock(&self.state)).filter(|state| !state.is_closed)
    }

    fn wait(&self, change: &Condvar, is_ready: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        change.wait_while(lock(&self.state), |state| !is_ready(state)).unwrap_or_else(PoisonError::into_inner)
    }
}

fn size(result: &Result<Option<Record>>) -> usize {
    if let Ok(Some(record)) = result { record.json.len() } else { 0 }
}

//! The user's events on their way to a running applet, and the callbacks of that applet that are unfinished.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use padded_cell::{Handle, Value};
use tokio::sync::OwnedSemaphorePermit;

use super::pane::Pane;
use super::typing::Source;

/// Tasks that are ready again at once get no more turns than the quickest timer.
const SHORTEST_PAUSE_MS: u64 = 10;
/// Only the cell can tell when a thread or a pipe has woken a task, so it is asked this often.
const LONGEST_PAUSE_MS: u64 = 50;
/// The key of callbacks that may overlap.
const NO_KEY: u64 = 0;

pub enum Event {
    Reload,
    Pointer {
        id: u64,
        callback: &'static str,
        at: Vec<i32>,
    },
    /// It has no callback if it was an applet that changed the field.
    Edit {
        source: Source,
        number: u64,
        callback: Option<&'static str>,
    },
    Submit {
        master: u64,
        question: u64,
    },
}

pub struct Job {
    pub event: Event,
    /// Its share of the bound on what may wait for one applet.
    pub _room: OwnedSemaphorePermit,
}

pub struct Callback {
    /// The id of an entry, a timer or the master. Callbacks with one key run one after another.
    pub key: u64,
    pub function: Handle,
    pub args: Vec<Value>,
}

/// What the loader's `Run` answers: the keys of the callbacks that have ended, each with whether it agreed, and the
/// milliseconds until its tasks need a turn.
pub type Progress = (Vec<(u64, bool)>, Option<u64>);

/// An applet that is running.
pub struct Run {
    /// The loader's `Run`.
    pub handle: Handle,
    /// When its tasks need their next turn.
    pub due: Option<Instant>,
    master: u64,
    unfinished: BTreeMap<u64, Event>,
    /// These wait for an unfinished callback with their key.
    deferred: VecDeque<Job>,
}

impl Run {
    pub fn new(handle: Handle, master: u64) -> Self {
        // The constructor may have left tasks.
        Self {
            handle,
            due: Some(Instant::now()),
            master,
            unfinished: BTreeMap::new(),
            deferred: VecDeque::new(),
        }
    }

    fn key(&self, event: &Event) -> u64 {
        match event {
            Event::Reload | Event::Pointer { .. } => NO_KEY,
            Event::Edit { source: Source::Entry(id), .. } | Event::Submit { master: id, .. } => *id,
            Event::Edit { source: Source::Field(_), .. } => self.master,
        }
    }

    fn must_wait(&self, job: &Job) -> bool {
        self.unfinished.contains_key(&self.key(&job.event))
    }

    /// The first job whose wait is over.
    pub fn take_deferred(&mut self) -> Option<Job> {
        let position = self.deferred.iter().position(|job| !self.must_wait(job))?;
        self.deferred.remove(position)
    }

    /// The callback to make for the job, if it has one and its turn has come.
    pub fn begin(&mut self, job: Job, pane: &mut Pane) -> Option<Callback> {
        if self.must_wait(&job) {
            self.deferred.push_back(job);
            return None;
        }
        let key = self.key(&job.event);
        let (function, args) = match &job.event {
            Event::Reload => return None,
            Event::Pointer { id, callback, at } => {
                // The user may have clicked again before the browser had disabled the button.
                let function = pane.callback(*id, callback).filter(|_| !pane.is_disabled(*id))?;
                return Some(Callback { key, function, args: at.iter().map(|&n| n.into()).collect() });
            }
            Event::Edit { source, number, callback } => {
                let text = pane.text(source)?.lend(*number).into();
                let args =
                    if let Source::Field(name) = source { vec![name.into(), text] } else { vec![text] };
                (callback.and_then(|name| pane.callback(key, name)), args)
            }
            // The browser asks again when it learns that the applet has been restarted.
            Event::Submit { master, .. } if *master != self.master => return None,
            Event::Submit { .. } => (pane.callback(key, "on_submit"), Vec::new()),
        };
        self.unfinished.insert(key, job.event);
        if function.is_none() {
            self.end(key, true, pane);
        }
        function.map(|function| Callback { key, function, args })
    }

    fn end(&mut self, key: u64, agrees: bool, pane: &mut Pane) {
        match self.unfinished.remove(&key) {
            Some(Event::Edit { source, .. }) => {
                pane.text(&source).into_iter().for_each(|text| text.take_back())
            }
            Some(Event::Submit { question, .. }) => pane.answer_submit(question, agrees),
            _ => {}
        }
    }

    pub fn note(&mut self, (ended, pause): Progress, pane: &mut Pane) {
        ended.into_iter().for_each(|(key, agrees)| self.end(key, agrees, pane));
        let pause = pause.map(|ms| Duration::from_millis(ms.clamp(SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS)));
        self.due = pause.map(|pause| Instant::now() + pause);
    }
}

//! The line of threads that want a cell. They get it in the order in which they came.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, Thread};
use std::time::Duration;

use nix::sys::pthread::{Pthread, pthread_self};
use pyo3::prelude::*;

use crate::support::{imported, lock};

pub struct Turns {
    cell_id: u32,
    wall: Duration,
    queue: Mutex<Queue>,
    /// It stands still while the thread whose turn it is runs the host's own code.
    pulse: AtomicU64,
}

#[derive(Default)]
struct Queue {
    /// It is the turn of the first. `threading.get_ident` gives the same numbers.
    threads: VecDeque<(Pthread, Thread)>,
    turns_ended: u64,
    /// Then nobody need wait to be told so.
    is_closed: bool,
}

impl Queue {
    fn admits(&self, thread: Pthread) -> bool {
        self.is_closed || self.place_of(thread) == Some(0)
    }

    fn place_of(&self, thread: Pthread) -> Option<usize> {
        self.threads.iter().position(|(other, _)| *other == thread)
    }
}

/// A thread's place in the line, which it leaves when this is dropped.
pub struct Place<'a> {
    turns: &'a Turns,
    /// `None` in a callback or a signal handler, which shares the place of the call that it broke into.
    thread: Option<Pthread>,
}

impl Turns {
    pub fn new(cell_id: u32, wall: Duration) -> Arc<Self> {
        Arc::new(Self { cell_id, wall, queue: Mutex::default(), pulse: 0.into() })
    }

    /// Returns when it is this thread's turn. A signal or a deadlock ends the wait with an error.
    pub fn take(self: &Arc<Self>, py: Python<'_>) -> PyResult<Place<'_>> {
        let (thread, mut queue) = (pthread_self(), lock(&self.queue));
        let is_new = queue.place_of(thread).is_none();
        queue.threads.extend(is_new.then(|| (thread, thread::current())));
        let must_wait = !queue.admits(thread);
        drop(queue);
        let place = Place { turns: self, thread: is_new.then_some(thread) };
        if must_wait {
            imported!(py, "padded_cell._turns", "wait_in")?.call1((Line(self.clone()),))?;
        }
        Ok(place)
    }

    /// Notes that the thread whose turn it is is waiting for the cell itself, which the limits bound.
    pub fn beat(&self) {
        self.pulse.fetch_add(1, Ordering::Relaxed);
    }

    pub fn close(&self) {
        let mut queue = lock(&self.queue);
        queue.is_closed = true;
        queue.threads.iter().skip(1).for_each(|(_, waiter)| waiter.unpark());
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let Some(thread) = self.thread else { return };
        let mut queue = lock(&self.turns.queue);
        let Some(place) = queue.place_of(thread) else { return };
        queue.threads.remove(place);
        if place == 0 {
            queue.turns_ended += 1;
            queue.threads.front().inspect(|(_, next)| next.unpark());
        }
    }
}

/// What `_turns.py` sees of the line.
#[pyclass(frozen, module = "padded_cell")]
pub struct Line(pub Arc<Turns>);

#[pymethods]
impl Line {
    #[getter]
    fn cell_id(&self) -> u32 {
        self.0.cell_id
    }

    #[getter]
    fn wall(&self) -> f64 {
        self.0.wall.as_secs_f64()
    }

    fn threads(&self) -> Vec<Pthread> {
        lock(&self.0.queue).threads.iter().map(|(thread, _)| *thread).collect()
    }

    fn progress(&self) -> (u64, u64) {
        (lock(&self.0.queue).turns_ended, self.0.pulse.load(Ordering::Relaxed))
    }

    fn wait(&self, py: Python<'_>, milliseconds: u64) -> bool {
        py.detach(|| {
            let has_turn = || lock(&self.0.queue).admits(pthread_self());
            if !has_turn() {
                thread::park_timeout(Duration::from_millis(milliseconds));
            }
            has_turn()
        })
    }
}

//! Where a cell is kept: threads take turns with it, and any thread can close it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::{Duration, Instant};

use nix::unistd::{getpid, gettid};
use padded_cell::{Cell, Error, Stopper};
use pyo3::prelude::*;

use crate::borrow::Shelf;
use crate::errors::Fault;
use crate::owner::Owner;
use crate::support::{drop_detached, lock};
use crate::turns::{Place, Turns};

/// How long the interpreter's exit waits for other threads to let go of the cells that it has killed.
const EXIT_PATIENCE: Duration = Duration::from_secs(2);

/// By the address of their cells. Locked only with the GIL, so never in the middle of `os.fork`.
static SEATS: Mutex<BTreeMap<usize, Weak<Seat>>> = Mutex::new(BTreeMap::new());

pub struct Seat {
    pub id: u32,
    pub shelf: Shelf,
    /// A function that gives the `AsyncCell` whose thread awaits its handles.
    pub async_cell: OnceLock<Py<PyAny>>,
    pub turns: Arc<Turns>,
    state: Mutex<State>,
    stopper: Stopper,
    /// What the host's own code raised during the current call.
    interruption: Mutex<Option<PyErr>>,
    owner: Owner,
    address: usize,
}

enum State {
    Idle(Box<Cell>),
    Busy,
    /// Closed while busy. The thread that has the cell drops it.
    Closing,
    Closed,
}

impl Seat {
    pub fn new(_: Python<'_>, cell: Cell) -> Arc<Self> {
        let mut cell = Box::new(cell);
        let address = (&raw const *cell).addr();
        let seat = Arc::new_cyclic(|seat: &Weak<Self>| {
            let seat = seat.clone();
            cell.on_wait(move || {
                if let Some(seat) = seat.upgrade() {
                    seat.turns.beat();
                    seat.check_signals();
                }
            });
            Self {
                id: cell.id(),
                shelf: Shelf::default(),
                async_cell: OnceLock::new(),
                turns: Turns::new(cell.id(), cell.limits().wall),
                stopper: cell.stopper(),
                state: Mutex::new(State::Idle(cell)),
                interruption: Mutex::default(),
                owner: Owner::this_process(),
                address,
            }
        });
        lock(&SEATS).insert(address, Arc::downgrade(&seat));
        seat
    }

    /// A forked cell shares its bastions with the original, so a bastion must ask who is calling.
    pub fn of(_: Python<'_>, cell: &Cell) -> Option<Arc<Self>> {
        lock(&SEATS).get(&(&raw const *cell).addr())?.upgrade()
    }

    fn check_signals(&self) {
        // Python runs handlers on its main thread only.
        if gettid() == getpid()
            && let Some(Err(error)) = Python::try_attach(|py| py.check_signals())
        {
            self.interrupt_with(error);
        }
    }

    /// Ends the cell, and has the waiting call raise this.
    pub fn interrupt_with(&self, error: PyErr) {
        lock(&self.interruption).get_or_insert(error);
        self.stopper.kill();
    }

    pub fn take_turn(&self, py: Python<'_>) -> PyResult<Place<'_>> {
        self.owner.check()?;
        self.turns.take(py)
    }

    /// Works on the cell without the GIL, once it is this thread's turn.
    pub fn with<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Cell) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let _place = self.take_turn(py)?;
        let result = py.detach(|| self.borrow(work))?;
        let interruption = lock(&self.interruption).take();
        interruption.map_or_else(|| Ok(result.map_err(Fault::Library)?), Err)
    }

    fn borrow<T>(&self, work: impl FnOnce(&mut Cell) -> T) -> Result<T, Fault> {
        let mut state = lock(&self.state);
        let mut cell = match std::mem::replace(&mut *state, State::Busy) {
            State::Idle(cell) => cell,
            State::Busy => {
                drop(state);
                return self.shelf.borrow(work).ok_or(Fault::InUse);
            }
            closed => {
                *state = closed;
                return Err(Fault::Library(Error::Closed));
            }
        };
        drop(state);
        let result = work(&mut cell);
        let mut state = lock(&self.state);
        if matches!(*state, State::Busy) {
            *state = State::Idle(cell);
        } else {
            drop(state);
            drop(cell);
            *lock(&self.state) = State::Closed;
        }
        Ok(result)
    }

    pub fn stopper(&self) -> PyResult<&Stopper> {
        self.owner.check()?;
        Ok(&self.stopper)
    }

    pub fn is_alive(&self) -> bool {
        self.owner.is_this_process()
            && match &*lock(&self.state) {
                State::Idle(cell) => cell.is_alive(),
                state => matches!(state, State::Busy),
            }
    }

    pub fn close(&self, py: Python<'_>) {
        if !self.owner.is_this_process() {
            return;
        }
        py.detach(|| {
            let mut state = lock(&self.state);
            let was = std::mem::replace(&mut *state, State::Closed);
            if matches!(was, State::Busy | State::Closing) {
                *state = State::Closing;
                self.stopper.kill();
            }
            drop(state);
            self.turns.close();
            drop(was);
        });
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        Python::try_attach(|_| {
            let mut seats = lock(&SEATS);
            // Once the cell is closed, a later one can have its address.
            if seats.get(&self.address).is_some_and(|seat| seat.strong_count() == 0) {
                seats.remove(&self.address);
            }
        });
        if let Ok(state) = self.state.get_mut()
            && let State::Idle(cell) = std::mem::replace(state, State::Closed)
        {
            if self.owner.is_this_process() { drop_detached(cell) } else { std::mem::forget(cell) }
        }
    }
}

pub fn close_all(py: Python<'_>) {
    let mut seats: Vec<_> = lock(&SEATS).values().filter_map(Weak::upgrade).collect();
    seats.retain(|seat| seat.owner.is_this_process());
    seats.iter().for_each(|seat| seat.close(py));
    let deadline = Instant::now() + EXIT_PATIENCE;
    py.detach(|| {
        let is_closing = |seat: &Arc<Seat>| matches!(*lock(&seat.state), State::Closing);
        while seats.iter().any(is_closing) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
    });
}

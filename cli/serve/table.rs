//! The lasting cells, by their ids.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use padded_cell::{Cell, Stopper};
use tokio::sync::{OwnedMutexGuard, OwnedSemaphorePermit, Semaphore};

use super::failure::Failure;
use crate::lock;
use crate::unheard::Unheard;

const SWEEP: Duration = Duration::from_millis(500);

pub struct Table {
    entries: Mutex<HashMap<String, Entry>>,
    room: Arc<Semaphore>,
    idle_timeout: Duration,
}

struct Entry {
    resident: Arc<tokio::sync::Mutex<Resident>>,
    stopper: Stopper,
    _room: Room,
}

pub struct Resident {
    pub cell: Cell,
    pub unheard: Unheard,
    used_at: Instant,
}

/// Leave to add one cell.
pub type Room = OwnedSemaphorePermit;

impl Table {
    pub fn new(max_cells: usize, idle_timeout: Duration) -> Self {
        Self { entries: Mutex::default(), room: Arc::new(Semaphore::new(max_cells)), idle_timeout }
    }

    pub fn count(&self) -> usize {
        lock(&self.entries).len()
    }

    pub fn reserve(&self) -> Result<Room, Failure> {
        let full =
            |_| Failure::new(StatusCode::TOO_MANY_REQUESTS, "there are as many cells as --max-cells allows");
        self.room.clone().try_acquire_owned().map_err(full)
    }

    /// The id is all that keeps one client from another's cell, so it is 128 random bits.
    pub fn insert(&self, cell: Cell, room: Room) -> Result<String, Failure> {
        let mut random = [0; 16];
        getrandom::fill(&mut random).map_err(Failure::internal)?;
        let (id, stopper) = (format!("{:032x}", u128::from_le_bytes(random)), cell.stopper());
        let resident =
            Arc::new(Resident { cell, unheard: Unheard::default(), used_at: Instant::now() }.into());
        lock(&self.entries).insert(id.clone(), Entry { resident, stopper, _room: room });
        Ok(id)
    }

    /// Waits for the requests that came to this cell earlier.
    pub async fn borrow(&self, id: &str) -> Result<OwnedMutexGuard<Resident>, Failure> {
        let resident = lock(&self.entries).get(id).map(|entry| entry.resident.clone());
        let resident = resident.ok_or_else(Failure::no_such_cell)?.lock_owned().await;
        // A thread can end a cell between runs. Its last status must not pass for that of code that never ran.
        if !resident.cell.is_alive() {
            self.remove(id)?;
        }
        if lock(&self.entries).contains_key(id) { Ok(resident) } else { Err(Failure::no_such_cell()) }
    }

    /// Starts the cell's idle time, or forgets it if it has ended. Says whether it lives.
    pub fn give_back(&self, id: &str, mut resident: OwnedMutexGuard<Resident>) -> bool {
        resident.used_at = Instant::now();
        let is_alive = resident.cell.is_alive();
        if !is_alive {
            lock(&self.entries).remove(id);
        }
        is_alive
    }

    /// Ends a cell, also in the middle of a run.
    pub fn remove(&self, id: &str) -> Result<(), Failure> {
        let entry = lock(&self.entries).remove(id).ok_or_else(Failure::no_such_cell)?;
        entry.end();
        Ok(())
    }

    /// Clears away the cells that are idle for too long, or have ended.
    pub async fn expire(&self) -> Infallible {
        let is_done = |_: &String, entry: &mut Entry| {
            entry.resident.try_lock().is_ok_and(|resident| {
                resident.used_at.elapsed() >= self.idle_timeout || !resident.cell.is_alive()
            })
        };
        loop {
            tokio::time::sleep(SWEEP).await;
            lock(&self.entries).extract_if(is_done).for_each(|(_, entry)| entry.end());
        }
    }
}

impl Entry {
    fn end(self) {
        self.stopper.kill();
        // Clearing a cell's files away can take a while.
        tokio::task::spawn_blocking(move || drop(self.resident));
    }
}

//! Bounds the requests that the server holds and those that run, and ends the work of one that is dropped.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::http::StatusCode;
use padded_cell::{Cell, Stopper};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::failure::Failure;

/// A request's place, held from before its body is read until its answer has been sent.
pub type Place = OwnedSemaphorePermit;

pub struct Queue {
    places: Arc<Semaphore>,
    turns: Arc<Semaphore>,
    jobs: usize,
    size: usize,
}

impl Queue {
    pub fn new(jobs: usize, waiting: usize) -> Self {
        let size = jobs + waiting;
        Self { places: Arc::new(Semaphore::new(size)), turns: Arc::new(Semaphore::new(jobs)), jobs, size }
    }

    /// Waits that long for a place if the queue is full.
    pub async fn join(&self, patience: Duration) -> Result<Place, Failure> {
        let place = match self.places.clone().try_acquire_owned() {
            Err(_) if !patience.is_zero() => {
                tokio::time::timeout(patience, self.places.clone().acquire_owned())
                    .await
                    .ok()
                    .and_then(Result::ok)
            }
            place => place.ok(),
        };
        place.ok_or_else(|| Failure::new(StatusCode::TOO_MANY_REQUESTS, "the queue is full"))
    }

    pub fn running(&self) -> usize {
        self.jobs - self.turns.available_permits()
    }

    pub fn waiting(&self) -> usize {
        (self.size - self.places.available_permits()).saturating_sub(self.running())
    }

    /// Runs `work` on a thread, in its turn. Dropping the future ends the cell that is on the leash.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Leash) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let turn = self.turns.clone().acquire_owned().await.map_err(Failure::internal)?;
        let leash = Leash::default();
        let _pull = PullOnDrop(leash.clone());
        let thread = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work(&leash)
        });
        thread.await.map_err(Failure::internal)?
    }
}

/// Ties a cell to the request that it works for.
#[derive(Clone, Default)]
pub struct Leash(Arc<Mutex<Hold>>);

#[derive(Default)]
struct Hold {
    cell: Option<Stopper>,
    /// Whether only the running code is to end, as the cell can recover from that.
    spares_cell: bool,
    is_pulled: bool,
}

impl Leash {
    pub fn tie(&self, cell: &Cell) {
        self.change(|hold| hold.cell = Some(cell.stopper()));
    }

    pub fn spare_cell(&self) {
        self.change(|hold| hold.spares_cell = true);
    }

    /// For a cell that outlives the request.
    pub fn untie(&self) {
        self.change(|hold| hold.cell = None);
    }

    fn change(&self, change: impl FnOnce(&mut Hold)) {
        let mut hold = crate::lock(&self.0);
        change(&mut hold);
        let end = if hold.spares_cell { Stopper::abort } else { Stopper::kill };
        hold.cell.iter().filter(|_| hold.is_pulled).for_each(end);
    }
}

struct PullOnDrop(Leash);

impl Drop for PullOnDrop {
    fn drop(&mut self) {
        self.0.change(|hold| hold.is_pulled = true);
    }
}

//! Bounds the requests that the server holds and those that run, and ends the work of one that is dropped.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use padded_cell::{Cell, Stopper};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::failure::Failure;

/// A request's place, held from before its body is read until its answer has been sent.
pub type Place = OwnedSemaphorePermit;

/// There are at least as many seats as verl has requests at once, so that its loops cannot take them all.
const FEWEST_SEATS: usize = 64;
const SEATS_FOR_A_TURN: usize = 8;
/// How long code has to stop once its client has gone.
const GRACE: Duration = Duration::from_secs(1);

pub struct Queue {
    places: Arc<Semaphore>,
    turns: Arc<Semaphore>,
    /// A long run that holds little memory can move to one of these, and leave its turn to the next request.
    seats: Arc<Semaphore>,
    seat_count: usize,
    /// All seats together hold as much memory as all turns do.
    seat_bytes: u64,
    jobs: usize,
    size: usize,
}

impl Queue {
    pub fn new(jobs: usize, waiting: usize, memory: u64) -> Self {
        let (size, seat_count) = (jobs + waiting, FEWEST_SEATS.max(SEATS_FOR_A_TURN * jobs));
        let [places, turns, seats] = [size, jobs, seat_count].map(|count| Arc::new(Semaphore::new(count)));
        let seat_bytes = memory * jobs as u64 / seat_count as u64;
        Self { places, turns, seats, seat_count, seat_bytes, jobs, size }
    }

    pub fn most_running(&self) -> usize {
        self.jobs + self.seat_count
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
        self.most_running() - self.turns.available_permits() - self.seats.available_permits()
    }

    pub fn waiting(&self) -> usize {
        (self.size - self.places.available_permits()).saturating_sub(self.running())
    }

    /// Runs `work` on a thread, in its turn. Dropping the future ends the cell that is on the leash.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Leash) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        self.run_with_turn(|leash, _turn| work(leash)).await
    }

    /// The same, for work that may give its turn up.
    pub async fn run_with_turn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Leash, Turn) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let held = self.turns.clone().acquire_owned().await.map_err(Failure::internal)?;
        let (turns, seats) = (self.turns.clone(), self.seats.clone());
        let turn = Turn { held, turns, seats, seat_bytes: self.seat_bytes };
        let leash = Leash::default();
        let _pull = PullOnDrop(leash.clone());
        tokio::task::spawn_blocking(move || work(&leash, turn)).await.map_err(Failure::internal)?
    }
}

/// The right to run: a turn, or a seat in its place.
pub struct Turn {
    held: OwnedSemaphorePermit,
    turns: Arc<Semaphore>,
    seats: Arc<Semaphore>,
    seat_bytes: u64,
}

impl Turn {
    /// Moves to a seat if this much memory fits in one, and back if it does not. False if it needs a turn and has none.
    pub fn fit(&mut self, memory: u64) -> bool {
        let is_small = memory <= self.seat_bytes;
        let wanted = if is_small { &self.seats } else { &self.turns };
        Arc::ptr_eq(self.held.semaphore(), wanted)
            || wanted.clone().try_acquire_owned().map(|permit| self.held = permit).is_ok()
            || is_small
    }
}

/// Ties a cell to the request that it works for.
#[derive(Clone, Default)]
pub struct Leash(Arc<Mutex<Hold>>);

#[derive(Default)]
struct Hold {
    cell: Option<Stopper>,
    is_pulled: bool,
}

impl Leash {
    pub fn tie(&self, cell: &Cell) {
        self.change(|hold| hold.cell = Some(cell.stopper()));
    }

    /// Ends only the running code, for a cell that can recover from that. It is interrupted first, as by Ctrl-C.
    pub fn tie_run(&self, cell: &mut Cell) {
        let (leash, stopper, mut interrupted_at) = (self.clone(), cell.stopper(), None::<Instant>);
        cell.on_wait(move || match interrupted_at {
            None if leash.is_pulled() => {
                interrupted_at = Some(Instant::now());
                stopper.interrupt();
            }
            Some(at) if at.elapsed() > GRACE => stopper.abort(),
            _ => {}
        });
    }

    /// For a cell that outlives the request.
    pub fn untie(&self, cell: &mut Cell) {
        cell.on_wait(|| {});
        self.change(|hold| hold.cell = None);
    }

    pub fn is_pulled(&self) -> bool {
        crate::lock(&self.0).is_pulled
    }

    fn change(&self, change: impl FnOnce(&mut Hold)) {
        let mut hold = crate::lock(&self.0);
        change(&mut hold);
        hold.cell.iter().filter(|_| hold.is_pulled).for_each(Stopper::kill);
    }
}

struct PullOnDrop(Leash);

impl Drop for PullOnDrop {
    fn drop(&mut self) {
        self.0.change(|hold| hold.is_pulled = true);
    }
}

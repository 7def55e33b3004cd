//! Runs that go on after a 504. A client that tries again takes its run up where it is, and does not start it anew.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::response::Response;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::failure::Failure;
use crate::lock;

/// How long a run waits for its client. verl comes back within two seconds.
const PATIENCE: Duration = Duration::from_secs(10);

/// The SHA-256 of a request's body.
pub type Key = [u8; 32];

/// The work on one request, which ends when this is dropped.
pub struct Run(JoinHandle<Result<Response, Failure>>);

impl Run {
    pub fn start(work: impl Future<Output = Result<Response, Failure>> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }

    pub async fn answer(&mut self) -> Result<Response, Failure> {
        (&mut self.0).await.map_err(Failure::internal)?
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Each run keeps its place in the queue, which bounds their number.
#[derive(Clone, Default)]
pub struct Unclaimed(Arc<Mutex<Vec<Left>>>);

struct Left {
    key: Key,
    run: Run,
    since: Instant,
}

impl Unclaimed {
    pub fn leave(&self, key: Key, run: Run) {
        lock(&self.0).push(Left { key, run, since: Instant::now() });
        let unclaimed = self.clone();
        tokio::spawn(async move {
            tokio::time::sleep(PATIENCE).await;
            lock(&unclaimed.0).retain(|left| left.since.elapsed() < PATIENCE);
        });
    }

    pub fn claim(&self, key: &Key) -> Option<Run> {
        let mut runs = lock(&self.0);
        let index = runs.iter().position(|left| left.key == *key)?;
        Some(runs.remove(index).run)
    }
}

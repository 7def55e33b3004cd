//! One job in a fresh cell.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use padded_cell::Job;

use super::encoded::Encoded;
use super::events::{Backlog, reply};
use super::failure::Failure;
use super::intake::Intake;
use super::queue::Leash;
use super::schemas::{self, Refusals};
use super::service::Service;

/// Run a job in a fresh cell
///
/// With `Accept: text/event-stream`, `stdout` and `stderr` events come first, each a JSON string, and then a
/// `result` or an `error` event.
#[utoipa::path(post, path = "/v1/run", request_body = schemas::Job, responses(
    (status = 200, description = "The code ran, well or not",
        content((schemas::JobResult = "application/json"), (String = "text/event-stream"))),
    Refusals,
))]
pub async fn run(State(service): State<Arc<Service>>, intake: Intake) -> Result<Response, Failure> {
    let job = Job::from_json(intake.body).map_err(Failure::bad_request)?.bound_value(true);
    let backlog = intake.wants_events.then(Backlog::default);
    let (shared, watcher) = (service.clone(), backlog.clone());
    let work = move |leash: &Leash| {
        let new_cell = || {
            let mut cell = shared.pool.cell()?;
            leash.tie(&cell);
            watcher.iter().for_each(|backlog| backlog.watch(&mut cell));
            Ok(cell)
        };
        // Output that has been sent cannot be taken back, so a stream gets one try.
        let result = match watcher {
            Some(_) => job.run_with(new_cell),
            None => shared.pool.with_retries(|| job.run_with(new_cell)),
        }?;
        shared.metrics.record(&result.outcome);
        Encoded::new(&result)
    };
    reply(intake.place, backlog, async move { service.queue.run(work).await }).await
}

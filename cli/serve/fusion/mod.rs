//! SandboxFusion's interface, for Python and pytest.

mod answer;
mod request;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use padded_cell::Cell;
use serde::Serialize;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::encoded::Encoded;
use super::failure::Failure;
use super::intake::{Intake, parse};
use super::queue::{Leash, Place, Turn};
use super::service::Service;
use super::unclaimed::Run;
use crate::lock;
use answer::FusionAnswer;
use request::{FusionRequest, Plan};

/// How long a request waits for a place in a full queue. verl waits 30 seconds in all, and tries again after 504.
const PATIENCE: Duration = Duration::from_secs(15);
/// A run that takes longer than this may be an endless loop, and must not keep other requests waiting.
const SHORT_RUN: Duration = Duration::from_millis(250);

#[derive(Serialize, ToSchema)]
pub struct FusionFault {
    detail: String,
}

/// Say that the server is up, as SandboxFusion does
#[utoipa::path(get, path = "/v1/ping", responses((status = 200, description = "`pong`", body = String, content_type = "application/json")))]
pub async fn ping() -> Json<&'static str> {
    Json("pong")
}

/// Run a program or pytest, as SandboxFusion does
#[utoipa::path(post, path = "/run_code", request_body = FusionRequest, responses(
    (status = 200, description = "The code ran, well or not, or the server failed", body = FusionAnswer),
    (status = 422, description = "A field is wrong", body = FusionFault),
    (status = 504, description = "The server is too busy to answer in time, so try again", body = FusionFault),
    (status = "4XX", description = "As for any other route, except that it is never 429"),
))]
pub async fn run_code(State(service): State<Arc<Service>>, request: Request) -> Response {
    let (status, detail) = match answer(service, request).await {
        Ok(response) => return response,
        Err(failure) => failure.into_parts(),
    };
    let status = match status {
        StatusCode::INTERNAL_SERVER_ERROR => return Json(FusionAnswer::of_fault(detail)).into_response(),
        StatusCode::BAD_REQUEST => StatusCode::UNPROCESSABLE_ENTITY,
        // A trainer would take 429 for a wrong answer.
        StatusCode::TOO_MANY_REQUESTS => StatusCode::GATEWAY_TIMEOUT,
        status => status,
    };
    (status, Json(FusionFault { detail })).into_response()
}

async fn answer(service: Arc<Service>, request: Request) -> Result<Response, Failure> {
    let arrival = Instant::now();
    let Intake { place, body, .. } = Intake::within(PATIENCE, request, &service).await?;
    let (request, key): (FusionRequest, _) = (parse(&body)?, Sha256::digest(&body).into());
    drop(body);
    let deadline = arrival + request.patience();
    let mut run = match service.unclaimed.claim(&key) {
        Some(run) => {
            drop(place);
            run
        }
        None => {
            let plan = request.plan(*service.pool.policy().limits()).map_err(Failure::bad_request)?;
            Run::start(carry_out(service.clone(), Arc::new(plan), place))
        }
    };
    tokio::time::timeout_at(deadline.into(), run.answer()).await.unwrap_or_else(|_| {
        service.unclaimed.leave(key, run);
        let why = "the server is busy and the code has yet to finish; send the same request again";
        Err(Failure::new(StatusCode::GATEWAY_TIMEOUT, why))
    })
}

async fn carry_out(service: Arc<Service>, plan: Arc<Plan>, place: Place) -> Result<Response, Failure> {
    let mut may_give_way = true;
    loop {
        let (shared, plan) = (service.clone(), plan.clone());
        let work = move |leash: &Leash, turn| run_in_turn(&shared, &plan, leash, turn, may_give_way);
        if let Some(encoded) = service.queue.run_with_turn(work).await? {
            return Ok(encoded.whole(place));
        }
        may_give_way = false;
    }
}

/// `None` if the run gave its turn up, and then grew and could not have one back.
fn run_in_turn(
    service: &Service,
    plan: &Plan,
    leash: &Leash,
    turn: Turn,
    may_give_way: bool,
) -> Result<Option<Encoded>, Failure> {
    let (turn, is_ousted) = (Arc::new(Mutex::new(turn)), Arc::new(AtomicBool::new(false)));
    let outcome = service.in_fresh_cell(leash, plan.limits, &plan.files, |mut cell| {
        // SandboxFusion does this, and solutions that recurse deeply count on it.
        cell.raise_stack_limit()?;
        if may_give_way {
            give_way(&mut cell, turn.clone(), is_ousted.clone());
        }
        cell.run_to_exit(plan.program.clone())
    })?;
    if is_ousted.load(Ordering::Relaxed) {
        return Ok(None);
    }
    service.metrics.record(&outcome);
    Encoded::new(&FusionAnswer::new(outcome)).map(Some)
}

fn give_way(cell: &mut Cell, turn: Arc<Mutex<Turn>>, is_ousted: Arc<AtomicBool>) {
    let (stopper, began) = (cell.stopper(), Instant::now());
    cell.on_wait(move || {
        if began.elapsed() > SHORT_RUN && !lock(&turn).fit(stopper.memory_in_use()) {
            is_ousted.store(true, Ordering::Relaxed);
            stopper.abort();
        }
    });
}

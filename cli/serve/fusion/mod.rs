//! SandboxFusion's interface, for Python and pytest.

mod answer;
mod request;
mod timeout;

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::encoded::Encoded;
use super::failure::Failure;
use super::intake::{Intake, parse};
use super::queue::Leash;
use super::service::Service;
use answer::FusionAnswer;
use request::{FusionRequest, Plan};
use timeout::Timeout;

/// How long a request waits for a place in a full queue. verl waits 30 seconds in all, and tries again after 504.
const PATIENCE: Duration = Duration::from_secs(15);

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
    (status = 504, description = "The queue has stayed full", body = FusionFault),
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
    let Intake { place, body, .. } = Intake::within(PATIENCE, request, &service).await?;
    let request: FusionRequest = parse(&body)?;
    drop(body);
    let (plan, shared) = (request.plan(*service.pool.policy().limits()), service.clone());
    let Plan { program, files, limits, timeout } = plan.map_err(Failure::bad_request)?;
    let work = move |leash: &Leash| {
        let mut cell = shared.furnished_cell(leash, limits, files)?;
        let timeout = Timeout::start(&mut cell, timeout);
        let outcome = timeout.judge(cell.run_to_exit(program)?);
        shared.metrics.record(&outcome);
        Encoded::new(&FusionAnswer::new(outcome))
    };
    Ok(service.queue.run(work).await?.whole(place))
}

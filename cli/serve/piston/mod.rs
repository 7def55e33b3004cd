//! Piston's interface, for Python.

mod request;
pub mod runtime;
mod stage;

use std::sync::{Arc, Mutex};

use axum::Json;
use axum::extract::State;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use super::encoded::Encoded;
use super::failure::Failure;
use super::intake::{Intake, parse};
use super::queue::Leash;
use super::schemas::Refusals;
use super::service::Service;
use crate::lock;
use request::PistonRequest;
use runtime::{LANGUAGE, PistonRuntime};
use stage::{PistonStage, Transcript};

#[derive(Serialize, ToSchema)]
pub struct PistonResult {
    language: &'static str,
    version: String,
    run: PistonStage,
}

/// List the one runtime, as Piston does
#[utoipa::path(get, path = "/api/v2/runtimes", operation_id = "piston_runtimes", responses(
    (status = 200, description = "The engine's version of Python", body = Vec<PistonRuntime>),
))]
pub async fn runtimes(State(service): State<Arc<Service>>) -> Json<[PistonRuntime; 1]> {
    Json([PistonRuntime::new(&service.python_version)])
}

/// Run a program, as Piston does
#[utoipa::path(post, path = "/api/v2/execute", operation_id = "piston_execute", request_body = PistonRequest,
    responses((status = 200, description = "The code ran, well or not", body = PistonResult), Refusals),
)]
pub async fn execute(
    State(service): State<Arc<Service>>,
    Intake { place, body, .. }: Intake,
) -> Result<Response, Failure> {
    let request: PistonRequest = parse(&body)?;
    drop(body);
    let plan = request.plan(&service.python_version, *service.pool.policy().limits());
    let (plan, shared) = (plan.map_err(Failure::bad_request)?, service.clone());
    let work = move |leash: &Leash| {
        let (outcome, transcript) = shared.in_fresh_cell(leash, plan.limits, &plan.files, |mut cell| {
            let transcript = Arc::new(Mutex::new(Transcript::default()));
            let writer = transcript.clone();
            cell.on_output(move |stream, bytes| lock(&writer).add(stream, bytes));
            Ok((cell.run_to_exit(plan.program.clone())?, transcript))
        })?;
        shared.metrics.record(&outcome);
        let run = PistonStage::new(&outcome, &lock(&transcript));
        Encoded::new(&PistonResult { language: LANGUAGE, version: shared.python_version.to_string(), run })
    };
    Ok(service.queue.run(work).await?.whole(place))
}

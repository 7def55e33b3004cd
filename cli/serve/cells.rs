//! The routes of lasting cells.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use padded_cell::{Cell, Command, Error, Limits, Outcome, Program};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::encoded::Encoded;
use super::events::{Backlog, reply};
use super::failure::Failure;
use super::files::Files;
use super::intake::{Intake, parse};
use super::queue::Leash;
use super::schemas::{self, Refusals};
use super::service::Service;
use super::table::Resident;

/// In bytes, as in a job.
const MAX_LIMITS: usize = 4096;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewCell {
    #[schema(value_type = Option<schemas::Limits>)]
    limits: Option<Box<RawValue>>,
}

#[derive(Serialize, ToSchema)]
pub struct CellId {
    /// Whoever knows it can use the cell.
    id: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CellRun {
    code: String,
    stdin: Option<String>,
    #[schema(value_type = Option<schemas::Files>)]
    files: Option<Files>,
    /// Allows top-level `await` and `display`, and fills `displays`.
    notebook: Option<bool>,
    /// The cell outlives a limit or a crash. The outcome's `undone` says whether its variables went back.
    recover: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CellCommand {
    /// A program on `ok_programs`, and its arguments. No shell reads them.
    argv: Vec<String>,
    stdin: Option<String>,
    /// Variables on top of the cell's own.
    env: Option<BTreeMap<String, String>>,
    cwd: Option<String>,
    /// In seconds. It ends the program, and not the cell.
    timeout: Option<f64>,
    #[schema(value_type = Option<schemas::Files>)]
    files: Option<Files>,
    /// The cell lives even if the program passes one of its limits.
    recover: Option<bool>,
}

#[derive(Serialize, ToSchema)]
pub struct CellResult {
    #[serde(flatten)]
    #[schema(value_type = schemas::Outcome)]
    outcome: Outcome,
    /// False if the cell has ended, as most limits make it without `recover`. Its id is then forgotten.
    alive: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoFields {}

type Created = Result<(StatusCode, Json<CellId>), Failure>;

/// Make a lasting cell
#[utoipa::path(post, path = "/v1/cells", operation_id = "create_cell", request_body = Option<NewCell>, responses(
    (status = 201, description = "The new cell", body = CellId),
    Refusals,
))]
pub async fn create(State(service): State<Arc<Service>>, intake: Intake) -> Created {
    let NewCell { limits } = parse(&intake.body)?;
    let most = service.pool.policy().limits();
    let limits = limits.map_or(Ok(*most), |limits| lowered(most, limits.get()))?;
    let (room, pool) = (service.cells.reserve()?, service.pool.clone());
    let work = move |_: &Leash| {
        let mut cell = pool.cell()?;
        cell.lower_limits(limits)?;
        Ok(cell)
    };
    let id = service.cells.insert(service.queue.run(work).await?, room)?;
    Ok((StatusCode::CREATED, Json(CellId { id })))
}

fn lowered(most: &Limits, json: &str) -> Result<Limits, Failure> {
    if json.len() > MAX_LIMITS {
        return Err(Failure::bad_request(format!("limits: is past {MAX_LIMITS} bytes")));
    }
    let limits =
        serde_json::from_str(json).map_err(|error| Failure::bad_request(format!("limits: {error}")))?;
    most.lowered(&limits).map_err(Failure::bad_request)
}

/// Run code in a lasting cell
///
/// Requests to one cell take turns. `Accept: text/event-stream` works as for `/v1/run`.
#[utoipa::path(post, path = "/v1/cells/{id}/run", operation_id = "run_in_cell", params(("id" = String, Path)),
    request_body = CellRun,
    responses(
        (status = 200, description = "The code ran, well or not",
            content((CellResult = "application/json"), (String = "text/event-stream"))),
        (status = 404, description = "No such cell", body = Failure),
        Refusals,
    ),
)]
pub async fn run(
    State(service): State<Arc<Service>>,
    Path(id): Path<String>,
    intake: Intake,
) -> Result<Response, Failure> {
    let CellRun { code, stdin, files, notebook, recover } = parse(&intake.body)?;
    let recovers = recover == Some(true);
    let program =
        Program::code(code.strip_prefix('\u{feff}').unwrap_or(&code)).stdin(stdin.unwrap_or_default());
    let program = program.notebook(notebook == Some(true)).recover(recovers).bound_value(true);
    drop(code);
    in_cell(service, id, intake, Call { files, recovers, act: |cell: &mut Cell| cell.run(program) }).await
}

/// Run a listed program in a lasting cell
///
/// It takes turns with other requests to the cell. `Accept: text/event-stream` works as for `/v1/run`.
#[utoipa::path(post, path = "/v1/cells/{id}/run_command", operation_id = "run_command_in_cell",
    params(("id" = String, Path)),
    request_body = CellCommand,
    responses(
        (status = 200, description = "The program ran, well or not, or did not start",
            content((CellResult = "application/json"), (String = "text/event-stream"))),
        (status = 404, description = "No such cell", body = Failure),
        Refusals,
    ),
)]
pub async fn run_command(
    State(service): State<Arc<Service>>,
    Path(id): Path<String>,
    intake: Intake,
) -> Result<Response, Failure> {
    let CellCommand { argv, stdin, env, cwd, timeout, files, recover } = parse(&intake.body)?;
    if argv.is_empty() {
        return Err(Failure::bad_request("argv: needs the name of a program"));
    }
    let timeout = timeout.map(Duration::try_from_secs_f64).transpose();
    let timeout =
        timeout.map_err(|_| Failure::bad_request("timeout: must be a number of seconds, from 0 up"))?;
    let recovers = recover == Some(true);
    let command = timeout.into_iter().fold(Command::new(argv).recover(recovers), Command::timeout);
    let command = cwd.into_iter().fold(stdin.into_iter().fold(command, Command::stdin), Command::cwd);
    let command = env.into_iter().flatten().fold(command, |command, (name, value)| command.env(name, value));
    in_cell(service, id, intake, Call { files, recovers, act: |cell: &mut Cell| cell.run_command(command) })
        .await
}

struct Call<Act> {
    files: Option<Files>,
    recovers: bool,
    act: Act,
}

async fn in_cell(
    service: Arc<Service>,
    id: String,
    Intake { place, body, wants_events }: Intake,
    Call { files, recovers, act }: Call<impl FnOnce(&mut Cell) -> Result<Outcome, Error> + Send + 'static>,
) -> Result<Response, Failure> {
    drop(body);
    let mut resident = service.cells.borrow(&id).await?;
    let backlog = wants_events.then(Backlog::default);
    let (shared, watcher) = (service.clone(), backlog.clone());
    let work = move |leash: &Leash| {
        let Resident { cell, unheard, .. } = &mut *resident;
        if recovers {
            leash.tie_run(cell)
        } else {
            leash.tie(cell)
        }
        watcher.iter().for_each(|backlog| backlog.watch(cell));
        let mut outcome = put_files(cell, files).and_then(|()| Ok(act(cell)?));
        // An idle cell must not keep this request's backlog.
        cell.on_output(|_, _| {});
        leash.untie(cell);
        if let Ok(outcome) = &mut outcome {
            unheard.pass_on(outcome, leash.is_pulled());
        }
        let alive = shared.cells.give_back(&id, resident);
        let outcome = outcome?;
        shared.metrics.record(&outcome);
        Encoded::new(&CellResult { outcome, alive })
    };
    reply(place, backlog, async move { service.queue.run(work).await }).await
}

fn put_files(cell: &mut Cell, files: Option<Files>) -> Result<(), Failure> {
    for (path, content, mode) in files.unwrap_or_default().0 {
        let complaint = |error| match error {
            Error::Host { .. } => Failure::from(error),
            _ => Failure::bad_request(format!("files: cannot write {path:?}: {error}")),
        };
        cell.put_file(&path, content).map_err(complaint)?;
        mode.into_iter().try_for_each(|mode| cell.set_mode(&path, mode)).map_err(complaint)?;
    }
    Ok(())
}

/// Copy a lasting cell, with its variables, files and limits
#[utoipa::path(post, path = "/v1/cells/{id}/fork", operation_id = "fork_cell", params(("id" = String, Path)),
    responses(
        (status = 201, description = "The copy", body = CellId),
        (status = 404, description = "No such cell", body = Failure),
        (status = 409, description = "What the cell's code did keeps it from being copied", body = Failure),
        Refusals,
    ),
)]
pub async fn fork(State(service): State<Arc<Service>>, Path(id): Path<String>, intake: Intake) -> Created {
    let NoFields {} = parse(&intake.body)?;
    let mut resident = service.cells.borrow(&id).await?;
    let (room, shared) = (service.cells.reserve()?, service.clone());
    // The original is not on the leash: a client that leaves loses only its copy.
    let work = move |_: &Leash| {
        let copy = resident.cell.fork();
        shared.cells.give_back(&id, resident);
        copy.map_err(|error| match error {
            Error::Stopped | Error::Host { .. } => error.into(),
            _ => Failure::new(StatusCode::CONFLICT, format!("cannot fork: {error}")),
        })
    };
    let id = service.cells.insert(service.queue.run(work).await?, room)?;
    Ok((StatusCode::CREATED, Json(CellId { id })))
}

/// End a lasting cell, also in the middle of a run
#[utoipa::path(delete, path = "/v1/cells/{id}", operation_id = "delete_cell", params(("id" = String, Path)),
    responses(
        (status = 204, description = "It has ended"),
        (status = 404, description = "No such cell", body = Failure),
    ),
)]
pub async fn delete(
    State(service): State<Arc<Service>>,
    Path(id): Path<String>,
) -> Result<StatusCode, Failure> {
    service.cells.remove(&id).map(|()| StatusCode::NO_CONTENT)
}

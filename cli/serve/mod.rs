//! `supervisor serve`: cells over HTTP.

mod bounded;
mod cells;
mod encoded;
mod events;
mod failure;
mod files;
mod fusion;
mod intake;
mod metrics;
mod openapi;
mod piston;
mod queue;
mod run;
mod schemas;
mod service;
mod status;
mod table;
mod unclaimed;

use std::convert::Infallible;
use std::num::NonZero;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::http::StatusCode;
use axum::routing::{delete, get, post};
use clap::value_parser;
use padded_cell::{PolicyBuilder, Pool};
use tokio::sync::oneshot;

use crate::http::{ListenOptions, Listener, shutdown};
use crate::say;
use failure::Failure;
use service::Service;

/// Piston's, so that its clients need no setting.
const DEFAULT_PORT: u16 = 2000;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    listen: ListenOptions,
    /// How many requests run at once. Default: four for each core
    #[arg(short, long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    jobs: Option<u16>,
    /// How many more may wait. The next gets 429
    #[arg(long, value_name = "N", default_value_t = 256)]
    queue: u16,
    /// The largest request body. A larger one gets 413
    #[arg(long, value_name = "BYTES", default_value_t = 16 << 20)]
    max_body: u32,
    /// How many lasting cells may exist at once
    #[arg(long, value_name = "N", default_value_t = 64)]
    max_cells: u16,
    /// How long an unused lasting cell is kept
    #[arg(long, value_name = "SECONDS", default_value_t = 600, value_parser = value_parser!(u32).range(1..))]
    idle_timeout: u32,
    /// How long requests may go on after SIGTERM or SIGINT
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    drain_timeout: u32,
}

pub fn main(builder: PolicyBuilder, options: Options) -> Result<ExitCode> {
    let policy = builder.build()?;
    let listener = options.listen.bind(DEFAULT_PORT)?;
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    let jobs = options.jobs.map_or(4 * cores, usize::from);
    // The queue and the table bound the cells in use.
    let pool = Pool::with_size(policy, (2 * cores).min(32), usize::MAX)?;
    let service = Arc::new(Service {
        python_version: piston::runtime::parse_version(&pool.template()?.python_version())?,
        queue: queue::Queue::new(jobs, options.queue.into(), pool.policy().limits().memory),
        pool,
        unclaimed: unclaimed::Unclaimed::default(),
        cells: table::Table::new(options.max_cells.into(), Duration::from_secs(options.idle_timeout.into())),
        metrics: metrics::Metrics::new(),
        max_body: options.max_body as usize,
    });
    // The spare threads clear deleted cells away.
    let threads = service.queue.most_running() + 8;
    let runtime =
        tokio::runtime::Builder::new_multi_thread().max_blocking_threads(threads).enable_all().build()?;
    runtime.block_on(serve(listener, service.clone(), Duration::from_secs(options.drain_timeout.into())))?;
    // This drops the requests that are left, which ends their cells, and then waits for their threads.
    drop(runtime);
    Ok(ExitCode::SUCCESS)
}

async fn serve(listener: Listener, service: Arc<Service>, drain_timeout: Duration) -> Result<()> {
    let (signal, (stop, stopped)) = (shutdown()?, oneshot::channel::<()>());
    let router = routes(&listener, service.clone());
    say(format_args!("listening on {}", listener.url()));
    let drain = async {
        signal.await;
        let second_signal = shutdown()?;
        drop(stop);
        say("finishing the requests in progress");
        let _ = tokio::time::timeout(drain_timeout, second_signal).await;
        say("ending the requests that are left");
        Ok(())
    };
    tokio::select! {
        served = listener.serve(router, async { drop(stopped.await) }) => Ok(served?),
        drained = drain => drained,
        never = service.cells.expire() => match never {},
        never = advise(&service.pool) => match never {},
    }
}

/// Says when imports take most of the time, and no more than once an hour.
async fn advise(pool: &Pool) -> Infallible {
    loop {
        let template = pool.template();
        // A template that is being replaced is locked for as long as that takes.
        let asked = tokio::task::spawn_blocking(move || template.ok()?.preload_advice()).await;
        let advice = asked.ok().flatten().inspect(|advice| say(advice));
        tokio::time::sleep(Duration::from_secs(if advice.is_some() { 3600 } else { 2 })).await;
    }
}

fn routes(listener: &Listener, service: Arc<Service>) -> Router {
    let routes = Router::new()
        .route("/v1/run", post(run::run))
        .route("/v1/cells", post(cells::create))
        .route("/v1/cells/{id}", delete(cells::delete))
        .route("/v1/cells/{id}/run", post(cells::run))
        .route("/v1/cells/{id}/run_command", post(cells::run_command))
        .route("/v1/cells/{id}/fork", post(cells::fork))
        // Piston takes a closing slash, and some of its clients send one.
        .route("/api/v2/execute", post(piston::execute))
        .route("/api/v2/execute/", post(piston::execute))
        .route("/api/v2/runtimes", get(piston::runtimes))
        .route("/api/v2/runtimes/", get(piston::runtimes))
        .route("/run_code", post(fusion::run_code))
        .route("/v1/ping", get(fusion::ping))
        .route("/metrics", get(status::metrics))
        .route("/openapi.json", get(openapi::openapi))
        .fallback(async || Failure::new(StatusCode::NOT_FOUND, "Not Found"))
        .method_not_allowed_fallback(async || {
            Failure::new(StatusCode::METHOD_NOT_ALLOWED, "Method Not Allowed")
        })
        .with_state(service.clone());
    listener
        .guard(routes)
        .route("/healthz", get(status::healthz))
        .layer(axum::middleware::from_fn_with_state(service, status::count))
}

//! Figures for Prometheus. No label holds anything that a client wrote.

use std::sync::Arc;

use axum::extract::{MatchedPath, Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use padded_cell::{Limit, Outcome};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use super::Service;
use super::failure::Failure;

type Counters = Family<[(&'static str, String); 2], Counter>;

pub struct Metrics {
    requests: Counters,
    runs: Counters,
    run_seconds: Histogram,
    running: Gauge,
    waiting: Gauge,
    cells: Gauge,
    registry: Registry,
}

impl Metrics {
    pub fn new() -> Self {
        fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
            registry.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("padded_cell");
        let (to, times) = (&mut registry, Histogram::new(exponential_buckets(0.001, 4.0, 9)));
        Self {
            requests: add(to, "requests", "Answers, by route and HTTP status", Family::default()),
            runs: add(to, "runs", "Outcomes, by status and limit", Family::default()),
            run_seconds: add(to, "run_seconds", "The wall time of runs", times),
            running: add(to, "running", "Requests that are running", Gauge::default()),
            waiting: add(to, "waiting", "Requests that hold a place and are not running", Gauge::default()),
            cells: add(to, "cells", "Lasting cells", Gauge::default()),
            registry,
        }
    }

    pub fn record(&self, outcome: &Outcome) {
        let status = format!("{:?}", outcome.status).to_lowercase();
        let limit = outcome.limit.map_or("", Limit::key).into();
        self.runs.get_or_create(&[("status", status), ("limit", limit)]).inc();
        self.run_seconds.observe(outcome.usage.wall_ms / 1e3);
    }
}

pub async fn count(State(service): State<Arc<Service>>, request: Request, next: Next) -> Response {
    let route = request.extensions().get().map_or("", MatchedPath::as_str).to_owned();
    let response = next.run(request).await;
    let labels = [("route", route), ("code", response.status().as_str().into())];
    service.metrics.requests.get_or_create(&labels).inc();
    response
}

/// Report figures for Prometheus
#[utoipa::path(get, path = "/metrics", responses(
    (status = 200, description = "The figures", body = String, content_type = "application/openmetrics-text"),
))]
pub async fn metrics(State(service): State<Arc<Service>>) -> Result<Response, Failure> {
    let (metrics, mut text) = (&service.metrics, String::new());
    metrics.running.set(service.queue.running() as i64);
    metrics.waiting.set(service.queue.waiting() as i64);
    metrics.cells.set(service.cells.count() as i64);
    prometheus_client::encoding::text::encode(&mut text, &metrics.registry).map_err(Failure::internal)?;
    Ok(([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text).into_response())
}

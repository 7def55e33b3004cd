//! Figures for Prometheus. No label holds anything that a client wrote.

use padded_cell::{Limit, Outcome};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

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

    pub fn count_answer(&self, route: String, code: &str) {
        self.requests.get_or_create(&[("route", route), ("code", code.into())]).inc();
    }

    pub fn text(&self, running: usize, waiting: usize, cells: usize) -> Result<String, std::fmt::Error> {
        self.running.set(running as i64);
        self.waiting.set(waiting as i64);
        self.cells.set(cells as i64);
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).map(|()| text)
    }
}

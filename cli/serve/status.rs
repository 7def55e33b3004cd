//! The routes that report on the server itself.

use std::sync::Arc;

use axum::Json;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::failure::Failure;
use super::service::Service;

pub async fn count(State(service): State<Arc<Service>>, request: Request, next: Next) -> Response {
    let route = request.extensions().get().map_or("", MatchedPath::as_str).to_owned();
    let response = next.run(request).await;
    service.metrics.count_answer(route, response.status().as_str());
    response
}

/// Report figures for Prometheus
#[utoipa::path(get, path = "/metrics", responses(
    (status = 200, description = "The figures", body = String, content_type = "application/openmetrics-text"),
))]
pub async fn metrics(State(service): State<Arc<Service>>) -> Result<Response, Failure> {
    let (running, waiting, cells) = (service.queue.running(), service.queue.waiting(), service.cells.count());
    let text = service.metrics.text(running, waiting, cells).map_err(Failure::internal)?;
    Ok(([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text).into_response())
}

/// Say that the server is up
///
/// The one route that needs no token, since a load balancer's probe has none.
#[utoipa::path(get, path = "/healthz", security(()), responses((status = 200, description = "It is up")))]
pub async fn healthz() -> Json<serde_json::Value> {
    Json(serde_json::json!({ "status": "ok" }))
}

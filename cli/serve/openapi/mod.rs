//! The OpenAPI document, gathered from the routes.

pub mod schemas;

use axum::Json;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::{IntoResponses, OpenApi};

use super::failure::Failure;
use super::{cells, metrics, piston, run};

#[derive(OpenApi)]
#[openapi(
    info(title = "Padded Cell"),
    paths(
        run::run,
        cells::create,
        cells::run,
        cells::fork,
        cells::delete,
        piston::execute,
        piston::runtimes,
        metrics::metrics,
        super::healthz,
        openapi,
    ),
    components(schemas(Failure)),
    security((), ("token" = [])),
)]
struct Document;

/// What any route that takes a place in the queue may answer.
#[derive(IntoResponses)]
#[expect(dead_code, reason = "it only describes")]
pub enum Refusals {
    /// A field is wrong, or would raise a limit
    #[response(status = 400)]
    BadRequest(Failure),
    /// The token is missing or wrong
    #[response(status = 401)]
    Unauthorized(Failure),
    /// `Host` or `Origin` names another site
    #[response(status = 403)]
    Forbidden(Failure),
    /// The body came too slowly
    #[response(status = 408)]
    TooSlow(Failure),
    /// The body is too large
    #[response(status = 413)]
    TooLarge(Failure),
    /// The queue or the table of cells is full
    #[response(status = 429, headers(("Retry-After" = u32, description = "Seconds")))]
    Full(Failure),
}

/// Describe these routes
#[utoipa::path(get, path = "/openapi.json", responses((status = 200, description = "This document")))]
pub async fn openapi() -> Json<utoipa::openapi::OpenApi> {
    let mut document = Document::openapi();
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", token);
    // The macro would make a tag of each module's name.
    for item in document.paths.paths.values_mut() {
        [&mut item.get, &mut item.post, &mut item.delete]
            .into_iter()
            .flatten()
            .for_each(|route| route.tags = None);
    }
    Json(document)
}

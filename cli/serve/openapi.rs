//! The OpenAPI document, gathered from the routes.

use axum::Json;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

use super::failure::Failure;
use super::{cells, fusion, piston, run, status};

#[derive(OpenApi)]
#[openapi(
    info(title = "Padded Cell"),
    paths(
        run::run,
        cells::create,
        cells::run,
        cells::run_command,
        cells::fork,
        cells::delete,
        piston::execute,
        piston::runtimes,
        fusion::run_code,
        fusion::ping,
        status::metrics,
        status::healthz,
        openapi,
    ),
    components(schemas(Failure)),
    security((), ("token" = [])),
)]
struct Document;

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

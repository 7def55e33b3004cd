//! The checks that keep strangers, and other sites' pages in the user's browser, away from a server.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::middleware::Next;
use axum::response::{AppendHeaders, IntoResponse, Response};

use super::token::Token;

pub async fn admit(State(token): State<Option<Arc<Token>>>, request: Request, next: Next) -> Response {
    let headers = request.headers();
    let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let host = header(HOST).unwrap_or_default();
    if header(ORIGIN).is_some_and(|origin| !is_same_origin(origin, host)) {
        return refuse(StatusCode::FORBIDDEN, "the Origin header names another site");
    }
    match token {
        // A site can point its own name at 127.0.0.1. That gains it nothing where a token is needed.
        None if !is_loopback(host) => refuse(
            StatusCode::FORBIDDEN,
            "without a token, the Host header must be localhost or a loopback address",
        ),
        Some(token) if !header(AUTHORIZATION).is_some_and(|header| token.is_in(header)) => {
            let ways = [(WWW_AUTHENTICATE, "Bearer"), (WWW_AUTHENTICATE, "Basic realm=\"supervisor\"")];
            let refusal =
                refuse(StatusCode::UNAUTHORIZED, "send this server's token as Authorization: Bearer TOKEN");
            (AppendHeaders(ways), refusal).into_response()
        }
        _ => next.run(request).await,
    }
}

fn is_same_origin(origin: &str, host: &str) -> bool {
    matches!(origin.split_once("://"), Some(("http" | "https", rest)) if rest.eq_ignore_ascii_case(host))
}

/// Any port will do, since a tunnel may change it.
fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback())
    })
}

fn refuse(status: StatusCode, message: &str) -> Response {
    (status, Json(serde_json::json!({ "message": message }))).into_response()
}

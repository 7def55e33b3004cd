//! An answer that is not a result, by whose fault.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::RETRY_AFTER;
use axum::response::{AppendHeaders, IntoResponse, Response};
use padded_cell::{Error, printable};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Debug, Serialize, ToSchema)]
pub struct Failure {
    #[serde(skip)]
    status: StatusCode,
    /// The cause, after the name of the field if one is at fault.
    message: String,
}

impl Failure {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, message: printable(&message.to_string()) }
    }

    pub fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn into_parts(self) -> (StatusCode, String) {
        (self.status, self.message)
    }

    pub fn no_such_cell() -> Self {
        Self::new(StatusCode::NOT_FOUND, "no such cell: it may have ended, expired or been deleted")
    }

    /// The host's fault, so its operator is told too.
    pub fn internal(cause: impl ToString) -> Self {
        let failure = Self::new(StatusCode::INTERNAL_SERVER_ERROR, cause);
        crate::say(&failure.message);
        failure
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Job(_) | Error::Policy(_) => Self::bad_request(error),
            // It was deleted, or else nobody is left to read this.
            Error::Stopped => Self::no_such_cell(),
            _ => Self::internal(error),
        }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let retry = (self.status == StatusCode::TOO_MANY_REQUESTS).then_some((RETRY_AFTER, "1"));
        (self.status, AppendHeaders(retry), Json(self)).into_response()
    }
}

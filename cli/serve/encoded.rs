//! A result as JSON, and the answer that sends it whole.

use axum::body::Body;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::failure::Failure;
use super::queue::Place;

const CHUNK: usize = 64 << 10;

/// A result in JSON. It is made on the thread that ran the cell, since a large one takes a while.
pub struct Encoded(pub String);

impl Encoded {
    pub fn new(result: &impl Serialize) -> Result<Self, Failure> {
        serde_json::to_string(result).map(Self).map_err(Failure::internal)
    }

    /// A large result keeps its place until it is sent, so results that nobody reads cannot pile up.
    pub fn whole(self, place: Place) -> Response {
        let (json, kind) = (self.0.into_bytes(), [(CONTENT_TYPE, "application/json")]);
        let size = json.len();
        if size <= CHUNK {
            return (kind, json).into_response();
        }
        let chunks = (0..size).step_by(CHUNK).map(move |start| {
            let _held = &place;
            Ok::<_, std::convert::Infallible>(json[start..size.min(start + CHUNK)].to_vec())
        });
        (kind, [(CONTENT_LENGTH, size)], Body::from_stream(futures_util::stream::iter(chunks)))
            .into_response()
    }
}

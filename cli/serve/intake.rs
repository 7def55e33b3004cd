//! Takes a request in: a place in the queue, then a bounded body.

use std::sync::Arc;
use std::time::Duration;

use axum::body::BodyDataStream;
use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use axum::http::header::{ACCEPT, CONTENT_LENGTH, EXPECT};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::failure::Failure;
use super::queue::Place;
use super::service::Service;

/// How long a body may take to arrive, since it holds a place meanwhile.
const UPLOAD: Duration = Duration::from_secs(60);
/// How long the rest of a refused body is thrown away.
const LINGER: Duration = Duration::from_secs(5);

pub struct Intake {
    pub place: Place,
    /// UTF-8, unless the client sent nonsense.
    pub body: Vec<u8>,
    pub wants_events: bool,
}

impl FromRequest<Arc<Service>> for Intake {
    type Rejection = Failure;

    async fn from_request(request: Request, service: &Arc<Service>) -> Result<Self, Failure> {
        Self::within(Duration::ZERO, request, service).await
    }
}

impl Intake {
    /// Waits that long for a place if the queue is full.
    pub async fn within(patience: Duration, request: Request, service: &Service) -> Result<Self, Failure> {
        let (head, body) = request.into_parts();
        let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let wants_events = header(ACCEPT).to_ascii_lowercase().contains("text/event-stream");
        let mut chunks = body.into_data_stream();
        let taken = take(service, patience, header(CONTENT_LENGTH).parse().unwrap_or(0), &mut chunks).await;
        // Many clients read nothing until they have sent everything, and would see only a broken pipe.
        if taken.is_err() && header(EXPECT).is_empty() {
            tokio::spawn(timeout(LINGER, async move { while let Some(Ok(_)) = chunks.next().await {} }));
        }
        taken.map(|(place, body)| Self { place, body: without_bom(body), wants_events })
    }
}

async fn take(
    service: &Service,
    patience: Duration,
    length: usize,
    chunks: &mut BodyDataStream,
) -> Result<(Place, Vec<u8>), Failure> {
    let check = |size| {
        let most = service.max_body;
        let complaint = || format!("the body is past {most} bytes, which --max-body sets");
        if size <= most { Ok(()) } else { Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, complaint())) }
    };
    check(length)?;
    let (place, mut body) = (service.queue.join(patience).await?, Vec::new());
    let read = async {
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(Failure::bad_request)?;
            check(body.len() + chunk.len())?;
            body.extend_from_slice(&chunk);
        }
        Ok((place, body))
    };
    let late = |_| Failure::new(StatusCode::REQUEST_TIMEOUT, "the body took more than a minute to arrive");
    timeout(UPLOAD, read).await.map_err(late)?
}

/// `curl -d @job.json` sends a file as it was saved.
fn without_bom(body: Vec<u8>) -> Vec<u8> {
    let decoded = encoding_rs::Encoding::for_bom(&body).and_then(|(encoding, start)| {
        encoding.decode_without_bom_handling_and_without_replacement(&body[start..]).map(String::from)
    });
    decoded.map_or(body, String::into_bytes)
}

/// Reads a JSON object, and names the field at fault. An empty body is an object with no fields.
pub fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    let body = match body.trim_ascii_start().first() {
        None => b"{}",
        Some(b'{') => body,
        Some(_) => return Err(Failure::bad_request("the body must be a JSON object")),
    };
    let not_json = |error| Failure::bad_request(format!("not valid JSON: {error}"));
    let mut reader = serde_json::Deserializer::from_slice(body);
    let parsed = serde_path_to_error::deserialize(&mut reader).map_err(|error| {
        if error.inner().is_data() { Failure::bad_request(error) } else { not_json(error.into_inner()) }
    })?;
    reader.end().map_err(not_json)?;
    Ok(parsed)
}

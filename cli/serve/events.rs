//! Output as server-sent events. A cell never waits for the reader: its output waits here, within a bound.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use padded_cell::{Cell, Stream};
use tokio::sync::Notify;

use super::encoded::Encoded;
use super::failure::Failure;
use super::queue::Place;
use crate::lock;

/// With more pieces than this unsent, the order between the two streams is given up.
const MAX_PIECES: usize = 256;

type Work = BoxFuture<'static, Result<Encoded, Failure>>;

/// Output that has not been sent yet.
#[derive(Clone, Default)]
pub struct Backlog(Arc<(Mutex<Pieces>, Notify)>);

#[derive(Default)]
struct Pieces {
    texts: VecDeque<(Stream, String)>,
    size: usize,
    /// How many bytes have found no room since the reader last caught up.
    skipped: usize,
}

impl Backlog {
    pub fn watch(&self, cell: &mut Cell) {
        // One run stays within this, even if each byte becomes U+FFFD. A job with many cases may not.
        let (backlog, most) = (self.clone(), cell.limits().output.saturating_mul(3));
        // A character can be split between two reads.
        let mut decoders = [(); 2].map(|()| encoding_rs::UTF_8.new_decoder_without_bom_handling());
        cell.on_output(move |stream, bytes| {
            let decoder = &mut decoders[usize::from(stream == Stream::Stderr)];
            let mut text = String::with_capacity(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(0));
            let _ = decoder.decode_to_string(bytes, &mut text, false);
            backlog.push(stream, &text, most);
        });
    }

    fn push(&self, stream: Stream, text: &str, most: u64) {
        let mut pieces = lock(&self.0.0);
        if pieces.skipped > 0 || (pieces.size + text.len()) as u64 > most {
            pieces.skipped += text.len();
            return;
        }
        if text.is_empty() {
            return;
        }
        pieces.size += text.len();
        // The streams alternate, so one of the last two is this one's.
        let reach = if pieces.texts.len() < MAX_PIECES { 1 } else { 2 };
        match pieces.texts.iter_mut().rev().take(reach).find(|piece| piece.0 == stream) {
            Some(piece) => piece.1.push_str(text),
            None => pieces.texts.push_back((stream, text.into())),
        }
        self.0.1.notify_one();
    }

    fn pop(&self) -> Option<Event> {
        let mut pieces = lock(&self.0.0);
        let Some((stream, text)) = pieces.texts.pop_front() else {
            return Some(std::mem::take(&mut pieces.skipped))
                .filter(|count| *count > 0)
                .map(|count| event("skipped", &count));
        };
        pieces.size -= text.len();
        drop(pieces);
        // As a JSON string, the text has no line break to forge an event with.
        Some(event(if stream == Stream::Stderr { "stderr" } else { "stdout" }, &text))
    }
}

fn event(name: &str, data: &impl serde::Serialize) -> Event {
    Event::default().event(name).data(serde_json::to_string(data).unwrap_or_default())
}

struct Feed {
    backlog: Backlog,
    /// `None` once the last event is out.
    work: Option<Work>,
    _place: Place,
}

impl Feed {
    async fn next(&mut self) -> Option<Result<Event, Failure>> {
        loop {
            if let Some(event) = self.backlog.pop() {
                return Some(Ok(event));
            }
            let result = tokio::select! {
                () = self.backlog.0.1.notified() => continue,
                result = self.work.as_mut()? => result,
            };
            if let Some(event) = self.backlog.pop() {
                self.work = Some(ready(result).boxed());
                return Some(Ok(event));
            }
            self.work = None;
            return Some(result.map(|json| Event::default().event("result").data(json.0)));
        }
    }
}

/// The answer begins with its first event, so that a failure before that has its own status.
async fn stream(place: Place, backlog: Backlog, work: Work) -> Result<Response, Failure> {
    let mut feed = Feed { backlog, work: Some(work), _place: place };
    let first = feed.next().await.transpose()?;
    let events = futures_util::stream::unfold((first, feed), |(first, mut feed)| async move {
        let next = match first {
            Some(first) => first,
            None => feed.next().await?.unwrap_or_else(|failure| event("error", &failure)),
        };
        Some((Ok::<_, Infallible>(next), (None, feed)))
    });
    Ok(Sse::new(events).keep_alive(KeepAlive::default()).into_response())
}

/// With a backlog, the answer is a stream of events.
pub async fn reply(
    place: Place,
    backlog: Option<Backlog>,
    work: impl Future<Output = Result<Encoded, Failure>> + Send + 'static,
) -> Result<Response, Failure> {
    match backlog {
        Some(backlog) => stream(place, backlog, Box::pin(work)).await,
        None => Ok(work.await?.whole(place)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn output_that_finds_no_room_is_counted_in_its_place() {
        let backlog = Backlog::default();
        ["abc", "defgh", "i"].into_iter().for_each(|text| backlog.push(Stream::Stdout, text, 5));
        let sent: Vec<_> = std::iter::from_fn(|| backlog.pop()).collect();
        assert_eq!(format!("{sent:?}"), format!("{:?}", [event("stdout", &"abc"), event("skipped", &6)]));
    }
}

//! Messages on standard input and output. A request that cannot be read still gets an answer that says why.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};
use std::sync::Arc;
use std::time::Duration;

use rmcp::model::{ErrorData, RequestId};
use rmcp::{RoleServer, transport};
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserializer, Serialize};
use serde_json::value::RawValue;
use tokio::io::{AsyncWriteExt, Stdout};
use tokio::sync::Mutex;
use tokio::sync::mpsc::{Receiver, Sender, channel};
use tokio::task::JoinHandle;

use super::batches::{Batches, Heard, Incoming, Outgoing};

const MAX_LINE: usize = 16 << 20;
/// Each takes many times its text once it is parsed.
const MAX_VALUES: usize = 100_000;
const MAX_DEPTH: usize = 120;
/// How long the last answers wait for a client that has closed its side, and may have stopped reading.
const PARTING: Duration = Duration::from_secs(2);

enum Line {
    One(Box<Heard>),
    Batch(Vec<Heard>),
}

pub struct Stdio {
    lines: Receiver<Line>,
    /// What has been read and is yet to be served.
    ready: VecDeque<Incoming>,
    batches: Batches,
    output: Arc<Mutex<Stdout>>,
    /// Kept here, since `receive` can be cancelled at any `await`.
    answering: Option<JoinHandle<io::Result<()>>>,
}

impl Stdio {
    pub fn open() -> io::Result<Self> {
        let (sender, lines) = channel(1);
        std::thread::Builder::new().name("mcp-input".into()).spawn(move || listen(&sender))?;
        let output = Arc::new(Mutex::new(tokio::io::stdout()));
        Ok(Self { lines, ready: VecDeque::new(), batches: Batches::default(), output, answering: None })
    }

    /// Starts to write a message, and the answers of the batches that have finished. A task of its own does that, so
    /// that no line is left half written.
    fn write(&mut self, message: Option<Outgoing>) -> Option<JoinHandle<io::Result<()>>> {
        let finished = self.batches.take_finished().map(|answers| as_line(&answers));
        let lines: Vec<_> = message.iter().map(as_line).chain(finished).collect();
        let output = self.output.clone();
        (!lines.is_empty()).then(|| {
            tokio::spawn(async move {
                let mut output = output.lock().await;
                for line in lines {
                    output.write_all(&line?).await?;
                }
                output.flush().await
            })
        })
    }
}

fn as_line(message: &impl Serialize) -> serde_json::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line)
}

impl transport::Transport<RoleServer> for Stdio {
    type Error = io::Error;

    fn send(&mut self, message: Outgoing) -> impl Future<Output = io::Result<()>> + Send + 'static {
        let alone = self.batches.keep(message);
        let writing = self.write(alone);
        async { if let Some(writing) = writing { writing.await? } else { Ok(()) } }
    }

    async fn receive(&mut self) -> Option<Incoming> {
        loop {
            // A client that reads no answers gets no further, and so cannot make them pile up.
            if let Some(answering) = &mut self.answering {
                let _ = answering.await;
                self.answering = None;
            }
            if let Some(message) = self.ready.pop_front() {
                self.batches.note(&message);
                self.answering = self.write(None);
                return Some(message);
            }
            let refusal = match self.lines.recv().await? {
                Line::One(heard) => heard.map(|message| self.ready.push_back(message)).err(),
                Line::Batch(members) => {
                    self.ready.extend(self.batches.begin(members));
                    None
                }
            };
            self.answering = self.write(refusal.map(|refusal| *refusal));
        }
    }

    async fn close(&mut self) -> io::Result<()> {
        self.batches.stop_waiting();
        let writing = self.answering.take().into_iter().chain(self.write(None));
        let _ = tokio::time::timeout(PARTING, futures_util::future::join_all(writing)).await;
        Ok(())
    }
}

fn listen(lines: &Sender<Line>) -> Option<()> {
    let mut input = io::stdin().lock();
    loop {
        let mut line = Vec::new();
        (&mut input).take(MAX_LINE as u64 + 1).read_until(b'\n', &mut line).ok().filter(|size| *size > 0)?;
        if let Some(understood) = understand(&line) {
            lines.blocking_send(understood).ok()?;
        }
        if !line.ends_with(b"\n") {
            input.skip_until(b'\n').ok()?;
        }
    }
}

/// `None` for what needs no answer.
fn understand(line: &[u8]) -> Option<Line> {
    let json = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    let is_long = line.len() > MAX_LINE;
    let checked = if is_long { Err(format!("it is past {} MiB", MAX_LINE >> 20)) } else { check_size(json) };
    let one = |heard| Line::One(Box::new(heard));
    if !json.trim_ascii_start().starts_with(b"[") {
        return read_message(json, checked, is_long).map(one);
    }
    // A line that only starts like a batch is not JSON, and gets no answer.
    match checked.map(|()| serde_json::from_slice::<Vec<&RawValue>>(json).ok()).transpose()? {
        Ok(members) if members.is_empty() => Some(one(refuse("the batch is empty", None))),
        Ok(members) => Some(Line::Batch(members.into_iter().filter_map(read_member).collect())),
        Err(cause) => Some(one(refuse(&cause, None))),
    }
}

fn read_member(member: &RawValue) -> Option<Heard> {
    match member.get().as_bytes() {
        json @ [b'{', ..] => read_message(json, Ok(()), false),
        _ => Some(refuse("it is not an object", None)),
    }
}

fn refuse(cause: &str, id: Option<RequestId>) -> Heard {
    Err(Outgoing::error(ErrorData::invalid_request(format!("cannot read the request: {cause}"), None), id)
        .into())
}

fn read_message(json: &[u8], checked: Result<(), String>, is_long: bool) -> Option<Heard> {
    let cause = match checked.and_then(|()| serde_json::from_slice(json).map_err(|error| error.to_string())) {
        Ok(message) => return Some(Ok(message)),
        Err(cause) => cause,
    };
    let mut envelope = Envelope::default();
    // What comes before a fault is enough.
    let is_whole = serde_json::Deserializer::from_slice(json).deserialize_map(&mut envelope).is_ok();
    let needs_answer = match (&envelope.id, envelope.has_method) {
        (Some(_), true) => true,
        // A notification has no answer. The id of a long request may be in the part that is not read.
        (None, true) => is_long,
        // To answer a line that is not JSON could start an endless exchange with a peer that echoes.
        (_, false) => is_whole || is_long,
    };
    needs_answer.then(|| refuse(&cause, envelope.id.filter(|_| envelope.has_method)))
}

fn check_size(json: &[u8]) -> Result<(), String> {
    let (mut depth, mut values, mut in_text, mut bytes) = (0usize, 0, false, json.iter());
    while let Some(byte) = bytes.next() {
        match (byte, in_text) {
            (b'"', _) => in_text = !in_text,
            (b'\\', true) => _ = bytes.next(),
            (b'[' | b'{', false) => (depth, values) = (depth + 1, values + 1),
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            (b',', false) => values += 1,
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} deep"));
        } else if values > MAX_VALUES {
            return Err(format!("it has more than {MAX_VALUES} values"));
        }
    }
    Ok(())
}

/// The outermost fields of a message, read without building anything of the rest.
#[derive(Default)]
struct Envelope {
    id: Option<RequestId>,
    has_method: bool,
}

impl<'de> Visitor<'de> for &mut Envelope {
    type Value = ();

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<(), A::Error> {
        while let Some(key) = fields.next_key::<String>()? {
            self.has_method |= key == "method";
            if key == "id" {
                let text = fields.next_value::<&RawValue>()?.get();
                self.id = (!text.starts_with(['[', '{'])).then(|| serde_json::from_str(text).ok()).flatten();
            } else {
                fields.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }
}

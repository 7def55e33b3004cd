//! Messages on standard input and output. A request that cannot be read still gets an answer that says why.

use std::io::{self, BufRead, Read};

use rmcp::model::{ErrorData, RequestId};
use rmcp::service::{RxJsonRpcMessage, TxJsonRpcMessage};
use rmcp::transport::async_rw::AsyncRwTransport;
use rmcp::{RoleServer, transport};
use serde::Deserializer;
use serde::de::{IgnoredAny, MapAccess, Visitor};
use tokio::sync::mpsc::{Receiver, Sender, channel};
use tokio::task::JoinHandle;

const MAX_LINE: usize = 16 << 20;
/// Each takes many times its text once it is parsed.
const MAX_VALUES: usize = 100_000;
const MAX_DEPTH: usize = 120;

type Incoming = RxJsonRpcMessage<RoleServer>;
type Outgoing = TxJsonRpcMessage<RoleServer>;
/// A message, or the answer that refuses it.
type Heard = Result<Incoming, Box<Outgoing>>;

pub struct Stdio {
    heard: Receiver<Heard>,
    output: AsyncRwTransport<RoleServer, tokio::io::Empty, tokio::io::Stdout>,
    /// Kept here, since `receive` can be cancelled at any `await`.
    refusing: Option<JoinHandle<io::Result<()>>>,
}

impl Stdio {
    pub fn open() -> io::Result<Self> {
        let (sender, heard) = channel(1);
        std::thread::Builder::new().name("mcp-input".into()).spawn(move || listen(&sender))?;
        let output = AsyncRwTransport::new(tokio::io::empty(), tokio::io::stdout());
        Ok(Self { heard, output, refusing: None })
    }
}

impl transport::Transport<RoleServer> for Stdio {
    type Error = io::Error;

    fn send(&mut self, message: Outgoing) -> impl Future<Output = io::Result<()>> + Send + 'static {
        self.output.send(message)
    }

    async fn receive(&mut self) -> Option<Incoming> {
        loop {
            if let Some(refusing) = &mut self.refusing {
                let _ = refusing.await;
                self.refusing = None;
            }
            match self.heard.recv().await? {
                Ok(message) => return Some(message),
                Err(refusal) => self.refusing = Some(tokio::spawn(self.output.send(*refusal))),
            }
        }
    }

    async fn close(&mut self) -> io::Result<()> {
        self.output.close().await
    }
}

fn listen(heard: &Sender<Heard>) -> Option<()> {
    let mut input = io::stdin().lock();
    loop {
        let mut line = Vec::new();
        (&mut input).take(MAX_LINE as u64 + 1).read_until(b'\n', &mut line).ok().filter(|size| *size > 0)?;
        if let Some(message) = understand(&line) {
            heard.blocking_send(message).ok()?;
        }
        if !line.ends_with(b"\n") {
            input.skip_until(b'\n').ok()?;
        }
    }
}

/// `None` for what needs no answer.
fn understand(line: &[u8]) -> Option<Heard> {
    let json = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    let is_long = line.len() > MAX_LINE;
    let checked = if is_long { Err(format!("it is past {} MiB", MAX_LINE >> 20)) } else { check_size(json) };
    let cause = match checked.and_then(|()| serde_json::from_slice(json).map_err(|error| error.to_string())) {
        Ok(message) => return Some(Ok(message)),
        Err(cause) => cause,
    };
    let mut envelope = Envelope::default();
    // What comes before a fault is enough.
    let is_whole = serde_json::Deserializer::from_slice(json).deserialize_map(&mut envelope).is_ok();
    let refusal = ErrorData::invalid_request(format!("cannot read the request: {cause}"), None);
    let needs_answer = match (&envelope.id, envelope.has_method) {
        (Some(_), true) => true,
        // A notification has no answer. The id of a long request may be in the part that is not read.
        (None, true) => is_long,
        // To answer a line that is not JSON could start an endless exchange with a peer that echoes.
        (_, false) => is_whole || is_long,
    };
    needs_answer.then(|| Err(Outgoing::error(refusal, envelope.id.filter(|_| envelope.has_method)).into()))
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
                let text = fields.next_value::<&serde_json::value::RawValue>()?.get();
                self.id = (!text.starts_with(['[', '{'])).then(|| serde_json::from_str(text).ok()).flatten();
            } else {
                fields.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }
}

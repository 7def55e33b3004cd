//! JSON-RPC's batches, which version 2025-03-26 requires. The requests in one are served as any others are, and their
//! answers leave together.

use std::collections::HashSet;

use rmcp::RoleServer;
use rmcp::model::{ClientNotification, ClientRequest, ErrorData, JsonRpcMessage, RequestId};
use rmcp::service::{RxJsonRpcMessage, TxJsonRpcMessage};

pub type Incoming = RxJsonRpcMessage<RoleServer>;
pub type Outgoing = TxJsonRpcMessage<RoleServer>;
/// A message, or the answer that refuses it.
pub type Heard = Result<Incoming, Box<Outgoing>>;

/// Those whose answers have yet to leave.
#[derive(Default)]
pub struct Batches(Vec<Batch>);

#[derive(Default)]
struct Batch {
    awaited: HashSet<RequestId>,
    answers: Vec<Outgoing>,
}

impl Batches {
    /// Gives the members that are to be served.
    pub fn begin(&mut self, members: Vec<Heard>) -> Vec<Incoming> {
        let (mut batch, mut served) = (Batch::default(), Vec::new());
        for member in members {
            match member.and_then(|message| self.admit(message, &mut batch)) {
                Ok(message) => served.push(message),
                Err(refusal) => batch.answers.push(*refusal),
            }
        }
        self.0.push(batch);
        served
    }

    fn admit(&self, message: Incoming, batch: &mut Batch) -> Heard {
        let JsonRpcMessage::Request(request) = &message else { return Ok(message) };
        let is_awaited = self.0.iter().any(|other| other.awaited.contains(&request.id));
        let why = if matches!(request.request, ClientRequest::InitializeRequest(_)) {
            "`initialize` cannot be part of a batch"
        } else if is_awaited || !batch.awaited.insert(request.id.clone()) {
            "another request has this id"
        } else {
            return Ok(message);
        };
        Err(Outgoing::error(ErrorData::invalid_request(why, None), Some(request.id.clone())).into())
    }

    /// A request that is cancelled gets no answer, so its batch must not wait for one.
    pub fn note(&mut self, message: &Incoming) {
        if let JsonRpcMessage::Notification(told) = message
            && let ClientNotification::CancelledNotification(cancelled) = &told.notification
            && let Some(id) = &cancelled.params.request_id
        {
            self.0.iter_mut().for_each(|batch| _ = batch.awaited.remove(id));
        }
    }

    /// Keeps the answer to a request in a batch, and gives any other message back.
    pub fn keep(&mut self, message: Outgoing) -> Option<Outgoing> {
        let id = match &message {
            JsonRpcMessage::Response(response) => Some(&response.id),
            JsonRpcMessage::Error(error) => error.id.as_ref(),
            _ => None,
        };
        match id.and_then(|id| self.0.iter_mut().find_map(|batch| batch.awaited.remove(id).then_some(batch)))
        {
            Some(batch) => batch.answers.push(message),
            None => return Some(message),
        }
        None
    }

    /// For when no more answers will come.
    pub fn stop_waiting(&mut self) {
        self.0.iter_mut().for_each(|batch| batch.awaited.clear());
    }

    /// The answers of each batch that waits for no more. A batch with no answers gets no reply at all.
    pub fn take_finished(&mut self) -> impl Iterator<Item = Vec<Outgoing>> {
        let finished = self.0.extract_if(.., |batch| batch.awaited.is_empty());
        finished.map(|batch| batch.answers).filter(|answers| !answers.is_empty())
    }
}

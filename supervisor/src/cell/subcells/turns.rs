//! Whose turn it is between a parent and a subcell. Nothing is queued for a subcell out of turn.

use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use padded_cell_hooks::Kind;

use super::crossing::carry;
use super::handover::regular_file;
use super::out_of_turn;
use crate::cell::Cell;
use crate::cell::pump::Heard;
use crate::ground::channel::Message;
use crate::ground::error::{Error, Refusal};
use crate::ground::text::printable;
use crate::ground::value::{Exception, Value};
use crate::tenant::{Given, Question, Tenant};

/// After this long a wait returns with nothing, and the parent's signals, threads and limits get their turn.
const SLICE: Duration = Duration::from_millis(20);
/// A subcell gets source as a file in memory, which its `memory` does not count.
const MAX_SOURCE: usize = 1 << 20;

pub(super) struct Subcell {
    cell: Cell,
    /// The innermost last.
    turns: Vec<Turn>,
}

enum Turn {
    /// The subcell owes the answer with this serial number.
    Running(u64),
    /// The parent owes the result of a call.
    Called,
    /// The parent owes an override's decision.
    Asked(SyncSender<Result<Given, Refusal>>),
}

type Event = (&'static str, Value);

impl Subcell {
    pub fn new(cell: Cell) -> Self {
        Self { cell, turns: Vec::new() }
    }

    pub fn has_ended(&self) -> bool {
        self.cell.is_closed
    }

    pub fn close(&mut self) -> Value {
        self.cell.close();
        Value::None
    }

    fn down(&self, value: Value) -> Result<Value, Exception> {
        Ok(carry(value, &self.cell.tenant)?)
    }

    pub fn start(&mut self, command: &Value, request: Value) -> Result<Value, Exception> {
        let kind = match (command.as_str().unwrap_or_default(), self.turns.last()) {
            (_, Some(Turn::Running(_) | Turn::Asked(_))) => return Err(out_of_turn()),
            ("eval", _) => Kind::Eval,
            ("exec", _) => Kind::Exec,
            ("import", _) => Kind::Import,
            ("reload", _) => Kind::Reload,
            ("unload", _) => Kind::Unload,
            ("add_module", _) => Kind::AddModule,
            ("expose", _) => Kind::Expose,
            ("call", _) => Kind::Call,
            ("get_attr", _) => Kind::GetAttr,
            ("set_attr", _) => Kind::SetAttr,
            ("stdin", _) => Kind::NewStdin,
            _ => return Err(out_of_turn()),
        };
        let serial = self.cell.begin(kind, &self.down(request)?)?;
        self.turns.push(Turn::Running(serial));
        Ok(Value::None)
    }

    /// The next event, with what has been printed.
    pub fn wait(&mut self, parent: &Tenant) -> Result<Value, Exception> {
        let Some(&Turn::Running(serial)) = self.turns.last() else { return Err(out_of_turn()) };
        let (tenant, deadline) = (self.cell.tenant.clone(), Instant::now() + SLICE);
        self.cell.clock.skip();
        let event = loop {
            if let Some(question) = tenant.link().and_then(|link| link.take_question()) {
                break self.pass_up(parent, question);
            }
            let event = match self.cell.hear() {
                Heard::Ended => Some(self.finish(parent, None)),
                Heard::Message(message) if message.answers(serial) => {
                    Some(self.finish(parent, Some(message)))
                }
                Heard::Message(message) => self.serve(parent, message),
                Heard::Nothing => None,
            };
            if event.is_some() || self.cell.streams.has_output() || Instant::now() >= deadline {
                break event;
            }
        };
        self.cell.advance_clock();
        let ((name, value), output) = (event.unwrap_or(("nothing", Value::None)), self.cell.take_output());
        Ok(Value::Tuple(vec![name.into(), value, output.stdout.into(), output.stderr.into()]))
    }

    fn pass_up(&mut self, parent: &Tenant, question: Question) -> Option<Event> {
        let Some(passes) = question.passes.checked_sub(1) else {
            self.turns.push(Turn::Asked(question.answer));
            return Some(("ask", question.request));
        };
        parent.link()?.post(Question { passes, ..question });
        None
    }

    fn finish(&mut self, parent: &Tenant, answer: Option<Message>) -> Event {
        self.turns.pop();
        let error = match self.cell.finish(answer).and_then(|value| Ok(carry(value, parent)?)) {
            Ok(value) => return ("return", value),
            Err(error) if self.cell.is_closed => {
                let limit = if let Error::Limit(limit) = error { Some(limit.key()) } else { None };
                let why = error.to_string().replacen("the cell", "the subcell", 1);
                return ("ended", Value::Tuple(vec![why.into(), limit.into()]));
            }
            Err(error) => Exception::from(error),
        };
        let (traceback, exit_code) = (error.traceback.as_str().into(), error.exit_code.into());
        ("raise", Value::Tuple(vec![error.into_value(), traceback, exit_code]))
    }

    /// Every bastion that a subcell holds is its parent's to call, even one of the host's.
    fn serve(&mut self, parent: &Tenant, message: Message) -> Option<Event> {
        let tenant = self.cell.tenant.clone();
        let (kind, bastion, request) = match (tenant.loans.bastion(message.subject), message) {
            (Some(bastion), Message { kind: kind @ (Kind::Call | Kind::GetAttr), value: Ok(value), .. }) => {
                (kind, bastion, value)
            }
            (_, message) => {
                self.cell.serve(message);
                return None;
            }
        };
        if kind == Kind::Call && tenant.count_host_call().is_err() {
            return None;
        }
        match carry(Value::Tuple(vec![bastion.into(), request]), parent) {
            Ok(request) => {
                self.turns.push(Turn::Called);
                Some((if kind == Kind::Call { "call" } else { "get_attr" }, request))
            }
            Err(error) => {
                self.cell.reply(Err(error.into()));
                None
            }
        }
    }

    /// Answers a call, with a value or with the description of an exception.
    pub fn reply(&mut self, answer: Result<Value, Value>) -> Result<Value, Exception> {
        self.turns.pop_if(|turn| matches!(turn, Turn::Called)).ok_or_else(out_of_turn)?;
        let answer = match answer {
            Ok(value) => self.down(value),
            Err(description) => Err(Exception::from_value(description).unwrap_or_else(Exception::from)),
        };
        self.cell.reply(answer);
        Ok(Value::None)
    }

    /// Answers a question. After an error it is still open.
    pub fn decide(&mut self, parent: &Tenant, verdict: &Value, detail: Value) -> Result<Value, Exception> {
        let Some(Turn::Asked(answer)) = self.turns.last() else { return Err(out_of_turn()) };
        let given = match (verdict.as_str().unwrap_or_default(), self.down(detail)?) {
            ("pass", _) => Ok(Given::Nothing),
            ("file", fd) => Ok(Given::File(regular_file(parent, fd.into_serde()?)?)),
            ("object", Value::Bastion(object)) => Ok(Given::Object(object)),
            (verdict @ ("source" | "package"), Value::Str(source)) => match source.len() {
                ..=MAX_SOURCE => Ok(Given::Source { source, is_package: verdict == "package" }),
                _ => Err(Refusal::new("the source that an override gave is past 1 MiB")),
            },
            ("refuse", refusal) => {
                let (errno, why): (i32, Option<String>) = refusal.into_serde()?;
                let errno = Some(Errno::from_raw(errno)).filter(|errno| *errno != Errno::UnknownErrno);
                Err(Refusal { errno: errno.unwrap_or(Errno::EACCES), why: why.as_deref().map(printable) })
            }
            _ => Err(Refusal::new("an override gave something that cannot be used")),
        };
        let _ = answer.try_send(given);
        self.turns.pop();
        Ok(Value::None)
    }
}

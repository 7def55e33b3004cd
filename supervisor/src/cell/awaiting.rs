//! Serves the calls that a cell awaits. `awaiting/calls.py` is the other end.

use padded_cell_hooks::Kind;

use super::Cell;
use super::lending::{is_call, split_call};
use super::pump::budget;
use crate::ground::value::{Exception, Ticket, Value};

impl Cell {
    /// Says whether there was room for the call. If so, the cell is told when it has ended.
    pub(super) fn start_awaited(&mut self, id: u64, request: Vec<Value>) -> Result<Value, Exception> {
        let (ticket, call): (Ticket, _) = match <[Value; 2]>::try_from(request) {
            Ok([Value::Int(ticket), call]) if is_call(&call) => (ticket, call),
            _ => return Err(Exception::new("TypeError", "that is no call")),
        };
        let budget = budget(&self.limits());
        let mut reply = self.awaited.start(ticket, call.weight(), budget)?;
        if reply.is_none() {
            return Ok(false.into());
        }
        let (name, arguments) = split_call(call);
        let answer = self.use_bastion(id, &name, Some(arguments), &mut reply);
        match reply {
            Some(reply) => reply.send(answer),
            None => _ = answer.inspect_err(|_| _ = self.awaited.take(ticket))?,
        }
        Ok(true.into())
    }

    pub(super) fn announce_awaited(&mut self) {
        let news = self.awaited.take_news();
        if !news.is_empty() {
            // It fails only if the cell has ended.
            let _ = self.tell(Kind::Ready, &news.into());
        }
    }
}

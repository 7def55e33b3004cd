//! Nested cells. `nested/subcells.py` is the other end.
//!
//! A parent drives a subcell by requests that each return within moments: `start` a command, `wait` for the
//! next event, and reply to it. The supervisor never calls back into a parent, so its stack grows only with
//! the nesting, and the parent's own clock and limits go on as during any other work.

mod crossing;
mod handover;
mod making;
mod turns;

use std::collections::BTreeMap;

use super::Cell;
use crate::ground::value::{Exception, Value};

/// The loan that every cell holds without being given it. Each subcell has a loan's id of its own.
const MAKER: u64 = 0;

#[derive(Default)]
pub(super) struct Subcells(BTreeMap<u64, turns::Subcell>);

impl Subcells {
    pub fn answers_to(&self, id: u64) -> bool {
        id == MAKER || self.0.contains_key(&id)
    }

    pub fn remove(&mut self, id: u64) {
        self.0.remove(&id);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

impl Cell {
    pub(super) fn serve_subcell(
        &mut self,
        id: u64,
        method: &str,
        args: Vec<Value>,
    ) -> Result<Value, Exception> {
        let (parent, mut args) = (self.tenant.clone(), args.into_iter());
        let (first, second) = (args.next().unwrap_or_default(), args.next().unwrap_or_default());
        if matches!(method, "lists" | "make" | "start") {
            parent.count_host_call().map_err(|refusal| Exception::new("RuntimeError", refusal))?;
        }
        let answer = match (self.subcells.0.get_mut(&id), method) {
            (None, "lists") => making::classic_lists(self.policy()),
            (None, "make") => {
                let (cell, id) = (self.make_subcell(&first, second)?, parent.loans.reserve());
                self.subcells.0.insert(id, turns::Subcell::new(cell));
                Ok(id.into())
            }
            (Some(subcell), "start") => subcell.start(&first, second),
            (Some(subcell), "wait") => subcell.wait(&parent),
            (Some(subcell), "return") => subcell.reply(Ok(first)),
            (Some(subcell), "raise") => subcell.reply(Err(first)),
            (Some(subcell), "decide") => subcell.decide(&parent, &first, second),
            (Some(subcell), "close") => Ok(subcell.close()),
            _ => Err(out_of_turn()),
        };
        if self.subcells.0.get(&id).is_some_and(turns::Subcell::has_ended) {
            self.subcells.remove(id);
        }
        answer
    }
}

fn out_of_turn() -> Exception {
    Exception::new("RuntimeError", "the subcell cannot take that request now")
}

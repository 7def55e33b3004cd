//! Calls that a cell awaits, which the host finishes in its own time.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use super::{Exception, Value};
use crate::ground::descriptors::Bell;
use crate::ground::threads::lock;

/// How many calls of one cell the host has in hand at a time. More wait in the cell.
const MAX_CALLS: usize = 256;

/// The cell's own number for a call.
pub(crate) type Ticket = i64;
type Callback = Box<dyn FnOnce() + Send>;

/// The result that a method owes a cell, from [`Call::later`](super::Call::later).
///
/// Dropping it unsent raises `RuntimeError` in the cell.
pub struct Reply {
    slot: Arc<Mutex<Slot>>,
    bell: Arc<Bell>,
}

#[derive(Default)]
struct Slot {
    result: Option<Result<Value, Exception>>,
    has_ended: bool,
    is_given_up: bool,
    on_cancel: Option<Callback>,
}

impl Reply {
    pub fn send(self, result: Result<Value, Exception>) {
        let _unused = lock(&self.slot).result.replace(result);
    }

    /// Calls `callback` if the cell cancels the call or ends before the result is sent.
    pub fn on_cancel(&self, callback: impl FnOnce() + Send + 'static) {
        let _replaced = lock(&self.slot).on_cancel.replace(Box::new(callback));
        if lock(&self.slot).is_given_up {
            give_up(&self.slot);
        }
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        let mut slot = lock(&self.slot);
        slot.has_ended = true;
        let _unused = slot.on_cancel.take();
        drop(slot);
        self.bell.ring();
    }
}

fn give_up(slot: &Mutex<Slot>) {
    let mut slot = lock(slot);
    slot.is_given_up = true;
    let callback = slot.on_cancel.take();
    drop(slot);
    callback.into_iter().for_each(|callback| _ = catch_unwind(AssertUnwindSafe(callback)));
}

struct Entry {
    slot: Arc<Mutex<Slot>>,
    weight: u64,
    /// Whether it began in the host's current call into the cell.
    is_recent: bool,
    is_announced: bool,
}

/// One cell's awaited calls. Each keeps its place until the host has ended it and the cell has taken or cancelled it.
#[derive(Default)]
pub(crate) struct Awaited {
    entries: BTreeMap<Ticket, Entry>,
    bell: Option<Arc<Bell>>,
}

impl Awaited {
    /// `None` if there is no room for it now. `budget` bounds the weight of the arguments of all calls together.
    pub fn start(&mut self, ticket: Ticket, weight: u64, budget: u64) -> io::Result<Option<Reply>> {
        let held: u64 = self.entries.values().map(|entry| entry.weight).sum();
        let is_full = self.entries.len() >= MAX_CALLS || held > 0 && held + weight > budget;
        if is_full || self.entries.contains_key(&ticket) {
            return Ok(None);
        }
        let bell = match &self.bell {
            Some(bell) => bell.clone(),
            None => self.bell.insert(Arc::new(Bell::new()?)).clone(),
        };
        let slot = Arc::<Mutex<Slot>>::default();
        self.entries
            .insert(ticket, Entry { slot: slot.clone(), weight, is_recent: true, is_announced: false });
        Ok(Some(Reply { slot, bell }))
    }

    /// Readable when a call has ended.
    pub fn bell(&self) -> Option<BorrowedFd<'_>> {
        self.bell.as_ref().filter(|_| !self.entries.is_empty()).map(|bell| bell.as_fd())
    }

    /// The calls that have ended since the last time.
    pub fn take_news(&mut self) -> Vec<Ticket> {
        let mut news = Vec::new();
        if let Some(bell) = self.bell.as_ref().filter(|_| !self.entries.is_empty()) {
            bell.take::<MAX_CALLS>();
        }
        self.entries.retain(|ticket, entry| {
            let slot = lock(&entry.slot);
            if slot.has_ended && !std::mem::replace(&mut entry.is_announced, true) {
                news.push(*ticket);
            }
            !(slot.has_ended && slot.is_given_up)
        });
        news
    }

    /// The result, or `None` for a call that has not ended and is hereby cancelled.
    pub fn take(&mut self, ticket: Ticket) -> Option<Result<Value, Exception>> {
        let slot = self.entries.get(&ticket)?.slot.clone();
        if !lock(&slot).has_ended {
            give_up(&slot);
            return None;
        }
        self.entries.remove(&ticket);
        let result = lock(&slot).result.take();
        result.or_else(|| Some(Err(Exception::new("RuntimeError", "the host gave this call no result"))))
    }

    pub fn start_call(&mut self) {
        self.entries.values_mut().for_each(|entry| entry.is_recent = false);
    }

    /// Whether the host is at work for its current call into the cell, which is no time of the cell's.
    pub fn is_running(&self) -> bool {
        let is_running = |slot: &Slot| !slot.has_ended && !slot.is_given_up;
        self.entries.values().any(|entry| entry.is_recent && is_running(&lock(&entry.slot)))
    }

    /// Their places come free as the host ends them.
    pub fn cancel_all(&mut self) {
        self.entries.values().for_each(|entry| give_up(&entry.slot));
    }
}

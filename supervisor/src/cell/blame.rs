//! Keeps what the host has done to a call from being put down to the code in the cell.

use super::{Cell, Doubts};
use crate::ground::error::Error;
use crate::ground::host_limits::HostLimit;
use crate::ground::outcome::{Outcome, Status};
use crate::ground::policy::Limit;
use crate::ground::value::{Exception, Value};

impl Cell {
    /// For the end of a call, before the cell's processes are killed.
    pub(super) fn note_doubts(&self) {
        Doubts {
            was_disturbed: self.tenant.take_unexplained_death(),
            was_crowded: self.clock.was_crowded(&self.tenant),
            has_effects: self.tenant.has_effects(),
        }
        .note();
    }

    /// The outcome for an error that a hard limit of the host's gives before the policy's does. It is noted as the
    /// host's trouble, so only a lasting cell's caller sees that outcome.
    pub(super) fn blame_host_limit(&self, answer: &Result<Value, Error>) -> Option<Outcome> {
        let below = |limit| HostLimit::below(limit, &self.limits());
        let (host, mut error) = match answer {
            Err(Error::Python(error)) if error.exit_code.is_none() => {
                (below(self.resource_behind(error)?)?, (**error).clone())
            }
            Err(Error::Limit(Limit::Memory)) if self.streams.ran_out_of_memory => {
                (below(Limit::Memory)?, Exception::new("MemoryError", ""))
            }
            _ => return None,
        };
        self.tenant.note_trouble(host.trouble());
        error.message =
            if error.message.is_empty() { host.to_string() } else { format!("{}: {host}", error.message) };
        error.traceback = match error.traceback.as_str() {
            "" => format!("{error}\n"),
            traceback => format!("{traceback}Note that {host}.\n"),
        };
        Some(Outcome { status: Status::Error, exit_code: 1, error: Some(error), ..Outcome::default() })
    }

    fn resource_behind(&self, error: &Exception) -> Option<Limit> {
        let lacks_address_space = error.message.starts_with(&format!("[Errno {}]", libc::ENOMEM))
            || ["can't start new thread", "failed to map segment"]
                .iter()
                .any(|words| error.message.contains(words));
        match self.limit_behind(error) {
            // The supervisor has refused something itself.
            limit if limit.is_some() && limit == self.tenant.reached() => None,
            Some(limit) => Some(limit),
            None => lacks_address_space.then_some(Limit::Memory),
        }
    }
}

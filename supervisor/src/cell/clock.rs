//! The time of a call as `wall` counts it, without what the host has taken from the cell.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::tenant::{Tenant, Waits};

/// How often a running cell's time, memory and disk are looked at.
pub(super) const TICK: Duration = Duration::from_millis(10);
/// The clock is read at each tick. Whatever lies past this much between two readings, the supervisor was stopped for.
const LONGEST_STEP: Duration = Duration::from_millis(100);
/// How often the waits are added up. A thread that ends takes its count with it.
const LOOK: Duration = Duration::from_millis(50);
/// A pause of this length may have tripped a program's own timers.
const LONG_PAUSE: Duration = Duration::from_secs(1);

thread_local! {
    static IS_IN_DOUBT: Cell<bool> = const { Cell::new(false) };
}

/// Whether a pause may have changed the result of a call that this thread has made since it last asked.
pub(crate) fn take_doubt() -> bool {
    IS_IN_DOUBT.take()
}

/// It runs only while the host waits for the cell.
pub(super) struct Clock {
    /// With the waits, and without pauses.
    pub used: Duration,
    paused: Duration,
    waits: Waits,
    next_look: Duration,
    read_at: Instant,
    in_hooks: Duration,
    pub next_tick: Instant,
}

impl Clock {
    /// `in_hooks`, here and below, is the cell's time in hooks since it was made.
    pub fn new(in_hooks: Duration) -> Self {
        let (read_at, (used, paused, waits)) = (Instant::now(), Default::default());
        Self { used, paused, waits, next_look: LOOK, read_at, in_hooks, next_tick: read_at + TICK }
    }

    pub fn advance(&mut self, in_hooks: Duration) -> Instant {
        let now = Instant::now();
        let step = (now - self.read_at).saturating_sub(in_hooks.saturating_sub(self.in_hooks));
        self.used += step.min(LONGEST_STEP);
        self.paused += step.saturating_sub(LONGEST_STEP);
        (self.read_at, self.in_hooks) = (now, in_hooks);
        now
    }

    /// Leaves out the time since the last reading, in which it was the host's turn.
    pub fn skip(&mut self) {
        (self.read_at, self.waits.has_needed_caller) = (Instant::now(), true);
    }

    pub fn is_past(&mut self, wall: Duration, tenant: &Tenant) -> bool {
        if self.used >= self.next_look || self.used > wall + self.waits.total {
            self.waits.look(tenant, self.used);
            self.next_look = self.used + LOOK;
        }
        self.used > wall + self.waits.total && !self.waits.is_unfinished
    }

    /// A cell runs on while its supervisor is stopped, and nothing tells how much of the pause it has used.
    pub fn weigh_pauses(&self, tenant: &Tenant) {
        let allowed = tenant.limits().wall + self.waits.total;
        if self.paused >= LONG_PAUSE || (self.used..self.used + self.paused).contains(&allowed) {
            IS_IN_DOUBT.set(true);
        }
    }
}

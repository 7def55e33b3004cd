//! The time of a call as `wall` counts it, without what the host has taken from the cell.

use std::time::{Duration, Instant};

use super::Doubts;
use super::interrupting::Stall;
use crate::ground::policy::Limit;
use crate::tenant::{Fate, GRACE, Tenant, Waits};

/// How often a running cell's time, memory and disk are looked at.
pub(super) const TICK: Duration = Duration::from_millis(10);
/// The clock is read at each tick. Whatever lies past this much between two readings, the supervisor was stopped for.
const LONGEST_STEP: Duration = Duration::from_millis(100);
/// How often the waits are added up. A thread that ends takes its count with it.
const LOOK: Duration = Duration::from_millis(50);
/// A pipe that holds this many bytes may have had no room for the cell's next write.
const FULL_PIPE: u64 = 32 << 10;

/// It runs only while the host waits for the cell.
pub(super) struct Clock {
    /// With the waits, and without pauses.
    pub used: Duration,
    paused: Duration,
    /// Whether a pause was more than a wait for a core. Any such pause may have tripped a program's own timers.
    was_stopped: bool,
    waits: Waits,
    next_look: Duration,
    read_at: Instant,
    in_hooks: Duration,
    pub next_tick: Instant,
    /// Once the call has been interrupted, this takes the place of `wall`.
    pub grace_ends: Option<Duration>,
    pub stall: Stall,
}

impl Clock {
    /// `in_hooks`, here and below, is the cell's time in hooks since it was made.
    pub fn new(in_hooks: Duration) -> Self {
        let (read_at, (used, paused, waits)) = (Instant::now(), Default::default());
        Self {
            used,
            paused,
            was_stopped: false,
            waits,
            next_look: LOOK,
            read_at,
            in_hooks,
            next_tick: read_at + TICK,
            grace_ends: None,
            stall: Stall::default(),
        }
    }

    pub fn advance(&mut self, in_hooks: Duration) -> Instant {
        let now = Instant::now();
        let step = (now - self.read_at).saturating_sub(in_hooks.saturating_sub(self.in_hooks));
        self.used += step.min(LONGEST_STEP);
        self.paused += step.saturating_sub(LONGEST_STEP);
        self.was_stopped |= step > LONGEST_STEP && step > LONGEST_STEP + self.waits.of_caller_since_look();
        (self.read_at, self.in_hooks) = (now, in_hooks);
        now
    }

    /// Leaves out the time since the last reading, in which it was the host's turn.
    pub fn skip(&mut self) {
        (self.read_at, self.waits.has_needed_caller) = (Instant::now(), true);
    }

    /// A cell that has filled a pipe has waited for this thread to empty it.
    pub fn note_output(&mut self, bytes: u64) {
        self.waits.has_needed_caller |= bytes >= FULL_PIPE;
    }

    /// Whether the cell has been ended for `wall`, and may have lost the time in waits that nothing counts.
    pub fn was_crowded(&self, tenant: &Tenant) -> bool {
        matches!(tenant.fate(), Some(Fate::Limit(Limit::Wall)))
            && self.waits.may_explain(tenant.limits().wall)
    }

    pub fn is_past(&mut self, wall: Duration, tenant: &Tenant) -> bool {
        if self.used >= self.next_look || self.used > wall + self.waits.total {
            self.waits.look(tenant, self.used);
            self.next_look = self.used + LOOK;
        }
        self.used > wall + self.waits.total && !self.waits.is_unfinished
    }

    pub fn start_grace(&mut self) {
        self.grace_ends.get_or_insert(self.used.saturating_sub(self.waits.total) + GRACE);
    }

    pub fn grace_left(&self) -> Duration {
        self.grace_ends.map_or(GRACE, |ends| (ends + self.waits.total).saturating_sub(self.used))
    }

    /// A cell runs on while its supervisor is stopped, and nothing tells how much of the pause it has used.
    pub fn weigh_pauses(&self, tenant: &Tenant) {
        let allowed = tenant.limits().wall + self.waits.total;
        let was_disturbed = self.was_stopped || (self.used..self.used + self.paused).contains(&allowed);
        Doubts { was_disturbed, ..Doubts::default() }.note();
    }
}

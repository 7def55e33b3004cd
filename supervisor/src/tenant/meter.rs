//! What the current call has spent.

use std::time::{Duration, Instant};

use super::overruns::Overruns;
use crate::ground::policy::{Limit, Limits};

#[derive(Debug, Default)]
pub(super) struct Meter {
    pub limits: Limits,
    /// The cell's CPU time when the call began, and when the limits were last checked.
    cpu_at_start: Duration,
    pub cpu_at_check: Duration,
    /// Its CPU time when its memory was last measured, and how far that was from the limit.
    pub cpu_at_memory: Duration,
    pub spare_memory: u64,
    /// What that measure found, without the template's share.
    pub memory: u64,
    pub is_blind: bool,
    /// The CPU time of the last call that has finished.
    pub last_call: Duration,
    /// The supervisor's own CPU time for the cell's requests.
    pub charged: Duration,
    /// Whether one of its requests has been slow on the gate's shared thread, and whether one has stopped it.
    pub is_costly: bool,
    pub has_blocked: bool,
    host_calls: u64,
    /// How many threads and processes it has started in this call.
    pub clones: u64,
    /// The bytes that it and its subcells have sent and received, and the connections that they have now.
    pub network: u64,
    pub connections: u32,
    pub reached: Option<Limit>,
    pub overruns: Overruns,
    pub is_in_call: bool,
    in_hooks: Duration,
    hook_began: Option<Instant>,
    /// A cell and its subcells can be in hooks at once.
    open_hooks: u32,
}

impl Meter {
    pub fn new(limits: Limits) -> Self {
        Self { limits, spare_memory: limits.memory, ..Self::default() }
    }

    pub fn start_call(&mut self, cpu: Duration) {
        (self.cpu_at_start, self.charged, self.host_calls, self.reached) = (cpu, Duration::ZERO, 0, None);
        (self.is_costly, self.has_blocked, self.is_in_call, self.network) = (false, false, true, 0);
        self.clones = 0;
    }

    /// Says whether it has passed `cpu`. What threads do between calls has an allowance of its own.
    pub fn finish_call(&mut self, cpu: Duration) -> bool {
        let spent = self.spent(cpu);
        if std::mem::take(&mut self.is_in_call) {
            (self.last_call, self.cpu_at_start, self.charged) = (spent, cpu, Duration::ZERO);
        }
        spent > self.limits.cpu
    }

    /// Between calls: lets the cell use this much more, from its present CPU time on.
    pub fn allow_from(&mut self, cpu: Duration, more: Duration) {
        (self.cpu_at_start, self.charged) = (cpu, self.limits.cpu.saturating_sub(more));
    }

    pub fn spent(&self, cpu: Duration) -> Duration {
        cpu.saturating_sub(self.cpu_at_start) + self.charged
    }

    pub fn network_left(&self) -> u64 {
        self.limits.network.saturating_sub(self.network)
    }

    /// Says whether the call is within `host_calls`.
    pub fn count_host_call(&mut self) -> bool {
        self.host_calls += 1;
        self.host_calls <= self.limits.host_calls
    }

    pub fn enter_hook(&mut self) {
        self.open_hooks += 1;
        self.hook_began.get_or_insert_with(Instant::now);
    }

    pub fn leave_hook(&mut self) {
        self.open_hooks -= 1;
        if self.open_hooks == 0 {
            self.in_hooks = self.time_in_hooks();
            self.hook_began = None;
        }
    }

    pub fn is_in_hook(&self) -> bool {
        self.hook_began.is_some()
    }

    /// Since the cell was made. It does not count against `wall`.
    pub fn time_in_hooks(&self) -> Duration {
        self.in_hooks + self.hook_began.map_or(Duration::ZERO, |began| began.elapsed())
    }
}

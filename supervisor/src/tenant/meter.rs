//! What the current call has spent.

use std::time::{Duration, Instant};

use crate::{Limit, Limits};

#[derive(Debug)]
pub(crate) struct Meter {
    pub limits: Limits,
    /// The cell's CPU time when the call began, and when the limits were last checked.
    pub cpu_at_start: Duration,
    pub cpu_at_check: Duration,
    /// Its CPU time when its memory was last measured, and how far that was from the limit.
    pub cpu_at_memory: Duration,
    pub spare_memory: u64,
    pub is_blind: bool,
    /// The CPU time of the last call that has finished.
    pub last_call: Duration,
    /// The supervisor's own CPU time for the cell's requests.
    pub charged: Duration,
    /// Whether one of those requests has held up the other cells in this call.
    pub is_costly: bool,
    pub host_calls: u64,
    /// A limit that has made a system call fail, and is to blame if the error goes uncaught.
    pub reached: Option<Limit>,
    is_in_call: bool,
    in_hooks: Duration,
    hook_began: Option<Instant>,
    /// A cell and its subcells can be in hooks at once.
    open_hooks: u32,
}

impl Meter {
    pub fn new(limits: Limits) -> Self {
        let zero = Duration::ZERO;
        Self {
            limits,
            cpu_at_start: zero,
            cpu_at_check: zero,
            cpu_at_memory: zero,
            spare_memory: limits.memory,
            is_blind: false,
            last_call: zero,
            charged: zero,
            is_costly: false,
            host_calls: 0,
            reached: None,
            is_in_call: false,
            in_hooks: zero,
            hook_began: None,
            open_hooks: 0,
        }
    }

    pub fn start_call(&mut self, cpu: Duration) {
        (self.cpu_at_start, self.charged, self.host_calls, self.reached) = (cpu, Duration::ZERO, 0, None);
        (self.is_costly, self.is_in_call) = (false, true);
    }

    /// Says whether it has passed `cpu`. What threads do between calls has an allowance of its own.
    pub fn finish_call(&mut self, cpu: Duration) -> bool {
        let spent = self.spent(cpu);
        if std::mem::take(&mut self.is_in_call) {
            (self.last_call, self.cpu_at_start, self.charged) = (spent, cpu, Duration::ZERO);
        }
        spent > self.limits.cpu
    }

    pub fn lower_limits(&mut self, limits: Limits) {
        (self.limits, self.spare_memory) = (limits, 0);
    }

    pub fn spent(&self, cpu: Duration) -> Duration {
        cpu.saturating_sub(self.cpu_at_start) + self.charged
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

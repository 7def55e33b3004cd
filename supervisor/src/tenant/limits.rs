//! Holds a cell to its limits, call by call.

use std::collections::HashSet;
use std::io;
use std::sync::Weak;
use std::time::{Duration, Instant};

use nix::unistd::Pid;

use super::{Fate, Tenant, procfs};
use crate::ground::error::Trouble;
use crate::ground::outcome::Usage;
use crate::ground::policy::{Limit, Limits};
use crate::ground::threads::lock;
use crate::reach::tree::{Holders, Writes};

const MAX_BLINDNESS: Duration = Duration::from_millis(500);
/// No processor fills fresh pages faster than this, in bytes for each nanosecond.
const FILL_RATE: u128 = 64;
/// How long a new shared mapping waits for the one before it to show.
const MAPPING_GRACE: Duration = Duration::from_millis(40);

impl Tenant {
    pub fn limits(&self) -> Limits {
        lock(&self.meter).limits
    }

    pub fn lower_limits(&self, limits: Limits) {
        self.private.ledger().set_limits(&limits);
        let mut meter = lock(&self.meter);
        (meter.limits, meter.spare_memory) = (limits, 0);
    }

    /// A limit that has refused something in this call, and is to blame if the error goes uncaught.
    pub fn reached(&self) -> Option<Limit> {
        lock(&self.meter).reached
    }

    pub fn note_reached(&self, limit: Limit) {
        lock(&self.meter).reached = Some(limit);
    }

    /// Whether one of the cell's requests has held up the other cells in this call. While there are none, a slow
    /// one is forgiven.
    pub fn is_costly(&self, is_alone: bool) -> bool {
        let meter = lock(&self.meter);
        (meter.has_blocked || meter.is_costly && !is_alone) && !self.is_template()
    }

    pub fn note_blocked(&self) {
        lock(&self.meter).has_blocked = true;
    }

    pub fn note_costly(&self) {
        lock(&self.meter).is_costly = true;
    }

    pub fn measured_memory(&self) -> u64 {
        lock(&self.meter).memory
    }

    pub fn time_in_hooks(&self) -> Duration {
        lock(&self.meter).time_in_hooks()
    }

    pub fn start_call(&self) {
        let cpu = self.cpu();
        lock(&self.meter).start_call(cpu);
        self.mark_processes();
        self.watch_writes();
    }

    /// Of the last call, or for a callback of the call so far.
    pub fn usage(&self, wall: Duration, is_callback: bool) -> Usage {
        let cpu_now = is_callback.then(|| self.cpu());
        let peak_memory_bytes = lock(&self.memory).peak;
        let meter = lock(&self.meter);
        let cpu = cpu_now.map_or(meter.last_call, |cpu| meter.spent(cpu));
        let [cpu_ms, wall_ms] = [cpu, wall].map(|time| time.as_micros() as f64 / 1e3);
        Usage { cpu_ms, wall_ms, peak_memory_bytes }
    }

    /// Makes sure that a call which has passed a limit is the one to report it.
    pub fn finish_call(&self) {
        self.catch_up_network();
        let cpu = self.cpu();
        let mut meter = lock(&self.meter);
        let may_have_filled = cpu.saturating_sub(meter.cpu_at_memory).as_nanos() * FILL_RATE;
        let is_in_doubt = may_have_filled >= u128::from(meter.spare_memory);
        let is_late = meter.finish_call(cpu);
        drop(meter);
        self.check_disk();
        if is_in_doubt {
            self.check_memory(cpu);
        }
        if is_late {
            self.pass(Limit::Cpu);
        }
    }

    /// For a cell that has been reaped, whose clocks can no longer be read.
    pub fn finish_last_call(&self) {
        let cpu = lock(&self.census).last_cpu();
        let cpu = cpu + self.cpu_of_subcells();
        let is_late = lock(&self.meter).finish_call(cpu);
        self.check_disk();
        if is_late {
            self.end(Fate::Limit(Limit::Cpu));
        }
    }

    /// Acts on each limit that the cell is past, and says whether it needs watching closely. An idle cell costs one
    /// look at its clocks.
    pub fn check_limits(&self) -> bool {
        self.stop_spare();
        self.bury_spares(Duration::ZERO);
        let cpu = self.cpu();
        let mut meter = lock(&self.meter);
        let (has_run, is_late) =
            (meter.is_blind || cpu != meter.cpu_at_check, meter.spent(cpu) > meter.limits.cpu);
        meter.cpu_at_check = cpu;
        drop(meter);
        if self.is_orphan() {
            self.end(Fate::Stopped);
        } else if has_run || is_late {
            self.check_disk();
            self.check_memory(cpu);
            self.bury_orphans();
        }
        self.judge_cpu(cpu);
        // A child that vanishes is charged for the time since the last look.
        let census = lock(&self.census);
        has_run || census.has_forked && census.may_reap_itself
    }

    pub fn check_disk(&self) {
        // This comes first, as the ledger may be about to free a deleted file.
        self.check_hosts_room();
        let of_subcells = self.disk_of_subcells();
        if self.private.ledger().is_passed_with(of_subcells) {
            self.end(Fate::Limit(Limit::Disk));
        }
    }

    fn check_memory(&self, cpu: Duration) {
        let measure = |is_exact| {
            let limit = self.memory_limit().saturating_sub(self.memory_of_subcells(is_exact));
            (self.memory_used(limit), limit)
        };
        let (used, limit) = match measure(false) {
            (used, limit) if used > limit && self.has_had_subcells() => measure(true),
            measured => measured,
        };
        let blind = lock(&self.memory).blind.clone();
        // With a borrower the measure can be too low, so the next call takes another.
        let spare = if self.may_have_borrower() { 0 } else { limit.saturating_sub(used) };
        let mut meter = lock(&self.meter);
        (meter.cpu_at_memory, meter.spare_memory, meter.is_blind) = (cpu, spare, blind.is_some());
        meter.memory = (meter.limits.memory + used).saturating_sub(limit);
        drop(meter);
        if used > limit {
            self.pass_memory(|| matches!(measure(true), (used, limit) if used <= limit));
        } else if let Some((_, why)) = blind.filter(|(since, _)| since.elapsed() > MAX_BLINDNESS) {
            // The host has used up its descriptors, and `/proc` cannot be read.
            self.end(Fate::Host(Trouble::new("measure a cell's memory", io::Error::other(why))));
        }
    }

    /// Whether a copy of the cell is within `memory`, with this much of its own and all the shared mappings.
    pub fn could_hold(&self, own: u64) -> bool {
        let limit = self.memory_limit();
        own + lock(&self.memory).mappings.total() <= limit
    }

    pub(super) fn memory_limit(&self) -> u64 {
        self.limits().memory + self.terms.inherited_memory.get().unwrap_or(&0)
    }

    /// Of the processes that the last look found. It may be too high, but not if it is past `limit`.
    pub(super) fn memory_used(&self, limit: u64) -> u64 {
        let mut census = lock(&self.census);
        let (processes, is_incomplete) = (census.owners_of_memory(), census.is_incomplete());
        drop(census);
        let in_files = self.private.ledger().bytes_in_memory(false);
        let (room, is_doubled) = (limit.saturating_sub(in_files), self.may_have_borrower());
        let mut memory = lock(&self.memory);
        let peak = memory.peak;
        let own = if is_doubled {
            let twice = memory.measure(self.pid(), &processes, is_incomplete, room.saturating_mul(2));
            memory.peak = peak;
            twice / 2
        } else {
            memory.measure(self.pid(), &processes, is_incomplete, room)
        };
        drop(memory);
        own + if own + in_files > limit { self.private.ledger().bytes_in_memory(true) } else { in_files }
    }

    /// Counts a shared anonymous mapping in full, if it fits.
    pub fn map_shared(&self, caller: Pid, size: u64) -> bool {
        let (Some(room), began) = (self.memory_limit().checked_sub(size), Instant::now()) else {
            return false;
        };
        lock(&self.memory).mappings.hear_from(caller);
        loop {
            lock(&self.census).cpu();
            // With no room to spare, those that are gone are looked for.
            let is_full = lock(&self.memory).mappings.is_full();
            let fits = self.memory_used(if is_full { 0 } else { room }) <= room;
            let mut memory = lock(&self.memory);
            let mappings = &mut memory.mappings;
            if !mappings.is_waiting() || began.elapsed() > MAPPING_GRACE {
                return (fits && !mappings.is_full()).then(|| mappings.expect(caller, size)).is_some();
            }
            drop(memory);
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Holders for Weak<Tenant> {
    fn writes(&self) -> Option<Writes> {
        // Another process that had the cell's files could take its count with it.
        let tenant = self.upgrade().filter(|tenant| !tenant.has_ever_forked() && !tenant.has_had_subcells());
        procfs::writes(tenant?.pid())
    }

    fn inodes(&self) -> Option<HashSet<u64>> {
        let (tenant, mut threads) = (self.upgrade()?, Vec::new());
        for cell in tenant.descendants().iter().chain([&tenant]) {
            let mut census = lock(&cell.census);
            census.cpu();
            let processes = (!census.is_incomplete()).then(|| census.ids())?;
            drop(census);
            threads.extend(processes.into_iter().filter_map(procfs::memory_status).map(|(thread, _)| thread));
        }
        threads.extend(tenant.spare());
        procfs::in_all(&threads, procfs::held_inodes).filter(|_| procfs::outage().is_none())
    }
}

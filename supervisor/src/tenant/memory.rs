//! The memory that a cell's processes hold.

use std::collections::HashMap;
use std::time::Instant;

use nix::unistd::Pid;

use super::mappings::Mappings;
use super::procfs::{self, Fields, Stat};

/// Memory that is a process's own. Pages of files are the host's cache, and `disk` bounds those it writes.
pub(crate) const OWN_MEMORY: [&str; 3] = ["RssAnon", "VmSwap", "VmPTE"];

#[derive(Debug, Default)]
pub(super) struct Memory {
    pub mappings: Mappings,
    walked: Option<Walk>,
    pub peak: u64,
    /// Since when, and why, it could not be read.
    pub blind: Option<(Instant, String)>,
}

/// A living process.
struct Sample {
    process: Pid,
    /// One that shows the process's memory.
    thread: Pid,
    status: Fields,
}

/// What the last walk of the page tables found, with each process's plain size and page faults before it.
#[derive(Debug)]
struct Walk {
    total: u64,
    before: HashMap<Pid, (u64, u64)>,
}

impl Memory {
    /// Exact once it is past `limit`. Until then, what processes share and what they have unmapped may count too.
    pub fn measure(&mut self, group: Pid, processes: &[Pid], is_incomplete: bool, limit: u64) -> u64 {
        let samples = self.sample(processes);
        let mut own = samples.iter().map(Sample::size).sum::<u64>();
        if own + self.mappings.total() > limit || self.mappings.is_waiting() {
            let threads: Vec<Pid> = samples.iter().map(|sample| sample.thread).collect();
            self.mappings.update(group, &threads, is_incomplete);
        }
        let (mapped, largest) = (self.mappings.total(), samples.iter().map(Sample::size).max().unwrap_or(0));
        let mut known = largest;
        if own + mapped > limit && samples.len() > 1 {
            own = self.counted_once(&samples, limit.saturating_sub(mapped)).max(largest);
            known = self.walked.as_ref().map_or(own, |walk| walk.total.max(largest));
        } else if samples.len() > 1 {
            known = own;
        }
        let highest = samples.iter().map(|sample| sample.status.bytes(&["VmHWM"])).max().unwrap_or(0);
        self.peak = self.peak.max(highest).max(known);
        own + mapped
    }

    fn sample(&mut self, processes: &[Pid]) -> Vec<Sample> {
        let read = |&process: &Pid| {
            procfs::memory_status(process).map(|(thread, status)| Sample { process, thread, status })
        };
        let samples: Vec<Sample> = processes.iter().filter_map(read).collect();
        let outage = (samples.len() < processes.len()).then(procfs::outage).flatten();
        self.blind = outage.map(|why| self.blind.take().unwrap_or_else(|| (Instant::now(), why.to_string())));
        samples
    }

    /// With each page that processes share counted once. A walk is slow, so it waits until `limit` is in doubt.
    fn counted_once(&mut self, samples: &[Sample], limit: u64) -> u64 {
        let marks = |sample: &Sample| {
            let faults = Stat::of_process(sample.process).map_or(0, |stat| stat.faults);
            (sample.process, (sample.size(), faults))
        };
        let now: HashMap<Pid, (u64, u64)> = samples.iter().map(marks).collect();
        if let Some(most) = self.walked.as_ref().map(|walk| walk.most(&now)).filter(|most| *most <= limit) {
            return most;
        }
        let mut shares: Vec<u64> = samples.iter().map(Sample::share).collect();
        // When a process ends, the shares of those that are read later grow. It is missing from a second pass.
        if shares.iter().sum::<u64>() > limit {
            shares.iter_mut().zip(samples).for_each(|(share, sample)| *share = sample.share().min(*share));
        }
        self.walked.insert(Walk { total: shares.iter().sum(), before: now }).total
    }
}

impl Sample {
    fn size(&self) -> u64 {
        self.status.bytes(&OWN_MEMORY)
    }

    fn share(&self) -> u64 {
        let rollup = Fields::read(self.thread, "smaps_rollup");
        rollup.map_or(0, |rollup| rollup.bytes(&["Pss_Anon", "SwapPss"]) + self.status.bytes(&["VmPTE"]))
    }
}

impl Walk {
    /// The total grows only with a process's size, or by a page that is copied at a fault.
    fn most(&self, now: &HashMap<Pid, (u64, u64)>) -> u64 {
        let growth = |(process, (size, faults)): (&Pid, &(u64, u64))| {
            let (size_before, faults_before) = self.before.get(process).copied().unwrap_or_default();
            size.saturating_sub(size_before) + faults.saturating_sub(faults_before) * procfs::page_size()
        };
        // A process that ended during the walk took its share out of the total.
        match self.before.keys().all(|process| now.contains_key(process)) {
            true => self.total + now.iter().map(growth).sum::<u64>(),
            false => u64::MAX,
        }
    }
}

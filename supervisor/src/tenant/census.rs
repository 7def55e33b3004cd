//! A cell's processes and threads, and the time and memory that they have used.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::unistd::{Pid, getpgid};

use super::procfs::{self, Activity, Fields};
use crate::tree::HOME;

/// Memory that is a process's own. Pages of files are the host's cache, and `disk` bounds those it writes.
pub(crate) const OWN_MEMORY: [&str; 3] = ["RssAnon", "VmSwap", "VmPTE"];
const MAX_SHARED_MAPPINGS: usize = 4096;

#[derive(Debug)]
pub(crate) struct Census {
    leader: Pid,
    members: HashMap<Pid, Member>,
    departed_cpu: Duration,
    /// The kernel's count for the leader's reaped descendants. It has those that died between two looks.
    reaped_cpu: Duration,
    /// Whether there may be a process besides the leader. Only then is `/proc` searched.
    pub has_forked: bool,
    pub has_ever_forked: bool,
    /// Clones that were let through and may not have finished, so that their children cannot be counted yet.
    pending: Vec<Pending>,
    /// The working folder of the last process that forked.
    inherited: PathBuf,
    /// The sizes of shared anonymous mappings, whose pages can outlive every trace in a process's status.
    shared: Vec<u64>,
    pub peak_memory: u64,
    /// Since when, and why, its memory could not be read.
    pub blind: Option<(Instant, String)>,
}

#[derive(Debug)]
struct Member {
    cpu: Duration,
    folder: PathBuf,
}

#[derive(Debug)]
struct Pending {
    caller: Pid,
    is_process: bool,
    user_ticks: Option<u64>,
}

impl Pending {
    fn has_finished(&mut self, leader: Pid) -> bool {
        match procfs::activity(self.caller) {
            _ if getpgid(Some(self.caller)) != Ok(leader) => true,
            Some(Activity::Blocked(number, _)) => {
                !matches!(crate::jail::look_up(number as i32).0, Some("clone" | "fork"))
            }
            Some(Activity::Running) | None => procfs::user_ticks(self.caller)
                .is_some_and(|now| now >= *self.user_ticks.get_or_insert(now) + 2),
        }
    }
}

impl Census {
    pub fn new(leader: Pid) -> Self {
        Self {
            leader,
            members: HashMap::from([(leader, Member { cpu: Duration::ZERO, folder: HOME.into() })]),
            departed_cpu: Duration::ZERO,
            reaped_cpu: Duration::ZERO,
            has_forked: false,
            has_ever_forked: false,
            pending: Vec::new(),
            inherited: HOME.into(),
            shared: Vec::new(),
            peak_memory: 0,
            blind: None,
        }
    }

    /// For a forked cell.
    pub fn inherit(&mut self, original: &mut Self) {
        self.member(self.leader).folder.clone_from(&original.member(original.leader).folder);
        self.shared.clone_from(&original.shared);
    }

    fn member(&mut self, process: Pid) -> &mut Member {
        self.members
            .entry(process)
            .or_insert_with(|| Member { cpu: Duration::ZERO, folder: self.inherited.clone() })
    }

    /// The working folder of a thread's process.
    pub fn folder(&mut self, thread: Pid) -> &mut PathBuf {
        let process = self.has_forked.then(|| Fields::read(thread, "status")?.pid("Tgid")).flatten();
        &mut self.member(process.unwrap_or(self.leader)).folder
    }

    /// Keeps each process in its working folder when that is moved.
    pub fn follow_rename(&mut self, old: &Path, new: &Path) {
        for member in self.members.values_mut() {
            if let Ok(rest) = member.folder.strip_prefix(old) {
                let moved: PathBuf = new.components().chain(rest.components()).collect();
                if moved.as_os_str().len() < libc::PATH_MAX as usize {
                    member.folder = moved;
                }
            }
        }
    }

    fn drop_finished_clones(&mut self) {
        let leader = self.leader;
        self.pending.retain_mut(|pending| !pending.has_finished(leader));
    }

    fn refresh(&mut self) {
        if !self.has_forked {
            return;
        }
        self.drop_finished_clones();
        let mut alive: HashSet<Pid> = procfs::group(self.leader).into_iter().collect();
        // A search that ran out of descriptors must not lose a process.
        alive.extend(self.members.keys().filter(|pid| getpgid(Some(**pid)) == Ok(self.leader)));
        alive.insert(self.leader);
        let departed = self.members.extract_if(|pid, _| !alive.contains(pid));
        self.departed_cpu += departed.map(|(_, member)| member.cpu).sum();
        self.reaped_cpu = procfs::reaped_cpu(self.leader).unwrap_or(self.reaped_cpu);
        for process in alive {
            self.member(process);
        }
    }

    pub fn cpu(&mut self) -> Duration {
        self.refresh();
        for (process, member) in &mut self.members {
            member.cpu = member.cpu.max(procfs::cpu(*process).unwrap_or_default());
        }
        self.last_cpu()
    }

    pub fn last_cpu(&self) -> Duration {
        let seen = self.departed_cpu + self.members.values().map(|member| member.cpu).sum::<Duration>();
        seen.max(self.reaped_cpu + self.members.get(&self.leader).map_or(Duration::ZERO, |leader| leader.cpu))
    }

    /// Never too few. A thread that asks has finished its own last clone.
    pub fn processes(&mut self, asking: Option<Pid>) -> usize {
        self.pending.retain(|pending| Some(pending.caller) != asking);
        self.cpu();
        self.members.len() + self.pending.iter().filter(|pending| pending.is_process).count()
    }

    /// In all processes, and never too few.
    pub fn threads(&mut self, asking: Pid) -> usize {
        self.pending.retain(|pending| pending.caller != asking);
        self.drop_finished_clones();
        self.refresh();
        let count =
            |process: &Pid| Fields::read(*process, "status").and_then(|status| status.number("Threads"));
        let unknown = |process: &Pid| if getpgid(Some(*process)).is_ok() { u32::MAX.into() } else { 0 };
        self.members.keys().map(|p| count(p).unwrap_or_else(|| unknown(p)) as usize).sum::<usize>()
            + self.pending.len()
    }

    pub fn expect_child(&mut self, caller: Pid, is_process: bool) {
        if is_process {
            self.inherited = self.folder(caller).clone();
            (self.has_forked, self.has_ever_forked) = (true, true);
        }
        self.pending.retain(|pending| pending.caller != caller);
        self.pending.push(Pending { caller, is_process, user_ticks: None });
    }

    /// What all processes hold. Pages that they share are looked into only once the plain sum passes `limit`.
    pub fn memory(&mut self, limit: u64) -> u64 {
        let statuses: Vec<(Pid, Fields)> =
            self.members.keys().filter_map(|p| procfs::memory_status(*p)).collect();
        let outage = (statuses.len() < self.members.len()).then(procfs::outage).flatten();
        self.blind = outage.map(|why| self.blind.take().unwrap_or_else(|| (Instant::now(), why.to_string())));
        let sum = |names: &[&str]| statuses.iter().map(|(_, status)| status.bytes(names)).sum::<u64>();
        let peak = statuses.iter().map(|(_, status)| status.bytes(&["VmHWM"])).max().unwrap_or(0);
        let mut own = sum(&OWN_MEMORY);
        if own + self.shared.iter().sum::<u64>() > limit {
            self.forget_unmapped(&statuses);
            let share = |(thread, status): &(Pid, Fields)| match Fields::read(*thread, "smaps_rollup") {
                Some(rollup) => rollup.bytes(&["Pss_Anon", "SwapPss"]) + status.bytes(&["VmPTE"]),
                None => 0,
            };
            own = if statuses.len() > 1 { statuses.iter().map(share).sum() } else { own };
        }
        self.peak_memory = self.peak_memory.max(peak).max(own);
        // Back to the cheap case once the last child has gone.
        self.has_forked &= self.members.len() > 1 || !self.pending.is_empty();
        own + self.shared.iter().sum::<u64>()
    }

    /// Which size belongs to which mapping is not known, so the largest ones stay on the books.
    fn forget_unmapped(&mut self, statuses: &[(Pid, Fields)]) {
        if self.shared.is_empty() {
            return;
        }
        let mapped: Option<Vec<HashSet<u64>>> =
            statuses.iter().map(|(t, _)| procfs::shared_memory(*t)).collect();
        let Some(mapped) = mapped else { return };
        // Each other thread could be in the middle of its own `mmap`.
        let threads: u64 = statuses.iter().filter_map(|(_, status)| status.number("Threads")).sum();
        let kept =
            mapped.into_iter().flatten().collect::<HashSet<u64>>().len() + threads.saturating_sub(1) as usize;
        self.shared.sort_unstable_by(|a, b| b.cmp(a));
        self.shared.truncate(kept);
    }

    /// Counts a shared anonymous mapping in full, if it fits.
    pub fn map_shared(&mut self, size: u64, limit: u64) -> bool {
        self.refresh();
        let room = if self.shared.len() >= MAX_SHARED_MAPPINGS { 0 } else { limit.saturating_sub(size) };
        let fits =
            size <= limit && self.memory(room) <= limit - size && self.shared.len() < MAX_SHARED_MAPPINGS;
        self.shared.extend(fits.then_some(size));
        fits
    }
}

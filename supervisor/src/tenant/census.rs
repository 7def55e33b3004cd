//! A cell's processes and threads, and the time that they have used.

use std::collections::HashMap;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_getcpuclockid, clock_gettime};
use nix::unistd::{Pid, getpgid};

use super::births::{Birth, Births, Heritage, Task};
use super::pending::Pending;
use super::procfs::{self, Fields, Stat};

/// Each dead process that nobody has waited for takes one of the host's ids, so past this many they count.
const MAX_ZOMBIES: usize = 256;
const CLONES: [&str; 3] = ["clone", "fork", "vfork"];

pub(super) static CORES: LazyLock<u32> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get) as u32);

#[derive(Debug)]
pub(super) struct Census {
    leader: Pid,
    members: HashMap<Pid, Member>,
    /// Whether there may be a process besides the leader.
    pub has_forked: bool,
    pub has_ever_forked: bool,
    /// Whether a process has gone that neither exited nor was killed by the cell.
    pub has_lost_process: bool,
    /// Whether one of those had got no signal from the cell at all. Only its parent can learn how it died.
    pub has_unexplained_death: bool,
    /// With whether each makes a process.
    pending: Vec<(Pending, bool)>,
    /// Only for these is `/proc` searched.
    unfound: Births,
    /// What processes that have gone had used when they were last seen.
    departed_cpu: Duration,
    /// What they used after that: by the count of the parents that waited for them, and by our estimate.
    reported_cpu: Duration,
    estimated_cpu: Duration,
    /// The kernel's count for the orphans that the template reaps.
    orphans_cpu: Duration,
    /// Set once the cell has changed what `SIGCHLD` does. A child can then vanish and leave no count.
    pub may_reap_itself: bool,
    looked_at: Instant,
}

#[derive(Debug, Default)]
struct Member {
    clock: Option<ClockId>,
    cpu: Duration,
    heritage: Heritage,
    /// Its parent, if it was made to use that one's memory.
    lender: Option<Pid>,
    /// Its threads that were let through `execveat`, and may still be about to replace its memory.
    starting: Vec<Pid>,
    /// How many it has ever had.
    threads: u32,
    /// It grows with each child that the process waits for.
    children_faults: u64,
    /// It has exited or been killed, so it runs no more of the cell's code.
    is_ending: bool,
    /// The cell has sent it a signal or asked it to leave, so it may go without an exit.
    may_go: bool,
    is_left_to_template: bool,
    /// The supervisor has killed it, so its memory is as good as free.
    is_killed: bool,
    parent: Option<Pid>,
    /// Its CPU time at the last [`mark`](Census::mark), if it was there then.
    cpu_at_mark: Option<Duration>,
    /// What its children that have gone had used since then.
    cpu_of_departed: Duration,
}

impl Member {
    fn new(process: Pid, birth: Option<Birth>) -> Self {
        let lender = birth.as_ref().filter(|birth| birth.shares_memory).map(|birth| birth.parent);
        let (parent, clock) = (birth.as_ref().map(|birth| birth.parent), clock_getcpuclockid(process).ok());
        let heritage = birth.map(|birth| birth.heritage).unwrap_or_default();
        Self { clock, heritage, lender, parent, threads: 1, ..Self::default() }
    }

    fn cpu_since_mark(&self) -> Duration {
        self.cpu.saturating_sub(self.cpu_at_mark.unwrap_or_default()) + self.cpu_of_departed
    }

    /// False once the process has been reaped.
    fn read_clock(&mut self) -> bool {
        let now = self.clock.and_then(|clock| clock_gettime(clock).ok());
        now.map(|now| self.cpu = self.cpu.max(now.into())).is_some()
    }
}

fn is_living(process: Pid) -> bool {
    Stat::of_process(process).is_some_and(|stat| !stat.is_dead())
}

impl Census {
    pub fn new(leader: Pid) -> Self {
        Self {
            leader,
            members: HashMap::from([(leader, Member::new(leader, None))]),
            has_forked: false,
            has_ever_forked: false,
            has_lost_process: false,
            has_unexplained_death: false,
            pending: Vec::new(),
            unfound: Births::default(),
            departed_cpu: Duration::ZERO,
            reported_cpu: Duration::ZERO,
            estimated_cpu: Duration::ZERO,
            orphans_cpu: Duration::ZERO,
            may_reap_itself: false,
            looked_at: Instant::now(),
        }
    }

    /// For a forked cell.
    pub fn inherit(&mut self, original: &mut Self) {
        self.member(self.leader).heritage.clone_from(&original.member(original.leader).heritage);
        self.may_reap_itself = original.may_reap_itself;
    }

    fn member(&mut self, process: Pid) -> &mut Member {
        self.members.entry(process).or_insert_with(|| Member::new(process, self.unfound.take(process)))
    }

    pub fn process_of(&self, thread: Pid) -> Pid {
        let process = match self.has_forked {
            true if self.members.contains_key(&thread) => Some(thread),
            true => Fields::read(thread, "status").and_then(|status| status.pid("Tgid")),
            false => None,
        };
        let is_ours = |process: &Pid| getpgid(Some(*process)) == Ok(self.leader);
        process.filter(is_ours).unwrap_or(self.leader)
    }

    fn member_of(&mut self, thread: Pid) -> &mut Member {
        self.member(self.process_of(thread))
    }

    /// For a process that is to become a new cell.
    pub fn meet(&mut self, thread: Pid) {
        self.member_of(thread).may_go = true;
    }

    /// That of a thread's process.
    pub fn heritage(&mut self, thread: Pid) -> &mut Heritage {
        &mut self.member_of(thread).heritage
    }

    /// The process may be about to leave its memory to those of its children that use it.
    pub fn note_program(&mut self, thread: Pid) {
        let process = self.process_of(thread);
        self.heritage(process).is_program = true;
        self.others_starting(process, thread).push(thread);
        self.members.values_mut().for_each(|member| _ = member.lender.take_if(|lender| *lender == process));
        self.unfound.forget_sharing_of(process);
    }

    /// A thread that asks has finished its own last call.
    fn others_starting(&mut self, process: Pid, asking: Pid) -> &mut Vec<Pid> {
        let starting = &mut self.member(process).starting;
        starting.retain(|thread| *thread != asking && getpgid(Some(*thread)).is_ok());
        starting
    }

    /// Keeps each process in its working folder when that is moved.
    pub fn follow_rename(&mut self, old: &Path, new: &Path) {
        for Member { heritage, .. } in self.members.values_mut() {
            if let Ok(rest) = heritage.folder.strip_prefix(old) {
                let moved: PathBuf = new.components().chain(rest.components()).collect();
                if moved.as_os_str().len() < libc::PATH_MAX as usize {
                    heritage.folder = moved;
                }
            }
        }
    }

    fn drop_finished_clones(&mut self) {
        let leader = self.leader;
        self.pending.retain_mut(|(pending, _)| !pending.has_finished(leader));
    }

    fn forks_under_way(&self) -> usize {
        self.pending.iter().filter(|(_, is_process)| *is_process).count()
    }

    /// Gives the time for which each child that has gone unseen can have run.
    fn find_children(&mut self) -> Vec<Duration> {
        if self.unfound.is_empty() {
            // Every fork has shown its child.
            self.pending.retain(|(_, is_process)| !is_process);
            return Vec::new();
        }
        self.drop_finished_clones();
        let Some(group) = procfs::group(self.leader) else { return Vec::new() };
        group.into_iter().for_each(|process| _ = self.member(process));
        let lost = self.unfound.len().saturating_sub(self.forks_under_way());
        let looked_at = self.looked_at;
        self.unfound.take_oldest(lost).map(|birth| birth.at.max(looked_at).elapsed()).collect()
    }

    /// Brings the list of processes and their clocks up to date.
    pub fn cpu(&mut self) -> Duration {
        if !self.has_forked {
            self.member(self.leader).read_clock();
            return self.last_cpu();
        }
        let (leader, now, mut unseen) = (self.leader, Instant::now(), self.find_children());
        let is_gone = |process: &Pid, member: &mut Member| match *process == leader {
            true => (member.read_clock(), false).1,
            false => getpgid(Some(*process)) != Ok(leader) || !member.read_clock(),
        };
        self.has_lost_process |= !unseen.is_empty();
        self.has_unexplained_death |= !unseen.is_empty();
        for (_, member) in self.members.extract_if(is_gone).collect::<Vec<_>>() {
            let parent = member.parent.filter(|parent| *parent != leader);
            if let Some(parent) = parent.and_then(|parent| self.members.get_mut(&parent)) {
                parent.cpu_of_departed += member.cpu_since_mark();
            }
            self.has_lost_process |= !member.is_ending;
            self.has_unexplained_death |= !member.may_go;
            self.departed_cpu += member.cpu;
            let cores = if member.is_ending { 0 } else { member.threads.min(*CORES) };
            unseen.push(self.looked_at.elapsed() * cores);
        }
        if let Some(&least) = unseen.iter().min() {
            // One that was waited for needs no estimate, but there is no telling which it was.
            let reported = if self.ask_parents() { least } else { Duration::ZERO };
            if self.may_reap_itself {
                self.estimated_cpu += unseen.iter().sum::<Duration>() - reported;
            }
        }
        self.looked_at = now;
        // Back to the cheap case once the last child has gone.
        self.has_forked = self.members.len() > 1 || !self.unfound.is_empty();
        self.last_cpu()
    }

    /// Whoever waits for a process takes over its count, with the time after our last look. Says whether
    /// any has been waited for since they were last asked.
    fn ask_parents(&mut self) -> bool {
        let listed = self.members.iter().filter(|(_, member)| !member.is_left_to_template);
        let stats: Vec<(Pid, Stat)> =
            listed.filter_map(|(process, _)| Some((*process, Stat::of_process(*process)?))).collect();
        let mut has_waited = false;
        // Clocks come second, so that a process that is reaped in between is not counted twice.
        let whole = stats.into_iter().filter_map(|(process, stat)| {
            let member = self.members.get_mut(&process)?;
            has_waited |=
                std::mem::replace(&mut member.children_faults, stat.children_faults) < stat.children_faults;
            member.read_clock().then(|| member.cpu + stat.children_cpu)
        });
        let whole = whole.sum::<Duration>() + self.orphans_cpu;
        self.reported_cpu = self.reported_cpu.max(whole.saturating_sub(self.seen_cpu()));
        has_waited
    }

    fn seen_cpu(&self) -> Duration {
        self.departed_cpu + self.members.values().map(|member| member.cpu).sum::<Duration>()
    }

    pub fn last_cpu(&self) -> Duration {
        self.seen_cpu() + self.reported_cpu + self.estimated_cpu
    }

    /// The last chance to read a clock, for a process that exits or that gets a signal.
    pub fn note_ending(&mut self, thread: Pid, is_certain: bool) {
        self.cpu();
        self.mark_ending(thread, is_certain);
    }

    pub fn mark_ending(&mut self, thread: Pid, is_certain: bool) {
        let member = self.member_of(thread);
        (member.is_ending, member.may_go) = (member.is_ending || is_certain, true);
    }

    pub fn mark_killed(&mut self, process: Pid) {
        if let Some(member) = self.members.get_mut(&process) {
            (member.is_ending, member.may_go, member.is_killed) = (true, true, true);
        }
    }

    /// Begins the time that [`is_new`](Self::is_new) and [`busiest`](Self::busiest) are about.
    pub fn mark(&mut self) {
        for member in self.members.values_mut() {
            (member.cpu_at_mark, member.cpu_of_departed) = (Some(member.cpu), Duration::ZERO);
        }
    }

    pub fn is_new(&self, process: Pid) -> bool {
        self.members.get(&process).is_some_and(|member| member.cpu_at_mark.is_none())
    }

    /// The living processes besides the first, as of the last look. As a rule, a parent comes before its children.
    pub fn children(&self) -> Vec<Pid> {
        let others =
            self.members.iter().filter(|(process, member)| **process != self.leader && !member.is_killed);
        let mut living: Vec<Pid> =
            others.map(|(process, _)| *process).filter(|process| is_living(*process)).collect();
        living.sort_unstable();
        living
    }

    /// The living processes that have used more than half of an even share of the CPU time. A shell answers for the
    /// children that it has had.
    pub fn busiest(&self) -> Vec<Pid> {
        let total: Duration = self.members.values().map(Member::cpu_since_mark).sum();
        let least = total / (2 * self.members.len() as u32);
        let living = self.children().into_iter().chain([self.leader]);
        living.filter(|process| self.members[process].cpu_since_mark() > least).collect()
    }

    pub fn cpu_of_first(&mut self) -> Duration {
        let first = self.member(self.leader);
        first.read_clock();
        first.cpu
    }

    pub fn note_signal_to_all(&mut self) {
        self.members.values_mut().for_each(|member| member.may_go = true);
    }

    /// As of the last look, dead ones included.
    pub fn ids(&self) -> Vec<Pid> {
        self.members.keys().copied().collect()
    }

    /// The same, without those whose memory is still their parent's, or is about to be freed.
    pub fn owners_of_memory(&mut self) -> Vec<Pid> {
        for (process, member) in &mut self.members {
            let still_shares = |lender| {
                Stat::of_process(*process).is_some_and(|stat| stat.is_as_forked && stat.parent == lender)
            };
            member.lender.take_if(|lender| !still_shares(*lender));
        }
        self.members
            .iter()
            .filter(|(_, member)| member.lender.is_none() && !member.is_killed)
            .map(|(process, _)| *process)
            .collect()
    }

    /// Whether a child may exist that is not among the [`ids`](Self::ids).
    pub fn is_incomplete(&self) -> bool {
        !self.unfound.is_empty()
    }

    /// The dead children of `template`, each named once. Nobody in the cell can wait for them.
    pub fn take_dead_orphans(&mut self, template: Pid) -> Vec<Pid> {
        let mut orphans = Vec::new();
        for (process, member) in self.members.iter_mut().filter(|(process, _)| **process != self.leader) {
            let is_dead_orphan = |stat: &Stat| stat.is_dead() && stat.parent == template;
            if !member.is_left_to_template
                && let Some(stat) = Stat::of_process(*process).filter(is_dead_orphan)
                && member.read_clock()
            {
                (member.is_left_to_template, member.is_ending) = (true, true);
                self.orphans_cpu += member.cpu + stat.children_cpu;
                orphans.push(*process);
            }
        }
        orphans
    }

    /// A thread that asks has finished its own last clone.
    pub fn hear_from(&mut self, asking: Option<Pid>) {
        self.pending.retain(|(pending, _)| Some(pending.caller) != asking);
    }

    /// The threads of each process, or 0 if it is dead. Never too few.
    fn thread_counts(&self) -> impl Iterator<Item = usize> {
        self.members.keys().map(|process| match Stat::of_process(*process) {
            Some(stat) if stat.is_dead() => 0,
            Some(stat) => stat.threads as usize,
            None if getpgid(Some(*process)).is_ok() => u32::MAX as usize,
            None => 0,
        })
    }

    pub fn has_living_children(&self) -> bool {
        self.members.keys().any(|process| *process != self.leader && is_living(*process))
    }

    /// The living ones, and never too few.
    pub fn processes(&mut self, asking: Option<Pid>) -> usize {
        self.hear_from(asking);
        self.cpu();
        let dead = if self.has_forked { self.thread_counts().filter(|count| *count == 0).count() } else { 0 };
        self.members.len() - dead.min(MAX_ZOMBIES) + self.unfound.len()
    }

    /// In all processes, and never too few.
    pub fn threads(&mut self, asking: Pid) -> usize {
        self.hear_from(Some(asking));
        self.drop_finished_clones();
        self.cpu();
        let starting = self.pending.len() - self.forks_under_way();
        self.thread_counts().sum::<usize>() + starting + self.unfound.len()
    }

    pub fn expect_child(&mut self, caller: Pid, task: Task) {
        let (is_process, parent) = (task != Task::Thread, self.process_of(caller));
        let keeps_memory = self.others_starting(parent, caller).is_empty();
        if is_process {
            let (heritage, shares_memory) =
                (self.heritage(parent).clone(), task == Task::Vforked && keeps_memory);
            self.looked_at = if self.has_forked { self.looked_at } else { Instant::now() };
            (self.has_forked, self.has_ever_forked) = (true, true);
            self.unfound.add(Birth { at: Instant::now(), parent, heritage, shares_memory });
        } else {
            let member = self.member(parent);
            member.threads = member.threads.saturating_add(1);
        }
        self.hear_from(Some(caller));
        self.pending.push((Pending::new(caller, &CLONES), is_process));
    }
}

//! The time that a busy host has kept a cell waiting, which does not count against `wall`.

use std::collections::HashMap;
use std::time::Duration;

use nix::unistd::{Pid, gettid};

use super::Tenant;
use super::census::CORES;
use super::procfs::{self, Activity, Schedule, Stat};
use crate::ground::jail::{self, syscalls::PATH_CALLS};
use crate::ground::threads::lock;

/// A request that takes longer than this is not in a queue, but stuck in a file system.
const LONGEST_QUEUE: Duration = Duration::from_secs(1);
/// The calls in which the start of a thread waits for the supervisor.
const STARTING_CALLS: [&str; 4] = ["clone", "sched_getaffinity", "prlimit64", "ioctl"];
/// A host is short of cores once the cell and its caller have waited for one part in this many of the time.
const CROWDED: u32 = 20;

/// The waits of one call.
#[derive(Debug, Default)]
pub(crate) struct Waits {
    pub total: Duration,
    /// Whether the cell was waiting for a core at the last look. The kernel counts a wait only once it is over.
    pub is_unfinished: bool,
    /// Whether the cell has needed the calling thread since the last look, and so has shared its waits for a core.
    pub has_needed_caller: bool,
    threads: HashMap<Pid, Schedule>,
    caller: Option<Schedule>,
    last: Look,
    /// The last look that found new requests answered.
    answered: Look,
    was_asking: bool,
    /// Every wait for a core that was seen, whether or not it has held the cell up.
    seen: Duration,
    /// When the cell was last found to have run, and the longest time for which it has not.
    ran_at: Duration,
    longest_rest: Duration,
    /// When it was last found to have started a thread or a process.
    cloned_at: Option<Duration>,
}

/// How far the call had come.
#[derive(Clone, Copy, Debug, Default)]
struct Look {
    elapsed: Duration,
    spent: Duration,
    charged: Duration,
    clones: u64,
}

impl Waits {
    /// For the thread that waits for the cell, once the call has lasted for `elapsed`.
    pub fn look(&mut self, tenant: &Tenant, elapsed: Duration) {
        let meter = lock(&tenant.meter);
        let now = Look {
            elapsed,
            spent: meter.spent(meter.cpu_at_check),
            charged: meter.charged,
            clones: meter.clones,
        };
        drop(meter);
        let for_core = self.for_core(tenant);
        self.seen += for_core;
        let waited = (for_core + self.for_caller())
            .max(self.for_gate(tenant, now))
            .max(self.for_short_threads(tenant, now));
        // Threads that keep each other from the cores must not earn their cell more time.
        self.total = (self.total + waited).min(elapsed.saturating_sub(now.spent / *CORES));
        if now.spent > self.last.spent {
            self.ran_at = elapsed;
        }
        self.longest_rest = self.longest_rest.max(elapsed - self.ran_at);
        self.last = now;
    }

    /// Whether the host was short of cores, and the cell has neither worked nor slept through most of `wall`.
    pub fn may_explain(&self, wall: Duration) -> bool {
        self.is_crowded() && self.last.spent.max(self.longest_rest) < wall / 4 * 3
    }

    fn is_crowded(&self) -> bool {
        self.seen > self.last.elapsed / CROWDED
    }

    /// The calling thread's wait for a core since the last look.
    pub fn of_caller_since_look(&self) -> Duration {
        let both = self.caller.zip(Schedule::of_thread(gettid()));
        both.map_or(Duration::ZERO, |(before, now)| now.waited.saturating_sub(before.waited))
    }

    /// The time since the last look in which the cell did not run.
    fn idle(&self, now: Look) -> Duration {
        (now.elapsed - self.last.elapsed).saturating_sub(now.spent.saturating_sub(self.last.spent))
    }

    /// A thread that ends takes its count with it. So a cell that keeps starting them on a crowded host, and is found
    /// wanting a core or a new thread, is taken to have waited since the last look.
    fn for_short_threads(&mut self, tenant: &Tenant, now: Look) -> Duration {
        let is_waiting = |thread| match procfs::activity(thread) {
            Some(Activity::Blocked(number, _)) => {
                jail::name_of(number as i32).is_some_and(|name| STARTING_CALLS.contains(&name))
            }
            activity => activity.is_some(),
        };
        if now.clones > self.last.clones {
            self.cloned_at = Some(now.elapsed);
        }
        let has_waited = self.cloned_at.is_some_and(|at| now.elapsed - at < LONGEST_QUEUE)
            && self.is_crowded()
            && tenant.process_ids().into_iter().flat_map(procfs::threads).any(is_waiting);
        if has_waited { self.idle(now) } else { Duration::ZERO }
    }

    /// The longest wait of any one thread.
    fn for_core(&mut self, tenant: &Tenant) -> Duration {
        let subcells = tenant.descendants();
        let processes = subcells.iter().flat_map(|subcell| subcell.process_ids()).chain(tenant.process_ids());
        let read = |thread| Some((thread, Schedule::of_thread(thread)?));
        let now: HashMap<Pid, Schedule> = processes.flat_map(procfs::threads).filter_map(read).collect();
        let before = |thread: &Pid| self.threads.get(thread).copied().unwrap_or_default();
        let longest = now.iter().map(|(thread, now)| now.waited.saturating_sub(before(thread).waited)).max();
        // A kernel that keeps no counts shows every thread as one that has never run.
        let is_unchanged = |(thread, now): (&Pid, &Schedule)| !now.ran.is_zero() && *now == before(thread);
        self.is_unfinished = now.iter().all(is_unchanged)
            && now.keys().any(|thread| Stat::of_thread(*thread).is_some_and(|stat| stat.is_runnable));
        self.threads = now;
        longest.unwrap_or_default()
    }

    fn for_caller(&mut self) -> Duration {
        let before = std::mem::replace(&mut self.caller, Schedule::of_thread(gettid()));
        let both = before.zip(self.caller);
        let waited = both.map_or(Duration::ZERO, |(before, now)| now.waited.saturating_sub(before.waited));
        self.seen += waited;
        if std::mem::take(&mut self.has_needed_caller) { waited } else { Duration::ZERO }
    }

    /// Nothing counts the time in the gate's queue, so a cell that is found there is taken to have been there since
    /// the last look, except while it ran.
    fn for_gate(&mut self, tenant: &Tenant, now: Look) -> Duration {
        if now.charged > self.answered.charged {
            self.answered = now;
        }
        let is_moving = now.elapsed - self.answered.elapsed < LONGEST_QUEUE && !tenant.may_be_held_up();
        let state = if is_moving { state(tenant) } else { State::Asleep };
        let was_asking = std::mem::replace(&mut self.was_asking, state == State::Asking);
        // Even in a long queue, a look now and then falls between two requests.
        if self.was_asking || was_asking && state == State::Running { self.idle(now) } else { Duration::ZERO }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum State {
    Running,
    /// It waits for the answer to a request about a file.
    Asking,
    /// It waits for a reason of its own.
    Asleep,
}

/// The last of these that any of its threads is in.
fn state(tenant: &Tenant) -> State {
    let of_thread = |thread| match procfs::activity(thread)? {
        Activity::Running => Some(State::Running),
        Activity::Blocked(number, _) => match jail::name_of(number as i32).unwrap_or_default() {
            "wait4" | "waitid" => None,
            "ioctl" => Some(State::Asking),
            name if PATH_CALLS.split_whitespace().any(|call| call == name) => Some(State::Asking),
            _ => Some(State::Asleep),
        },
    };
    let threads = tenant.process_ids().into_iter().flat_map(procfs::threads);
    threads.filter_map(of_thread).max().unwrap_or(State::Asleep)
}

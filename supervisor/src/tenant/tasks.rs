//! A cell's processes and threads: which may start, where each works, and when all have died.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use nix::unistd::{Pid, getpgid};

use super::procfs::Stat;
use super::{Task, Tenant};
use crate::ground::sys::Notification;
use crate::ground::threads::lock;

/// A thread that was just joined takes a moment to leave the kernel's books.
const GRACE: Duration = Duration::from_millis(100);
const FEW: usize = 4;

/// The template, as the parent of a cell's orphans.
#[derive(Clone)]
pub(crate) struct Reaper {
    pub pid: Pid,
    pub reap: Arc<dyn Fn(Pid) + Send + Sync>,
}

/// How a new cell's process is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Forks {
    /// By the template.
    Once,
    /// By a cell. The process in the middle exits, which leaves the new one to the template. It may borrow the cell's
    /// memory in place of copying it.
    Twice,
}

/// Set while the supervisor has asked this tenant to fork a new cell.
pub(super) struct Expected {
    /// Forks that are allowed beyond `processes`.
    forks: u32,
    may_borrow: bool,
    has_borrowed: bool,
    arrival: Option<SyncSender<Notification>>,
}

impl Tenant {
    /// Gives the new process's `setsid`, in which it waits for its descriptors.
    pub fn expect_new_cell(&self, how: Forks) -> Receiver<Notification> {
        let (arrival, arrivals) = sync_channel(1);
        let (forks, may_borrow) = (if how == Forks::Once { 1 } else { 2 }, how == Forks::Twice);
        *lock(&self.expected) =
            Some(Expected { forks, may_borrow, has_borrowed: false, arrival: Some(arrival) });
        arrivals
    }

    /// Says, once, that a process may be made that borrows the cell's memory.
    pub fn allow_borrowing(&self) -> bool {
        let mut expected = lock(&self.expected);
        let expected = expected.as_mut().filter(|expected| expected.may_borrow && !expected.has_borrowed);
        expected.map(|expected| expected.has_borrowed = true).is_some()
    }

    /// Whether two processes may have the same memory, which `/proc` then shows twice.
    pub(super) fn may_have_borrower(&self) -> bool {
        lock(&self.expected).as_ref().is_some_and(|expected| expected.has_borrowed)
    }

    pub fn stop_expecting(&self) {
        *lock(&self.expected) = None;
    }

    /// Says whether this `setsid` was expected, and so will be answered by whoever asked for the fork.
    pub fn pass_on_setsid(&self, call: &Notification) -> bool {
        let arrival =
            lock(&self.expected).as_mut().filter(|_| call.thread != self.pid()).and_then(|expected| {
                expected.forks = 0;
                expected.arrival.take()
            });
        if arrival.is_some() && !self.is_template() {
            // It saves a search of `/proc`.
            lock(&self.census).meet(call.thread);
        }
        arrival.is_some_and(|arrival| arrival.try_send(*call).is_ok())
    }

    /// Counts a new thread or process, if there is room for it.
    pub fn allow_task(&self, task: Task, asking: Pid) -> bool {
        let is_process = task != Task::Thread;
        let take_fork = |forks: &mut u32| forks.checked_sub(1).map(|left| *forks = left).is_some();
        let is_runtime = || self.is_template() || !self.is_program(asking);
        let is_expected = task == Task::Process
            && is_runtime()
            && lock(&self.expected).as_mut().is_some_and(|e| take_fork(&mut e.forks));
        if self.is_template() {
            return is_expected || !is_process;
        }
        self.bury_orphans();
        let is_allowed = is_expected || self.wait_for_room(is_process, asking);
        if is_allowed {
            self.note_clone(task);
            lock(&self.census).expect_child(asking, task);
        }
        is_allowed
    }

    fn wait_for_room(&self, is_process: bool, asking: Pid) -> bool {
        let (limits, began) = (self.limits(), Instant::now());
        let most = if is_process { limits.processes } else { limits.threads } as usize;
        // A cell that keeps trying is not made to wait each time.
        let grace = if self.reached().is_some() { GRACE / 20 } else { GRACE };
        while most <= 1 || !self.has_room_for_task(is_process, asking) {
            if most <= 1 || began.elapsed() > grace {
                return false;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        true
    }

    /// Whether a process or thread is one of the cell's, at this instant.
    pub fn owns(&self, task: Pid) -> bool {
        task.as_raw() > 0 && getpgid(Some(task)) == Ok(self.pid())
    }

    /// Whether one of the cell's processes, living or dead, is a child of this one.
    pub fn has_child_of(&self, parent: Pid) -> bool {
        let mut census = lock(&self.census);
        census.cpu();
        let is_child = |process: Pid| Stat::of_process(process).is_some_and(|stat| stat.parent == parent);
        census.ids().into_iter().filter(|process| ![parent, self.pid()].contains(process)).any(is_child)
    }

    /// Whether it has more than its first thread, as of the last look at its processes.
    pub fn has_other_tasks(&self) -> bool {
        let has_children = lock(&self.census).has_living_children();
        has_children || self.has_threads()
    }

    /// Whether its first process has more than one.
    pub fn has_threads(&self) -> bool {
        Stat::of_process(self.pid()).is_some_and(|stat| stat.threads > 1)
    }

    /// Whether any process but its first is alive, by a new look.
    pub fn has_living_children(&self) -> bool {
        let mut census = lock(&self.census);
        census.cpu();
        census.has_living_children()
    }

    pub fn count_processes(&self) -> usize {
        lock(&self.census).processes(None)
    }

    /// Whether the next count of its processes is sure to be quick: it has few, and none must be searched for.
    pub fn is_quick_to_count(&self) -> bool {
        let census = lock(&self.census);
        !census.is_incomplete() && census.ids().len() <= FEW
    }

    pub fn has_ever_forked(&self) -> bool {
        lock(&self.census).has_ever_forked
    }

    pub fn working_folder(&self, thread: Pid) -> PathBuf {
        lock(&self.census).heritage(thread).folder.clone()
    }

    pub fn change_folder(&self, thread: Pid, folder: &Path) {
        folder.clone_into(&mut lock(&self.census).heritage(thread).folder);
    }

    pub fn umask(&self, thread: Pid) -> u32 {
        lock(&self.census).heritage(thread).umask
    }

    pub fn swap_umask(&self, thread: Pid, umask: u32) -> u32 {
        std::mem::replace(&mut lock(&self.census).heritage(thread).umask, umask & 0o777)
    }

    /// Whether a thread runs a listed program, and not the cell's runtime.
    pub fn is_program(&self, thread: Pid) -> bool {
        lock(&self.census).heritage(thread).is_program
    }

    pub fn note_program(&self, thread: Pid) {
        lock(&self.census).note_program(thread);
    }

    /// As of the last look.
    pub fn process_ids(&self) -> Vec<Pid> {
        lock(&self.census).ids()
    }

    pub fn follow_rename(&self, old: &Path, new: &Path) {
        lock(&self.census).follow_rename(old, new);
    }

    pub fn note_sigchld_action(&self) {
        lock(&self.census).may_reap_itself = true;
    }

    pub fn note_ending(&self, thread: Pid, is_certain: bool) {
        lock(&self.census).note_ending(thread, is_certain);
    }

    /// Has the template reap the dead processes that were left to it.
    pub(super) fn bury_orphans(&self) {
        if let Some(template) = &self.template {
            let orphans = lock(&self.census).take_dead_orphans(template.pid);
            orphans.into_iter().for_each(&*template.reap);
        }
    }

    /// It also takes the last look at the cell's clocks, before its id can mean another process.
    pub fn dies_within(&self, time: Duration) -> bool {
        let (began, mut pause) = (Instant::now(), Duration::from_micros(100));
        let has_died = self.process.ends_within(time);
        while self.has_living_children() && has_died {
            if began.elapsed() > time {
                return false;
            }
            std::thread::sleep(pause);
            pause = (pause * 2).min(Duration::from_millis(10));
        }
        has_died
    }
}

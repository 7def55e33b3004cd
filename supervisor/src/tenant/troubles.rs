//! Whether the host has failed a cell, so that what became of its program says nothing about that program.
//!
//! The cell's word counts for nothing here. A program may catch an error and go on, or raise one that never happened.

use std::collections::HashMap;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use nix::errno::Errno;
use nix::unistd::Pid;

use super::{Fate, Task, Tenant, procfs};
use crate::ground::error::{Error, Trouble};
use crate::ground::host_limits::HostLimit;
use crate::ground::policy::Limit;
use crate::ground::shortage::{Shortage, Sightings, look_if_full, look_if_past_quota};
use crate::ground::threads::{self, lock};
use crate::ground::value::Exception;
use crate::reach::tree::{Mount, Role};

#[derive(Debug, Default)]
pub(super) struct Troubles {
    since: Sightings,
    noted: Option<Trouble>,
    /// Whether the cell has ever asked to change a file. Its later writes go straight to the kernel.
    needs_room: bool,
    /// The grants in which it has opened a file for writing, one for each file system.
    grants: HashMap<u64, Arc<OwnedFd>>,
    /// The kernel's count when the cell first had more than one process to lose.
    oom_kills: Option<u64>,
    /// The counts when the call began, and when it first opened a file for writing.
    call_began: Sightings,
    writing_began: Option<Sightings>,
    /// Whether it has ever set out to change a grant or reach a host.
    has_effects: bool,
    /// Whether the cell has sent each of these to its own first process.
    has_sent_kill: bool,
    has_sent_term: bool,
    /// What its first process passed to `exit_group`.
    exit_code: Option<i32>,
}

impl Tenant {
    /// Begins the time that [`check_host`](Self::check_host) answers for.
    pub fn watch_host(&self) {
        let counts_kills = self.has_ever_forked() || self.terms.policy.lists_programs();
        let oom_kills = counts_kills.then(procfs::oom_kills).flatten();
        let mut troubles = lock(&self.troubles);
        (troubles.since, troubles.noted, troubles.oom_kills) = (Sightings::now(), None, oom_kills);
    }

    /// Fails if the host's trouble may have changed what the program did.
    pub fn check_host(&self) -> Result<(), Error> {
        // A program that has passed `disk` must not escape its verdict by filling the host's disk as well.
        if matches!(self.fate(), Some(Fate::Stopped | Fate::Limit(Limit::Disk))) {
            return Ok(());
        }
        if lock(&self.troubles).needs_room {
            self.look_if_past_quotas();
        }
        let has_lost_process = lock(&self.census).has_lost_process;
        let Troubles { since, needs_room, oom_kills, ref noted, .. } = *lock(&self.troubles);
        let trouble = if let Some(trouble) = noted {
            trouble.clone()
        } else if needs_room && since.is_seen_since(Shortage::Room) {
            let step = format!("give the program the room that `disk` allows it, in {}", self.disks());
            Trouble::new(step, Errno::ENOSPC)
        } else if since.is_seen_since(Shortage::CellsDescriptors)
            && let Some(host) = HostLimit::below(Limit::OpenFiles, &self.limits())
        {
            host.trouble()
        } else if since.is_seen_since(Shortage::Descriptors) {
            Trouble::new("answer the program's requests", Errno::EMFILE)
        } else if since.is_seen_since(Shortage::Tasks) {
            Trouble::new("start a thread or a process within the host's limits", Errno::EAGAIN)
        } else if has_lost_process && oom_kills.is_some_and(|before| procfs::oom_kills() > Some(before)) {
            Trouble::new("keep the kernel from killing one of the program's processes", Errno::ENOMEM)
        } else {
            return Ok(());
        };
        Err(trouble.into())
    }

    fn disks(&self) -> String {
        format!("TMPDIR ({}) or a grant", self.terms.layout.scratch.parent().display())
    }

    fn look_if_past_quotas(&self) {
        look_if_past_quota(&self.terms.layout.scratch);
        self.written_grants().iter().for_each(look_if_past_quota);
    }

    /// Begins the time that [`take_write_fault`](Self::take_write_fault) answers for.
    pub(super) fn watch_writes(&self) {
        let mut troubles = lock(&self.troubles);
        (troubles.call_began, troubles.writing_began) = (Sightings::now(), None);
    }

    /// The error for a call whose writes the host may have cut short. Python drops that of a file that it closes
    /// by itself, so the code may not know.
    pub fn take_write_fault(&self) -> Option<Exception> {
        let longest = self.private.ledger().take_written();
        let Troubles { call_began, writing_began, .. } = *lock(&self.troubles);
        let since = writing_began.or(longest.map(|_| call_began))?;
        self.look_if_past_quotas();
        let too_low =
            HostLimit::below(Limit::Disk, &self.limits()).filter(|host| longest == Some(host.value));
        let (errno, cause) = match too_low {
            Some(host) => {
                self.note_trouble(host.trouble());
                (Errno::EFBIG, host.to_string())
            }
            None if since.is_seen_since(Shortage::Room) => {
                (Errno::ENOSPC, format!("the host's disk is full, in {}", self.disks()))
            }
            None => return None,
        };
        let (number, words) = (errno as i32, errno.desc());
        let message =
            format!("[Errno {number}] {words}: {cause}, so the files that were written may be incomplete");
        let error = Exception::new("OSError", message);
        Some(Exception { traceback: format!("{error}\n"), ..error })
    }

    pub fn note_effect(&self) {
        lock(&self.root().troubles).has_effects = true;
    }

    pub fn has_effects(&self) -> bool {
        lock(&self.troubles).has_effects
    }

    pub fn take_unexplained_death(&self) -> bool {
        let mut census = lock(&self.census);
        // A child that has died before the first look may still pass for a fork that is under way.
        std::mem::take(&mut census.has_unexplained_death) || census.is_incomplete()
    }

    /// A subcell's trouble is that of the host's cell, whose program depends on it.
    pub fn note_trouble(&self, trouble: Trouble) {
        lock(&self.root().troubles).noted.get_or_insert(trouble);
    }

    /// Called before each change to a file, for the change may free the room whose lack made a write fail.
    pub fn note_change(&self) {
        lock(&self.root().troubles).needs_room = true;
        if self.look_if_disks_are_full() {
            self.lineage().for_each(Self::check_disk);
        }
    }

    /// Called before each open for writing, since a grant can lie on another file system than `TMPDIR`.
    pub fn note_writing(&self, mount: &Mount) {
        if mount.role == Role::Grant && mount.write {
            self.note_effect();
            lock(&self.root().troubles).grants.entry(mount.device).or_insert_with(|| mount.root.clone());
        }
        self.note_change();
        // This comes last, so that a call which has just made room by removing a file can write.
        lock(&self.root().troubles).writing_began.get_or_insert_with(Sightings::now);
    }

    fn written_grants(&self) -> Vec<Arc<OwnedFd>> {
        lock(&self.root().troubles).grants.values().cloned().collect()
    }

    fn look_if_disks_are_full(&self) -> bool {
        look_if_full(&self.terms.layout.scratch) || self.written_grants().iter().any(look_if_full)
    }

    /// Part of each look at `disk`.
    pub(super) fn check_hosts_room(&self) {
        let was_refused = lock(&self.refused).has_lacked_room;
        let mut troubles = lock(&self.root().troubles);
        troubles.needs_room |= was_refused;
        let needs_room = troubles.needs_room;
        drop(troubles);
        if needs_room {
            self.look_if_disks_are_full();
        }
    }

    /// The kernel does not tell the supervisor if the `clone` then fails, so the supervisor tries one first.
    pub(super) fn note_clone(&self, task: Task) {
        threads::try_one();
        lock(&self.meter).clones += 1;
        if task != Task::Thread && lock(&self.troubles).oom_kills.is_none() {
            let oom_kills = procfs::oom_kills();
            lock(&self.troubles).oom_kills = oom_kills;
        }
    }

    /// For a signal that the cell sends to the process of one of its threads, or with `None` to all of them.
    pub fn note_signal(&self, thread: Option<Pid>, signal: i32) {
        let mut census = lock(&self.census);
        if thread.is_none() && signal != 0 {
            census.note_signal_to_all();
        }
        let is_for_first = thread.is_none_or(|thread| census.process_of(thread) == self.pid());
        drop(census);
        let mut troubles = lock(&self.troubles);
        troubles.has_sent_kill |= is_for_first && signal == libc::SIGKILL;
        troubles.has_sent_term |= is_for_first && signal == libc::SIGTERM;
    }

    pub fn note_exit(&self, thread: Pid, code: i32) {
        if lock(&self.census).process_of(thread) == self.pid() {
            lock(&self.troubles).exit_code.get_or_insert(code & 0xff);
        }
    }

    /// Runs `reap` for a cell that has ended by no act of the supervisor's, and gives its wait status.
    pub fn examine_end(&self, reap: impl FnOnce() -> Option<i32>) -> Option<i32> {
        // The kernel kills a process at its own limit on CPU time, and a listed program's timer can send any signal.
        let host = HostLimit::beside(Limit::Cpu).next();
        let has_own_limit = procfs::may_have_own_cpu_limit(self.pid(), host.map(|host| host.value));
        let has_means = has_own_limit || self.terms.policy.lists_programs();
        let status = reap();
        let Troubles { has_sent_kill, has_sent_term, exit_code, .. } = *lock(&self.troubles);
        let signal = status.filter(|status| libc::WIFSIGNALED(*status)).map(|status| libc::WTERMSIG(status));
        let has_signalled = if signal == Some(libc::SIGKILL) { has_sent_kill } else { has_sent_term };
        // The kernel holds a process to its limit by a coarser count, which can be ahead of the supervisor's.
        let cpu = lock(&self.census).last_cpu() / 4 * 5;
        let reached = host.filter(|host| cpu.as_secs() >= host.value);
        match (signal, reached) {
            (Some(libc::SIGKILL), Some(host)) if !has_own_limit && !has_signalled => {
                // Where the two limits are the same, the kernel may be the first to notice.
                let allowed = self.limits().cpu;
                let is_late = lock(&self.meter).spent(cpu) >= allowed && host.value >= allowed.as_secs();
                self.end(if is_late { Fate::Limit(Limit::Cpu) } else { Fate::Host(host.trouble()) });
            }
            (Some(libc::SIGKILL | libc::SIGTERM), _) if !has_means && !has_signalled => {
                let cause =
                    "its process was killed from outside, as the kernel does when it runs out of memory";
                self.note_trouble(Trouble::new("run the program to its end", io::Error::other(cause)));
            }
            (Some(libc::SIGKILL), _) => lock(&self.census).has_lost_process = true,
            _ => {}
        }
        // Only its parent can ask the kernel, and the template may have been killed.
        status.or(exit_code.map(|code| libc::W_EXITCODE(code, 0)))
    }
}

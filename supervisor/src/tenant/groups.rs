//! Process groups and sessions within a cell. To the kernel the whole cell stays one group, which is how it is killed.

use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::unistd::Pid;

use super::Tenant;
use super::census::Census;
use crate::ground::sys;
use crate::ground::threads::lock;

/// How long a signal to a group waits for a fork that is under way to show its child.
const FORKING: Duration = Duration::from_millis(20);

impl Tenant {
    /// The group and the session of a thread's process.
    pub fn group_and_session(&self, thread: Pid) -> (Pid, Pid) {
        self.place_of(&mut lock(&self.census), thread)
    }

    fn place_of(&self, census: &mut Census, thread: Pid) -> (Pid, Pid) {
        let heritage = census.heritage(thread);
        (heritage.group.unwrap_or(self.pid()), heritage.session.unwrap_or(self.pid()))
    }

    fn members_of(&self, census: &mut Census, group: Pid) -> Vec<Pid> {
        let mut members = census.ids();
        members.retain(|process| self.place_of(census, *process).0 == group);
        // Parents come first, so that a shell is not left the time to report its child's death.
        members.sort_unstable_by_key(|process| (*process != group, *process));
        members
    }

    pub fn start_session(&self, thread: Pid) -> nix::Result<Pid> {
        let mut census = lock(&self.census);
        let process = census.process_of(thread);
        if !self.members_of(&mut census, process).is_empty() {
            return Err(Errno::EPERM);
        }
        let heritage = census.heritage(process);
        (heritage.group, heritage.session) = (Some(process), Some(process));
        Ok(process)
    }

    /// `task` is one of the cell's. Without a `group` its process leads a new one.
    pub fn set_group(&self, caller: Pid, task: Pid, group: Option<Pid>) -> nix::Result<()> {
        let mut census = lock(&self.census);
        let process = census.process_of(task);
        let (group, session) = (group.unwrap_or(process), self.place_of(&mut census, process).1);
        let is_in_session = |census: &mut Census, other| self.place_of(census, other).1 == session;
        let exists = group == process
            || self
                .members_of(&mut census, group)
                .first()
                .is_some_and(|other| is_in_session(&mut census, *other));
        if session == process || !exists || !is_in_session(&mut census, caller) {
            return Err(Errno::EPERM);
        }
        census.heritage(process).group = Some(group).filter(|group| *group != self.pid());
        Ok(())
    }

    pub fn signal_group(&self, caller: Pid, group: Pid, signal: libc::c_int) -> nix::Result<()> {
        let began = Instant::now();
        let mut census = loop {
            let mut census = lock(&self.census);
            census.hear_from(Some(caller));
            census.cpu();
            if !census.is_incomplete() || began.elapsed() > FORKING {
                break census;
            }
            drop(census);
            std::thread::sleep(Duration::from_micros(100));
        };
        let mut result = Err(Errno::ESRCH);
        for process in self.members_of(&mut census, group) {
            census.mark_ending(process, signal == libc::SIGKILL);
            let sent = self.signal_own(process, signal);
            result = result.or(sent);
        }
        result
    }

    /// As Ctrl-C at a terminal does, it also reaches the programs in the first process's group.
    pub fn interrupt(&self) {
        self.set_interrupted(true);
        self.process.signal(libc::SIGINT);
        if self.terms.policy.lists_programs() {
            let mut census = lock(&self.census);
            for process in self.members_of(&mut census, self.pid()) {
                if process != self.pid() && census.heritage(process).is_program {
                    // It fails only if the process has gone.
                    let _ = self.signal_own(process, libc::SIGINT);
                }
            }
        }
    }

    pub(super) fn signal_own(&self, process: Pid, signal: libc::c_int) -> nix::Result<()> {
        // Held before it is checked, so that the id cannot pass to another's process in between.
        let held = sys::pidfd_open(process)?;
        if self.owns(process) { sys::pidfd_send_signal(held, signal) } else { Err(Errno::ESRCH) }
    }
}

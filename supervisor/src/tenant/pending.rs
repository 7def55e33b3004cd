//! A call that was let through to the kernel and may not have finished, so that its result cannot be seen yet.

use nix::unistd::{Pid, getpgid};

use super::procfs::{self, Activity, Stat};
use crate::ground::jail;

#[derive(Debug)]
pub(super) struct Pending {
    pub caller: Pid,
    /// The names that the call goes by.
    names: &'static [&'static str],
    user_ticks: Option<u64>,
    has_asked_again: bool,
}

impl Pending {
    pub fn new(caller: Pid, names: &'static [&'static str]) -> Self {
        Self { caller, names, user_ticks: None, has_asked_again: false }
    }

    pub fn hear_from(&mut self, asking: Pid) {
        self.has_asked_again |= asking == self.caller;
    }

    /// It may say no for a while after the call has finished, but never says yes before.
    pub fn has_finished(&mut self, group: Pid) -> bool {
        if self.has_asked_again || getpgid(Some(self.caller)) != Ok(group) {
            return true;
        }
        match procfs::activity(self.caller) {
            Some(Activity::Blocked(number, _)) => {
                !jail::name_of(number as i32).is_some_and(|name| self.names.contains(&name))
            }
            Some(Activity::Running) | None => Stat::of_thread(self.caller).is_some_and(|stat| {
                stat.is_zombie || stat.user_ticks >= *self.user_ticks.get_or_insert(stat.user_ticks) + 2
            }),
        }
    }
}

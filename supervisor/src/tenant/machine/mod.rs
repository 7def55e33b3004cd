//! The machine as a cell is told of it: one that holds only the cell, and is the size of its limits.

mod process;
mod system;

use std::collections::HashMap;
use std::path::Path;

use nix::unistd::Pid;

use process::Task;

use super::Tenant;
use super::census::CORES;
use crate::ground::policy::Limits;
use crate::ground::threads::lock;
use crate::reach::tree::{Describer, Item};

/// A program often has several pools of a thread for each core, and they must all fit in `threads`.
const THREADS_PER_CORE: u32 = 8;
/// A pool of processes needs few threads besides its workers.
const THREADS_PER_WORKER: u32 = 2;
const MAX_PINNED: usize = 1024;

/// The cores that threads have asked to run on. It changes what they are told, and not where they run.
#[derive(Debug, Default)]
pub(super) struct Pinned(HashMap<Pid, Vec<usize>>);

fn cores_within(limits: &Limits, hosts: u32) -> usize {
    let allowed = match limits.processes {
        1 => limits.threads / THREADS_PER_CORE,
        // The first process is not one of the workers.
        processes => (processes - 1).min(limits.threads / THREADS_PER_WORKER),
    };
    allowed.clamp(1, hosts) as usize
}

impl Tenant {
    /// What a template learns while it preloads, its cells go on believing.
    fn told_limits(&self) -> Limits {
        if self.is_template() { self.terms.policy.limits } else { self.limits() }
    }

    /// So many that a pool with a worker for each stays within the limits.
    fn cores(&self) -> usize {
        cores_within(&self.told_limits(), *CORES)
    }

    pub fn affinity(&self, thread: Pid) -> Vec<usize> {
        let pinned = lock(&self.pinned).0.get(&thread).cloned();
        pinned.unwrap_or_else(|| (0..self.cores()).collect())
    }

    /// Says whether any of the cell's cores is among those wanted.
    pub fn pin(&self, thread: Pid, is_wanted: impl Fn(usize) -> bool) -> bool {
        let cores: Vec<usize> = (0..self.cores()).filter(|core| is_wanted(*core)).collect();
        let pinned = &mut lock(&self.pinned).0;
        if pinned.len() >= MAX_PINNED {
            pinned.clear();
        }
        (!cores.is_empty()).then(|| pinned.insert(thread, cores)).is_some()
    }
}

impl Describer for Tenant {
    fn item(&self, path: &Path, asker: Pid) -> Option<Item<'_>> {
        // CPython reads its own `stat` at every fork, which would slow each new cell down.
        if self.is_template() && self.terms.inherited_memory.get().is_some() {
            return None;
        }
        let names: Vec<&str> = path.to_str()?.split('/').skip(1).collect();
        let task = |id| Task { cell: self, id, asker };
        match names[..] {
            ["proc", "self", ref rest @ ..] => {
                let process = lock(&self.census).process_of(asker);
                task(process).of_process(rest)
            }
            ["proc", "thread-self", ref rest @ ..] => task(asker).of_thread(rest),
            ["proc", name, ref rest @ ..] if let Some(id) = number(name) => {
                task(Pid::from_raw(id)).of_process(rest)
            }
            _ => self.of_system(&names),
        }
    }

    fn limits(&self) -> Limits {
        self.told_limits()
    }
}

/// Only as the kernel spells it, so that each item has one name.
fn number(name: &str) -> Option<i32> {
    name.parse().ok().filter(|number: &i32| *number >= 0 && number.to_string() == name)
}

fn folder<'a, T: ToString, I: IntoIterator<Item = T>>(names: impl FnOnce() -> I + 'a) -> Option<Item<'a>> {
    Some(Item::Folder(Box::new(|| names().into_iter().map(|name| name.to_string()).collect())))
}

fn file<'a>(content: impl FnOnce() -> Option<String> + 'a) -> Option<Item<'a>> {
    Some(Item::File(Box::new(content)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_host_shows_only_the_cores_that_the_limits_can_fill() {
        let cores =
            |threads, processes| cores_within(&Limits { threads, processes, ..Limits::default() }, 64);
        assert_eq!(cores_within(&Limits::default(), 64), 4);
        assert_eq!([cores(1, 1), cores(256, 1), cores(4096, 1)], [1, 32, 64]);
        assert_eq!([cores(32, 2), cores(32, 9), cores(32, 64), cores(1, 9)], [1, 8, 16, 1]);
    }
}

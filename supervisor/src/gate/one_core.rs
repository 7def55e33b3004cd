//! Keeps a waiting thread and the one that answers it on one core.
//!
//! The kernel passes a core straight from a caller to the supervisor and back, except to hand over a descriptor.
//! For that it wakes an idle core twice, which in a virtual machine takes longer than all the rest of an `open`.

use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;

/// For one of our own threads. A cell is never told its real affinity.
pub(super) fn on_one_core<T>(caller: Pid, act: impl FnOnce() -> T) -> T {
    let (mut here, core) = (CpuSet::new(), sched_getcpu().unwrap_or(usize::MAX));
    let is_known = here.set(core).is_ok();
    let pinned = [Pid::from_raw(0), caller].map(|thread| {
        let before = sched_getaffinity(thread).ok().filter(|set| is_known && set.is_set(core) == Ok(true))?;
        sched_setaffinity(thread, &here).ok().map(|()| (thread, before))
    });
    let result = act();
    pinned.iter().flatten().for_each(|(thread, before)| _ = sched_setaffinity(*thread, before));
    result
}

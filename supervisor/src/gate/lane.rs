//! A cell's own thread in the supervisor, started when one of its requests could take long.

use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use nix::errno::Errno;

use super::{CpuClock, Gate, Thread};
use crate::sys::Notification;
use crate::tenant::Tenant;
use crate::{lock, threads};

pub(crate) struct Lane {
    queue: SyncSender<Notification>,
    thread: threads::Thread,
}

impl Lane {
    pub(super) fn pass(gate: &Arc<Gate>, tenant: &Arc<Tenant>, call: &Notification) -> nix::Result<()> {
        let mut slot = lock(&tenant.lane);
        let lane = match slot.take() {
            Some(lane) => lane,
            None => Self::start(gate, tenant)?,
        };
        slot.insert(lane).queue.try_send(*call).map_err(|_| Errno::EAGAIN)
    }

    fn start(gate: &Arc<Gate>, tenant: &Arc<Tenant>) -> nix::Result<Self> {
        // Each thread of the cell waits on one call at a time.
        let limits = tenant.limits();
        let (queue, calls) =
            sync_channel((limits.threads as usize + limits.processes as usize).min(4096) + 16);
        let (gate, tenant) = (gate.clone(), Arc::downgrade(tenant));
        let serve = move || {
            let mut clock = CpuClock::default();
            for call in calls.iter().filter(|call| gate.listener.is_waiting(call)) {
                let Some(tenant) = tenant.upgrade() else { return };
                gate.serve(&tenant, &call, Thread::Own);
                tenant.charge(clock.lap());
            }
        };
        let thread = threads::Thread::spawn("cell-lane", serve).map_err(|_| Errno::EAGAIN)?;
        Ok(Self { queue, thread })
    }

    /// Waits for the thread, unless the host's code, a server or a file system is holding it up.
    pub(super) fn close(self, tenant: &Tenant) {
        drop(self.queue);
        let may_wait = tenant.meter().is_in_hook()
            || lock(&tenant.root().observer).is_some()
            || tenant.terms.layout.has_remote();
        if !may_wait {
            self.thread.join_unless_stuck();
        }
    }
}

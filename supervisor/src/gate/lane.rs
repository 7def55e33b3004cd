//! A cell's place at the gate, with a thread of its own that starts when one of its requests could take long.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use nix::errno::Errno;

use super::{Gate, Thread};
use crate::ground::sys::Notification;
use crate::ground::threads::{self, CpuClock, lock};
use crate::tenant::Tenant;

type Running = (SyncSender<Notification>, threads::Thread);

pub(super) struct Lane {
    pub tenant: Arc<Tenant>,
    running: Mutex<Option<Running>>,
    /// Held by whichever thread may be changing the cell's files, so that changes come one at a time.
    turn: Arc<Mutex<()>>,
}

impl Lane {
    pub fn new(tenant: Arc<Tenant>) -> Arc<Self> {
        Arc::new(Self { tenant, running: Mutex::default(), turn: Arc::default() })
    }

    pub fn try_turn(&self) -> Option<MutexGuard<'_, ()>> {
        self.turn.try_lock().ok()
    }

    pub fn pass(&self, gate: &Arc<Gate>, call: &Notification) -> nix::Result<()> {
        let mut slot = lock(&self.running);
        let running = slot.take().map_or_else(|| self.start(gate), Ok)?;
        slot.insert(running).0.try_send(*call).map_err(|_| Errno::EAGAIN)
    }

    fn start(&self, gate: &Arc<Gate>) -> nix::Result<Running> {
        // Each thread of the cell waits on one call at a time.
        let limits = self.tenant.limits();
        let (queue, calls) =
            sync_channel((limits.threads as usize + limits.processes as usize).min(4096) + 16);
        let (gate, tenant, turn) = (gate.clone(), Arc::downgrade(&self.tenant), self.turn.clone());
        let serve = move || {
            let mut clock = CpuClock::default();
            for call in calls.iter().filter(|call| gate.listener.is_waiting(call)) {
                let Some(tenant) = tenant.upgrade() else { return };
                let _turn = lock(&turn);
                gate.serve(&tenant, &call, Thread::Own, true);
                tenant.charge(clock.lap());
            }
        };
        Ok((queue, threads::Thread::spawn("cell-lane", serve).map_err(|_| Errno::EAGAIN)?))
    }

    /// Waits for its requests, unless the host's code, a server or a file system is holding one up.
    pub fn close(&self) {
        let thread = lock(&self.running).take().map(|(_, thread)| thread);
        if self.tenant.may_be_held_up() {
            return;
        }
        let deadline = Instant::now() + threads::PATIENCE;
        thread.into_iter().for_each(threads::Thread::join_unless_stuck);
        while self.try_turn().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}

//! Hands the gate to a new thread when a request holds up the one that receives them all.

use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::Duration;

use crate::ground::threads::lock;
use crate::tenant::Tenant;

/// A request that is seen under way twice in a row is left to its thread.
const ROUND: Duration = Duration::from_millis(5);
/// After this many rounds without a request, nothing wakes until the next one.
const IDLE_ROUNDS: u32 = 4;

#[derive(Default)]
pub(super) struct Relief {
    state: Mutex<State>,
    bell: Condvar,
}

#[derive(Default)]
struct State {
    /// How many requests have been begun.
    count: u64,
    serving: Option<Weak<Tenant>>,
    is_asleep: bool,
    has_ended: bool,
}

impl Relief {
    /// Runs one request. False means that the gate has passed to another thread meanwhile.
    pub fn attend(&self, tenant: &Arc<Tenant>, serve: impl FnOnce()) -> bool {
        let mut state = lock(&self.state);
        (state.count, state.serving) = (state.count + 1, Some(Arc::downgrade(tenant)));
        let (count, was_asleep) = (state.count, std::mem::take(&mut state.is_asleep));
        drop(state);
        if was_asleep {
            self.bell.notify_one();
        }
        serve();
        let mut state = lock(&self.state);
        state.count == count && state.serving.take().is_some()
    }

    /// For a receiver that has nothing more to receive.
    pub fn end(&self) {
        lock(&self.state).has_ended = true;
        self.bell.notify_one();
    }

    /// Waits until the receiver has ended, which gives false, or has been relieved and needs a successor.
    pub fn watch(&self) -> bool {
        let (mut state, mut idle_rounds) = (lock(&self.state), IDLE_ROUNDS);
        while !state.has_ended {
            let count = state.count;
            if idle_rounds >= IDLE_ROUNDS && state.serving.is_none() {
                (state.is_asleep, idle_rounds) = (true, 0);
                let woken = self.bell.wait_while(state, |state| state.is_asleep && !state.has_ended);
                state = woken.unwrap_or_else(PoisonError::into_inner);
                continue;
            }
            let waited = self.bell.wait_timeout_while(state, ROUND, |state| !state.has_ended);
            state = waited.unwrap_or_else(PoisonError::into_inner).0;
            idle_rounds = if state.count == count { idle_rounds + 1 } else { 0 };
            if state.count == count
                && let Some(tenant) = state.serving.take()
            {
                drop(state);
                tenant.upgrade().inspect(|tenant| tenant.note_blocked());
                return true;
            }
        }
        false
    }
}

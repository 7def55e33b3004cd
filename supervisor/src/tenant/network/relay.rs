//! The thread that carries the bytes of one cell's connections.

use std::collections::HashMap;
use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, fcntl};
use nix::poll::PollFlags;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

use super::{Slot, Tenant};
use crate::ground::descriptors::{Bell, wait_until};
use crate::ground::threads::{CpuClock, Thread, lock};
use crate::reach::network::{Connection, Pipe, Progress, Side};

const BUFFER: usize = 256 << 10;
/// Enough to empty a cell's stream, and few enough that a busy connection lets go of the lock.
const ROUNDS: usize = 8;
/// How long a slow server has to take the last of what a dead cell wrote.
const LINGER: Duration = Duration::from_secs(10);
const BELL: u64 = u64::MAX;
const SIDES: [Side; 2] = [Side::Cell, Side::Server];

pub(super) struct Relay {
    tenant: Weak<Tenant>,
    epoll: Epoll,
    bell: Bell,
    state: Mutex<State>,
    /// How many other threads want the lock. A busy relay would otherwise take it again before they woke.
    visitors: AtomicUsize,
}

#[derive(Default)]
struct State {
    connections: HashMap<u64, (Connection, Slot)>,
    next: u64,
    buffer: Vec<u8>,
    /// What was left of `network` at the last look.
    allowance: u64,
    /// Set once the cell has died.
    deadline: Option<Instant>,
    thread: Option<Thread>,
}

/// The relay of a dead cell. Dropping this resets its connections.
pub(crate) struct Lingering(Arc<Relay>);

impl Relay {
    pub fn start(tenant: &Tenant) -> io::Result<Arc<Self>> {
        let (epoll, bell) = (Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?, Bell::new()?);
        epoll.add(&bell, EpollEvent::new(EpollFlags::EPOLLIN, BELL))?;
        let state = Mutex::new(State { buffer: vec![0; BUFFER], ..State::default() });
        let relay = Arc::new(Self { tenant: tenant.this.clone(), epoll, bell, state, visitors: 0.into() });
        let its_own = relay.clone();
        let thread = Thread::spawn("cell-relay", move || its_own.run())?;
        relay.visit().thread = Some(thread);
        Ok(relay)
    }

    fn visit(&self) -> MutexGuard<'_, State> {
        self.visitors.fetch_add(1, Ordering::Relaxed);
        let state = lock(&self.state);
        self.visitors.fetch_sub(1, Ordering::Relaxed);
        state
    }

    /// One that cannot be watched is dropped, which the cell sees as a failure to connect.
    pub fn add(&self, connection: Connection, slot: Slot) {
        let mut state = self.visit();
        let changes =
            EpollFlags::EPOLLIN | EpollFlags::EPOLLOUT | EpollFlags::EPOLLRDHUP | EpollFlags::EPOLLET;
        let id = state.next;
        state.next += 1;
        let watch =
            |(side, token)| self.epoll.add(connection.descriptor(side), EpollEvent::new(changes, token));
        if state.deadline.is_none() && SIDES.into_iter().zip(2 * id..).try_for_each(watch).is_ok() {
            state.connections.insert(id, (connection, slot));
        }
    }

    fn run(&self) {
        let mut clock = CpuClock::default();
        // Without a pipe, or with a small one, downloads are only slower.
        let pipe =
            io::pipe().ok().inspect(|(pipe, _)| _ = fcntl(pipe, FcntlArg::F_SETPIPE_SZ(BUFFER as i32)));
        loop {
            while self.visitors.load(Ordering::Relaxed) > 0 {
                std::thread::yield_now();
            }
            // Taken before the lock and dropped after it, for dropping a tenant closes its relay.
            let tenant = self.tenant.upgrade();
            let mut state = lock(&self.state);
            let has_more = self.turn(&mut state, pipe.as_ref(), tenant.as_deref());
            let deadline = state.deadline;
            if deadline.is_some_and(|deadline| state.connections.is_empty() || Instant::now() >= deadline) {
                return state.connections.clear();
            }
            drop(state);
            tenant.inspect(|tenant| tenant.charge(clock.lap()));
            if !has_more {
                let until = deadline.unwrap_or_else(|| Instant::now() + Duration::from_secs(3600));
                wait_until(self.epoll.0.as_fd(), PollFlags::POLLIN, until);
            }
            self.bell.take::<64>();
        }
    }

    /// Says whether there is more to do at once. News is taken only here, so none is in another thread's hands.
    fn turn(&self, state: &mut State, pipe: Option<&Pipe>, tenant: Option<&Tenant>) -> bool {
        let mut events = [EpollEvent::empty(); 64];
        while let Ok(count) = self.epoll.wait(&mut events, EpollTimeout::ZERO) {
            for event in &events[..count] {
                if let Some((connection, _)) = state.connections.get_mut(&(event.data() / 2)) {
                    connection.hear(SIDES[event.data() as usize % 2], event.events());
                }
            }
            if count < events.len() {
                break;
            }
        }
        let State { connections, buffer, allowance, .. } = state;
        *allowance = tenant.map_or(*allowance, Tenant::network_allowance);
        let (before, mut most) = (*allowance, Progress::Waits);
        connections.retain(|_, (connection, _)| {
            let mut steps = (0..ROUNDS).map(|_| connection.advance(buffer, pipe, allowance));
            let progress = steps.find(|&progress| progress != Progress::HasMore).unwrap_or(Progress::HasMore);
            most = most.max(progress);
            !connection.has_ended()
        });
        tenant.inspect(|tenant| tenant.spend_network(before - *allowance, most == Progress::IsOverdrawn));
        // The cell is ended first, or it could catch the reset and go on.
        if most == Progress::IsOverdrawn && tenant.is_none_or(|tenant| tenant.fate().is_some()) {
            connections.clear();
        }
        most != Progress::Waits
    }

    /// Takes a turn on the caller's thread.
    pub fn catch_up(&self) {
        let tenant = self.tenant.upgrade();
        if self.turn(&mut self.visit(), None, tenant.as_deref()) {
            self.bell.ring();
        }
    }

    pub fn close(self: Arc<Self>) -> Option<Lingering> {
        let mut state = self.visit();
        state.connections.values_mut().for_each(|(connection, _)| connection.hang_up());
        state.deadline = Some(Instant::now() + LINGER);
        drop(state);
        self.catch_up();
        self.bell.ring();
        Some(Lingering(self)).filter(|lingering| !lingering.has_ended())
    }

    fn join(&self) {
        let thread = self.visit().thread.take();
        thread.into_iter().for_each(Thread::join);
    }
}

impl Lingering {
    pub fn has_ended(&self) -> bool {
        self.0.visit().connections.is_empty()
    }

    pub fn wait(self) {
        self.0.join();
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        self.0.visit().connections.clear();
        self.0.bell.ring();
        self.0.join();
    }
}

//! The thread that carries the bytes of one cell's connections.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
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
use crate::reach::network::{Connection, Fault, Pipe, Progress, Side};

const BUFFER: usize = 256 << 10;
/// Enough to empty a cell's stream, and few enough that a busy connection lets go of the lock.
const ROUNDS: usize = 8;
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
    /// The first that the host has yet to be told of, and its server.
    fault: Option<(Fault, SocketAddr)>,
    /// Set once the cell has died.
    is_closed: bool,
    thread: Option<Thread>,
}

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
        if !state.is_closed && SIDES.into_iter().zip(2 * id..).try_for_each(watch).is_ok() {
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
            if state.is_closed {
                return;
            }
            let has_more = self.turn(&mut state, pipe.as_ref(), tenant.as_deref());
            drop(state);
            tenant.inspect(|tenant| tenant.charge(clock.lap()));
            if !has_more {
                wait_until(
                    self.epoll.0.as_fd(),
                    PollFlags::POLLIN,
                    Instant::now() + Duration::from_secs(3600),
                );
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
        let State { connections, buffer, allowance, fault, .. } = state;
        *allowance = tenant.map_or(*allowance, Tenant::network_allowance);
        let (before, mut most) = (*allowance, Progress::Waits);
        connections.retain(|_, (connection, _)| {
            let mut steps = (0..ROUNDS).map(|_| connection.advance(buffer, pipe, allowance));
            let progress = steps.find(|&progress| progress != Progress::HasMore).unwrap_or(Progress::HasMore);
            most = most.max(progress);
            *fault = fault.or(connection.fault.take().map(|fault| (fault, connection.peer)));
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
        self.catch_up_after(|_| {});
    }

    /// The same, after a change to each connection.
    pub fn catch_up_after(&self, change: impl Fn(&mut Connection)) {
        let tenant = self.tenant.upgrade();
        let mut state = self.visit();
        state.connections.values_mut().for_each(|(connection, _)| change(connection));
        if self.turn(&mut state, None, tenant.as_deref()) {
            self.bell.ring();
        }
    }

    /// The server of a connection that passes the test.
    pub fn find(&self, test: impl Fn(&Connection) -> bool) -> Option<SocketAddr> {
        self.visit()
            .connections
            .values()
            .find(|(connection, _)| test(connection))
            .map(|(found, _)| found.peer)
    }

    pub fn take_fault(&self) -> Option<(Fault, SocketAddr)> {
        self.visit().fault.take()
    }

    /// Gives the kernel what it has room for. A connection that has more to send is reset, and nothing waits.
    pub fn close(&self) {
        let tenant = self.tenant.upgrade();
        let mut state = self.visit();
        state.is_closed = true;
        state.connections.values_mut().for_each(|(connection, _)| connection.hang_up());
        // The cell can write no more, so this ends.
        while self.turn(&mut state, None, tenant.as_deref()) {}
        state.connections.clear();
        let thread = state.thread.take();
        drop(state);
        self.bell.ring();
        thread.into_iter().for_each(Thread::join);
    }
}

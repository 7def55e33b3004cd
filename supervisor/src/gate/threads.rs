//! The threads of a gate: one receives calls, one relieves it, and one watches cells that no call is waiting on.

use std::collections::HashMap;
use std::io;
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd::Pid;

use super::Gate;
use crate::ground::descriptors::wait_until;
use crate::ground::jail::Table;
use crate::ground::sys::Listener;
use crate::ground::threads::{CpuClock, Thread, lock};
use crate::tenant::Tenant;

const ROUND: Duration = Duration::from_millis(50);
/// A cell that has not run for this many rounds is quiet. Quiet cells take turns, so many in a round.
const BUSY_ROUNDS: u32 = 10;
const QUIET_IN_A_ROUND: usize = 50;

/// Keeps a gate running until it is dropped.
pub(crate) struct RunningGate {
    pub gate: Arc<Gate>,
    stop: UnixStream,
    threads: Vec<Thread>,
}

impl RunningGate {
    pub fn start(listener: Arc<Listener>, table: Table, template: Arc<Tenant>) -> io::Result<Self> {
        let (lanes, relief, load) = Default::default();
        let gate = Arc::new(Gate { listener, table, lanes, relief, load });
        gate.admit(template);
        let (stop, stopped) = UnixStream::pair()?;
        let (mut running, stopped) =
            (Self { gate: gate.clone(), stop, threads: Vec::new() }, Arc::new(stopped));
        let receiver = start_receiver(&gate, &stopped)?;
        let (its_gate, its_stop) = (gate.clone(), stopped.clone());
        running.threads.push(Thread::spawn("cell-relief", move || relieve(&its_gate, &its_stop, receiver))?);
        running.threads.push(Thread::spawn("cell-watch", move || watch(&gate, &stopped))?);
        Ok(running)
    }
}

impl Drop for RunningGate {
    fn drop(&mut self) {
        let _ = self.stop.shutdown(Shutdown::Both);
        self.threads.drain(..).for_each(Thread::join);
        // A lane's thread holds the gate, which holds the lane.
        let lanes = std::mem::take(&mut *lock(&self.gate.lanes));
        lanes.values().for_each(|lane| lane.close());
    }
}

fn start_receiver(gate: &Arc<Gate>, stopped: &Arc<UnixStream>) -> io::Result<Thread> {
    let (gate, stopped) = (gate.clone(), stopped.clone());
    Thread::spawn("cell-gate", move || receive(&gate, &stopped))
}

fn receive(gate: &Arc<Gate>, stopped: &UnixStream) {
    let mut clock = CpuClock::default();
    loop {
        let mut fds = [gate.listener.as_fd(), stopped.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let [calls, stop] = match poll(&mut fds, PollTimeout::NONE) {
            Err(Errno::EINTR | Errno::ENOMEM) => continue,
            Err(_) => return gate.relief.end(),
            Ok(_) => fds.map(|fd| fd.revents().unwrap_or(PollFlags::empty())),
        };
        if !stop.is_empty() || calls.contains(PollFlags::POLLHUP) {
            return gate.relief.end();
        }
        // Receiving fails if the caller was killed in the meantime.
        if calls.contains(PollFlags::POLLIN)
            && let Ok(call) = gate.listener.receive()
            && !gate.dispatch(&call, &mut clock)
        {
            return;
        }
    }
}

fn relieve(gate: &Arc<Gate>, stopped: &Arc<UnixStream>, mut receiver: Thread) {
    while gate.relief.watch() {
        // The old one ends by itself once its request does.
        receiver = loop {
            match start_receiver(gate, stopped) {
                Ok(receiver) => break receiver,
                Err(_) if wait_until(stopped.as_fd(), PollFlags::POLLIN, Instant::now() + ROUND) => return,
                Err(_) => {}
            }
        };
    }
    receiver.join();
}

fn watch(gate: &Gate, stopped: &UnixStream) {
    let needs_watching = |tenant: &Weak<Tenant>| {
        let cell = tenant.upgrade().filter(|tenant| !tenant.is_template() && tenant.fate().is_none());
        cell.is_some_and(|cell| cell.check_limits())
    };
    // With the rounds that each has left among the busy.
    let mut busy: HashMap<Pid, (Weak<Tenant>, u32)> = HashMap::new();
    let mut quiet: Vec<(Pid, Weak<Tenant>)> = Vec::new();
    while !wait_until(stopped.as_fd(), PollFlags::POLLIN, Instant::now() + ROUND) {
        busy.retain(|_, (tenant, rounds)| {
            *rounds = if needs_watching(tenant) { BUSY_ROUNDS } else { *rounds - 1 };
            *rounds > 0 && tenant.strong_count() > 0
        });
        if quiet.is_empty() {
            quiet.extend(lock(&gate.lanes).iter().map(|(pid, lane)| (*pid, Arc::downgrade(&lane.tenant))));
        }
        for (pid, tenant) in quiet.split_off(quiet.len().saturating_sub(QUIET_IN_A_ROUND)) {
            if !busy.contains_key(&pid) && needs_watching(&tenant) {
                busy.insert(pid, (tenant, BUSY_ROUNDS));
            }
        }
    }
}

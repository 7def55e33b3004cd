//! The two threads of a gate: one receives calls, and one watches cells that no call is waiting on.

use std::io;
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::{CpuClock, Gate};
use crate::channel::wait_until;
use crate::lock;
use crate::sys::Listener;
use crate::tenant::Tenant;

const ROUND: Duration = Duration::from_millis(50);

/// Keeps a gate running until it is dropped.
pub(crate) struct Keeper {
    pub gate: Arc<Gate>,
    stop: UnixStream,
    threads: Vec<JoinHandle<()>>,
}

impl Keeper {
    pub fn start(listener: Listener, template: Arc<Tenant>) -> io::Result<Self> {
        let gate = Arc::new(Gate { listener, tenants: Mutex::default() });
        gate.admit(template);
        let (stop, stopped) = UnixStream::pair()?;
        let (mut keeper, stopped) = (Self { gate, stop, threads: Vec::new() }, Arc::new(stopped));
        for (name, job) in [("cell-gate", receive as fn(&Arc<Gate>, &UnixStream)), ("cell-watch", watch)] {
            let (gate, stopped) = (keeper.gate.clone(), stopped.clone());
            keeper
                .threads
                .push(thread::Builder::new().name(name.into()).spawn(move || job(&gate, &stopped))?);
        }
        Ok(keeper)
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        let _ = self.stop.shutdown(Shutdown::Both);
        for thread in self.threads.drain(..).filter(|other| other.thread().id() != thread::current().id()) {
            let _ = thread.join();
        }
        // A tenant's lane holds the gate, which holds the tenant.
        let tenants: Vec<Arc<Tenant>> = lock(&self.gate.tenants).values().cloned().collect();
        tenants.iter().for_each(|tenant| self.gate.dismiss(tenant));
    }
}

fn receive(gate: &Arc<Gate>, stopped: &UnixStream) {
    let mut clock = CpuClock::default();
    loop {
        let mut fds = [gate.listener.as_fd(), stopped.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let [calls, stop] = match poll(&mut fds, PollTimeout::NONE) {
            Err(Errno::EINTR | Errno::ENOMEM) => continue,
            Err(_) => return,
            Ok(_) => fds.map(|fd| fd.revents().unwrap_or(PollFlags::empty())),
        };
        if !stop.is_empty() || calls.contains(PollFlags::POLLHUP) {
            return;
        }
        // Receiving fails if the caller was killed in the meantime.
        if calls.contains(PollFlags::POLLIN)
            && let Ok(call) = gate.listener.receive()
        {
            gate.dispatch(&call, &mut clock);
        }
    }
}

fn watch(gate: &Arc<Gate>, stopped: &UnixStream) {
    while !wait_until(stopped.as_fd(), PollFlags::POLLIN, Instant::now() + ROUND) {
        let tenants: Vec<Weak<Tenant>> = lock(&gate.tenants).values().map(Arc::downgrade).collect();
        for tenant in tenants.iter().filter_map(Weak::upgrade) {
            if !tenant.is_template && tenant.fate().is_none() {
                tenant.check_limits();
            }
        }
    }
}

//! A cell's use of the hosts on `ok_hosts`: its verdicts, its two limits, and the threads that serve it.

mod lingering;
mod names;
mod relay;

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use nix::errno::Errno;

pub(crate) use lingering::Lingering;

use super::{Fate, Listing, Tenant};
use crate::ground::error::Refusal;
use crate::ground::policy::Limit;
use crate::ground::threads::lock;
use crate::reach::hooks::ConnectRequest;
use crate::reach::network::rule::{self, Known};
use crate::reach::network::{Connection, Socket, Sockets, Stage, Waiter, dns};

const MAX_REASONS: usize = 32;
/// A program that the host is starting can hold a copy of a cell's stream until its `exec`, which hides a `close`.
const GRACE: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Network {
    books: Mutex<Books>,
    threads: Mutex<Threads>,
    /// Whether the host has interrupted the current call, which then waits for no server.
    is_interrupted: AtomicBool,
}

#[derive(Default)]
struct Books {
    known: Known,
    sockets: Sockets,
    /// The latest refusals, by the name that was looked up. That of a connection has an empty one.
    reasons: VecDeque<(String, Refusal)>,
}

/// Each starts on first use.
#[derive(Default)]
struct Threads {
    relay: Option<Arc<relay::Relay>>,
    names: Option<names::NameServer>,
    is_closed: bool,
}

/// One of `connections`, of a cell and of each above it.
struct Slot(Vec<Weak<Tenant>>);

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.iter().filter_map(Weak::upgrade).for_each(|tenant| lock(&tenant.meter).connections -= 1);
    }
}

impl Tenant {
    /// A template has none, for its cells would share whatever it had opened.
    pub fn has_network(&self) -> bool {
        self.terms.policy.lists_hosts() && !self.is_template()
    }

    pub fn add_socket(&self, socket: Arc<Socket>) {
        lock(&self.network.books).sockets.add(socket);
    }

    pub fn socket(&self, inode: u64) -> Option<Arc<Socket>> {
        lock(&self.network.books).sockets.find(inode)
    }

    /// A copy of the cell holds the addresses that the original had looked up.
    pub(super) fn inherit_addresses(&self, original: &Self) {
        let known = lock(&original.network.books).known.clone();
        lock(&self.network.books).known = known;
    }

    /// Why a look-up, or with no name a connection, has just been refused. The cell hears only a number.
    pub fn take_reason(&self, name: &str) -> Option<Refusal> {
        let reasons = &mut lock(&self.network.books).reasons;
        let at = reasons.iter().position(|(its, _)| its.eq_ignore_ascii_case(name))?;
        reasons.remove(at).map(|(_, refusal)| refusal)
    }

    fn keep_reason(&self, name: &str, refusal: &Refusal) {
        let reasons = &mut lock(&self.network.books).reasons;
        if refusal.why.is_some() {
            reasons.truncate(MAX_REASONS - 1);
            reasons.push_front((name.to_owned(), refusal.clone()));
        }
    }

    /// It holds the cell only while it is not waiting for the host's resolver.
    fn look_up(tenant: &Weak<Self>, name: &str) -> Result<Vec<IpAddr>, Refusal> {
        let living = || tenant.upgrade().filter(|tenant| tenant.fate().is_none()).ok_or(Errno::ESRCH);
        let listed = rule::check_name(&living()?.terms.policy.ok_hosts, name);
        let resolved = listed.and_then(|listed| Ok((rule::resolve(&listed)?, listed)));
        let tenant = tenant.upgrade().ok_or(Errno::ESRCH)?;
        let told = resolved.and_then(|(resolved, listed)| {
            lock(&tenant.network.books).known.learn(&tenant.terms.policy.ok_hosts, &listed, &resolved)
        });
        let told = told.inspect_err(|refusal| tenant.keep_reason(name, refusal));
        tenant.recorded("resolve", name, Listing::Listed, told)
    }

    /// Puts a stream in the place of a socket, through `place`, and says whether it is still being dialled. If so,
    /// `waiter` is told how that ends. Only the cell's own thread calls this.
    pub fn connect(
        &self,
        socket: &Socket,
        to: SocketAddr,
        place: impl FnOnce(UnixStream) -> nix::Result<()>,
        waiter: Option<Waiter>,
    ) -> Result<bool, Refusal> {
        let to = SocketAddr::new(to.ip().to_canonical(), to.port());
        let replace = |stream, next| {
            self.add_socket(next);
            place(stream).map(|()| lock(&self.network.books).sockets.remove(socket))
        };
        if to == dns::SERVER {
            let (ours, theirs) = UnixStream::pair()?;
            let next = socket.succeeded_by(theirs.as_fd())?;
            next.set_stage(Stage::Connected(to));
            self.with_threads(|threads| {
                started(&mut threads.names, || names::NameServer::start(self))?.add(ours)
            })?;
            return Ok(replace(theirs, next).map(|()| false)?);
        }
        let slot = self.admit(to).inspect_err(|refusal| self.keep_reason("", refusal))?;
        let relay =
            self.with_threads(|threads| started(&mut threads.relay, || relay::Relay::start(self)).cloned())?;
        let (mut connection, stream) = Connection::dial(to, socket)?;
        replace(stream, connection.socket.clone())?;
        connection.waiter = waiter;
        relay.add(connection, slot);
        Ok(true)
    }

    fn with_threads<T>(&self, work: impl FnOnce(&mut Threads) -> io::Result<T>) -> Result<T, Refusal> {
        let mut threads = lock(&self.network.threads);
        if threads.is_closed { Err(Errno::ESRCH.into()) } else { Ok(work(&mut threads)?) }
    }

    /// Asks the policy, the limit and the hooks, and records the verdict.
    fn admit(&self, to: SocketAddr) -> Result<Slot, Refusal> {
        let (name, allowed) = lock(&self.network.books).known.judge(&self.terms.policy.ok_hosts, to);
        let host = name.clone().unwrap_or_else(|| to.ip().to_string());
        let admitted = allowed.and_then(|()| {
            let slot = self.take_slot()?;
            self.ask(|hooks| hooks.r_connect(&ConnectRequest { host: &host, address: to })).map(|()| slot)
        });
        let subject = match name {
            Some(name) if admitted.is_ok() => format!("{name}:{} at {}", to.port(), to.ip()),
            Some(name) => format!("{name}:{}", to.port()),
            None => to.to_string(),
        };
        let slot = self.recorded("connect", subject, Listing::Listed, admitted)?;
        // The audit log may have failed.
        if self.fate().is_some() { Err(Errno::ESRCH.into()) } else { Ok(slot) }
    }

    fn take_slot(&self) -> Result<Slot, Refusal> {
        let take = || {
            self.lineage().try_fold(Slot(Vec::new()), |mut slot, tenant| {
                let mut meter = lock(&tenant.meter);
                if meter.connections >= meter.limits.connections {
                    return Err(meter.limits.connections);
                }
                meter.connections += 1;
                slot.0.push(tenant.this.clone());
                Ok(slot)
            })
        };
        // A cell that keeps trying is not made to wait each time.
        let grace = if self.reached().is_some() { Duration::ZERO } else { GRACE };
        let began = Instant::now();
        loop {
            // One that has just been closed may not have been noticed yet.
            match take().or_else(|_| (self.root().catch_up_network(), take()).1) {
                Ok(slot) => return Ok(slot),
                Err(1..) if began.elapsed() < grace && self.fate().is_none() => {
                    std::thread::sleep(GRACE / 100)
                }
                Err(most) => {
                    self.note_reached(Limit::Connections);
                    let why = format!("the cell has reached its `connections` limit of {most}");
                    return Err(Refusal::because(Errno::ENOBUFS, why));
                }
            }
        }
    }

    /// Does at once what the relays of this cell and its subcells were about to do.
    pub(super) fn catch_up_network(&self) {
        if self.has_network() {
            for cell in self.descendants().iter().map(|cell| &**cell).chain([self]) {
                cell.relay().inspect(|relay| relay.catch_up());
            }
        }
    }

    fn relay(&self) -> Option<Arc<relay::Relay>> {
        self.has_network().then(|| lock(&self.network.threads).relay.clone())?
    }

    /// What is left of `network`, to this cell and each above it.
    fn network_allowance(&self) -> u64 {
        self.lineage().map(|tenant| lock(&tenant.meter).network_left()).min().unwrap_or(0)
    }

    /// With `wants_more`, whichever cell has nothing left is past its limit.
    fn spend_network(&self, bytes: u64, wants_more: bool) {
        for tenant in self.lineage() {
            let mut meter = lock(&tenant.meter);
            meter.network += bytes;
            let is_past = meter.network + u64::from(wants_more) > meter.limits.network;
            drop(meter);
            if is_past {
                tenant.end(Fate::Limit(Limit::Network));
            }
        }
    }

    /// For a cell that has died.
    pub fn close_network(&self) {
        let closed = Threads { is_closed: true, ..Threads::default() };
        let threads = std::mem::replace(&mut *lock(&self.network.threads), closed);
        threads.relay.inspect(|relay| relay.close());
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        lock(&self.threads).relay.take().inspect(|relay| relay.close());
    }
}

fn started<T>(slot: &mut Option<T>, start: impl FnOnce() -> io::Result<T>) -> io::Result<&T> {
    let running = slot.take().map_or_else(start, Ok)?;
    Ok(slot.insert(running))
}

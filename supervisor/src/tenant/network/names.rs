//! The thread that answers one cell's resolver. It is apart from the relay, for a look-up can take seconds.

use std::io::{self, Read};
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, sync_channel};
use std::sync::{Arc, Weak};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{MsgFlags, send};

use super::{Listing, Tenant};
use crate::ground::descriptors::{Bell, check_room};
use crate::ground::error::Refusal;
use crate::ground::threads::{CpuClock, Thread};
use crate::reach::network::dns::{Failure, LENGTH_BYTES, MAX_QUERY, Query, Wanted};

/// How many of a cell's streams may be open to it, and how many more may wait, besides one for each of `connections`.
const SPARE_ASKERS: usize = 32;

/// Dropping it ends the thread, once any look-up has returned.
pub(super) struct NameServer {
    arrivals: Option<SyncSender<UnixStream>>,
    bell: Arc<Bell>,
}

type Answer = Result<Vec<IpAddr>, Failure>;

struct Asker {
    stream: UnixStream,
    unread: Vec<u8>,
    /// libc asks for the two kinds of address in turn, and one look-up answers both.
    last: Option<(String, Wanted, Answer)>,
}

impl NameServer {
    pub fn start(tenant: &Tenant) -> io::Result<Self> {
        let most = SPARE_ASKERS + (tenant.limits().connections as usize).min(4096);
        let ((arrivals, arrived), bell) = (sync_channel(most), Arc::new(Bell::new()?));
        let (tenant, its_bell) = (tenant.this.clone(), bell.clone());
        Thread::spawn("cell-names", move || serve(&tenant, &arrived, &its_bell, most))?;
        Ok(Self { arrivals: Some(arrivals), bell })
    }

    pub fn add(&self, stream: UnixStream) -> io::Result<()> {
        check_room(&stream)?;
        stream.set_nonblocking(true)?;
        self.arrivals.as_ref().and_then(|arrivals| arrivals.try_send(stream).ok()).ok_or(Errno::ENOBUFS)?;
        self.bell.ring();
        Ok(())
    }
}

impl Drop for NameServer {
    fn drop(&mut self) {
        self.arrivals = None;
        self.bell.ring();
    }
}

fn serve(tenant: &Weak<Tenant>, arrived: &Receiver<UnixStream>, bell: &Bell, most: usize) {
    let (mut askers, mut clock) = (Vec::<Asker>::new(), CpuClock::default());
    loop {
        bell.take::<64>();
        askers.retain_mut(|asker| asker.attend(tenant).is_some());
        loop {
            match arrived.try_recv() {
                Ok(stream) => askers.push(Asker { stream, unread: Vec::new(), last: None }),
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => return,
            }
            // A resolver expects a server to close a stream that it has kept for long.
            if askers.len() > most {
                askers.remove(0);
            }
        }
        tenant.upgrade().inspect(|tenant| tenant.charge(clock.lap()));
        let fds = askers.iter().map(|asker| asker.stream.as_fd()).chain([bell.as_fd()]);
        let _ =
            poll(&mut Vec::from_iter(fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN))), PollTimeout::NONE);
    }
}

impl Asker {
    /// Answers what has come. `None` if the stream has ended, breaks the protocol or leaves its replies unread.
    fn attend(&mut self, tenant: &Weak<Tenant>) -> Option<()> {
        let mut piece = [0; MAX_QUERY];
        match self.stream.read(&mut piece) {
            Ok(count @ 1..) => self.unread.extend(&piece[..count]),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            _ => return None,
        }
        while let Some(&length) = self.unread.first_chunk() {
            let length =
                Some(usize::from(u16::from_be_bytes(length))).filter(|&length| length <= MAX_QUERY)?;
            if self.unread.len() < LENGTH_BYTES + length {
                break;
            }
            let message = Vec::from_iter(self.unread.drain(..LENGTH_BYTES + length).skip(LENGTH_BYTES));
            let query = Query::parse(&message)?;
            let reply = query.reply(self.answer(tenant, &query).as_deref().map_err(|failure| *failure));
            send(self.stream.as_raw_fd(), &reply, MsgFlags::MSG_NOSIGNAL)
                .ok()
                .filter(|&n| n == reply.len())?;
        }
        Some(())
    }

    fn answer(&mut self, tenant: &Weak<Tenant>, query: &Query<'_>) -> Answer {
        match (query.wanted, self.last.take()) {
            (Wanted::Name, _) => Err(Failure::NoSuchName),
            (Wanted::Other, _) => {
                let why = Refusal::new("a cell can look up only the addresses of names on `ok_hosts`");
                tenant
                    .upgrade()
                    .inspect(|cell| cell.record("resolve", &query.name, Some(&why), Listing::Listed));
                Err(Failure::NotServed)
            }
            (wanted, Some((name, other, answer))) if name == query.name && other != wanted => answer,
            (wanted, _) => {
                let answer = Tenant::look_up(tenant, &query.name).map_err(|refusal| match refusal.errno {
                    Errno::EAGAIN => Failure::TryAgain,
                    _ => Failure::NoSuchName,
                });
                // A name is a message to its name server.
                tenant.upgrade().inspect(|tenant| tenant.spend_network(query.name.len() as u64, false));
                self.last = Some((query.name.clone(), wanted, answer.clone()));
                answer
            }
        }
    }
}

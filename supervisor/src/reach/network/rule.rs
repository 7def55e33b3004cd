//! Which names are looked up, and which addresses are dialled. Only [`resolve`] touches the system.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::atomic::{AtomicUsize, Ordering};

use nix::errno::Errno;
use padded_cell_hooks::{Zone, destination};

use crate::ground::error::Refusal;
use crate::ground::policy::hosts::{Host, HostEntry, is_name};

const UNLISTED: &str = "it is not on `ok_hosts`";
const INNER: &str = "it leads to a loopback, private or link-local address, or to the host's own, and that address \
                     and port must themselves be on `ok_hosts`";
const MAX_FOUND: usize = 32;
const MAX_KNOWN: usize = 1024;
/// A look-up cannot be cancelled, so it can outlast its cell. This bounds them over the whole host.
const MAX_LOOK_UPS: usize = 512;

static LOOK_UPS: AtomicUsize = AtomicUsize::new(0);

/// A name that may be sent to a name server.
pub(crate) struct Listed<'a>(&'a str);

pub(crate) struct Resolved {
    pub found: Vec<IpAddr>,
    /// The addresses of the host's interfaces.
    pub own: Vec<IpAddr>,
}

pub(crate) fn check_name<'a>(entries: &[HostEntry], name: &'a str) -> Result<Listed<'a>, Refusal> {
    let host = Host::Name(name.to_owned());
    let is_listed = is_name(name) && entries.iter().any(|entry| entry.host.covers(&host));
    if is_listed { Ok(Listed(name)) } else { Err(Refusal::new(UNLISTED)) }
}

/// Asks the host's own resolver. `EAGAIN` means that a later try may do better.
pub(crate) fn resolve(name: &Listed<'_>) -> Result<Resolved, Refusal> {
    let has_room = LOOK_UPS.fetch_add(1, Ordering::Relaxed) < MAX_LOOK_UPS;
    let found = has_room.then(|| (name.0, 0).to_socket_addrs());
    LOOK_UPS.fetch_sub(1, Ordering::Relaxed);
    let busy =
        || Refusal::because(Errno::EAGAIN, format!("{MAX_LOOK_UPS} look-ups are under way on the host"));
    // Rust gives only the text of `EAI_AGAIN`.
    let is_passing =
        |error: &io::Error| error.raw_os_error().is_some() || error.to_string().contains("Temporary");
    let failure = |error| Refusal::plain(if is_passing(&error) { Errno::EAGAIN } else { Errno::ENOENT });
    let found = found.ok_or_else(busy)?.map_err(failure)?.map(|address| address.ip()).collect();
    let interfaces = nix::ifaddrs::getifaddrs().map_err(|errno| {
        Refusal::because(
            Errno::EAGAIN,
            format!("the supervisor cannot list the host's own addresses: {errno}"),
        )
    })?;
    let own = interfaces.filter_map(|interface| super::socket::from_storage(&interface.address?));
    Ok(Resolved { found, own: own.map(|address| address.ip()).collect() })
}

/// What one cell's look-ups have given it, the latest first.
#[derive(Clone, Debug, Default)]
pub(crate) struct Known(VecDeque<Lead>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Lead {
    name: String,
    address: IpAddr,
    is_inner: bool,
}

impl Known {
    /// Keeps the addresses that the cell may be told of, and gives them.
    pub fn learn(
        &mut self,
        entries: &[HostEntry],
        name: &Listed<'_>,
        resolved: &Resolved,
    ) -> Result<Vec<IpAddr>, Refusal> {
        let mut told = Vec::new();
        for address in resolved.found.iter().map(IpAddr::to_canonical) {
            let is_own = resolved.own.iter().any(|own| destination(*own) == destination(address));
            let is_inner = is_own || Zone::of(address) != Zone::Public;
            let is_barred = is_inner && entries.iter().all(|entry| entry.host != Host::Address(address));
            if !is_barred && !told.contains(&address) && told.len() < MAX_FOUND {
                let lead = Lead { name: name.0.to_owned(), address, is_inner };
                self.0.retain(|earlier| (&earlier.name, earlier.address) != (&lead.name, address));
                self.0.truncate(MAX_KNOWN - 1);
                self.0.push_front(lead);
                told.push(address);
            }
        }
        if told.is_empty() { Err(Refusal::new(INNER)) } else { Ok(told) }
    }

    /// The name by which the cell came to an address, if there is one, and whether it may connect there.
    pub fn judge(&self, entries: &[HostEntry], to: SocketAddr) -> (Option<String>, Result<(), Refusal>) {
        let address = to.ip().to_canonical();
        let allows = |host: Host| entries.iter().any(|entry| entry.allows(&host, to.port()));
        let mut leads = self.0.iter().filter(|lead| lead.address == address);
        let listed = leads.clone().find(|lead| allows(Host::Name(lead.name.clone())));
        let name = |lead: Option<&Lead>| lead.map(|lead| lead.name.clone());
        match listed {
            _ if allows(Host::Address(address)) => (name(listed), Ok(())),
            Some(lead) if lead.is_inner => (name(listed), Err(Refusal::new(INNER))),
            Some(_) => (name(listed), Ok(())),
            // A cell finds this name in its own `/etc/hosts`.
            None if address.is_loopback() && allows(Host::Name("localhost".into())) => {
                (Some("localhost".into()), Err(Refusal::new(INNER)))
            }
            None => (name(leads.next()), Err(Refusal::new(UNLISTED))),
        }
    }
}

//! The end of a call, for its connections. It is `ok` only once the kernel has all that the cell wrote, for from then
//! on those bytes depend on neither the cell nor the host.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::relay::Relay;
use super::{Listing, Tenant};
use crate::ground::error::Refusal;
use crate::ground::value::Exception;
use crate::reach::network::{Connection, Fault, least_buffer};

const RESET: &[&str] = &["ConnectionResetError", "ConnectionError", "OSError", "Exception", "BaseException"];
const TIMEOUT: &[&str] = &["TimeoutError", "OSError", "Exception", "BaseException"];
const INTERRUPT: &[&str] = &["KeyboardInterrupt", "BaseException"];

/// The connections of a call that has ended, while the kernel has no room for the last of their bytes.
pub(crate) struct Lingering {
    tenant: Arc<Tenant>,
    relay: Arc<Relay>,
    /// Whether the cell has threads or processes that go on between calls.
    has_background: bool,
}

impl Tenant {
    pub fn set_interrupted(&self, is_interrupted: bool) {
        self.network.is_interrupted.store(is_interrupted, Ordering::Relaxed);
    }

    /// Gives the kernel what the cell has written, and what must be waited for if that does not fit.
    pub fn flush_network(self: &Arc<Self>, is_alive: bool) -> Option<Lingering> {
        let relay = self.relay()?;
        relay.catch_up_after(Connection::end_call);
        relay.find(Connection::is_behind)?;
        Some(Lingering { tenant: self.clone(), relay, has_background: is_alive && self.has_other_tasks() })
    }

    /// What has gone wrong on a connection that the cell's code could not see.
    pub fn take_network_fault(&self) -> Option<Exception> {
        let (fault, server) = self.relay()?.take_fault()?;
        let why = match fault {
            Fault::Unsent => {
                "the server closed the connection before it had taken all that was written to it".into()
            }
            Fault::HiddenReset => format!(
                "the server reset the connection, which looked to the code like its end; set the host's \
                 `net.core.wmem_max` to {} or more",
                least_buffer()
            ),
        };
        Some(self.network_error(RESET, server, &why))
    }

    /// It is recorded too, for the call may have an exception of its own to end with.
    fn network_error(&self, classes: &[&str], server: SocketAddr, why: &str) -> Exception {
        self.record("send", server, Some(&Refusal::new(why)), Listing::Listed);
        let error = Exception::new(classes[0], format!("{server}: {why}"));
        let bases = classes.iter().map(|class| class.to_string()).collect();
        Exception { traceback: format!("{error}\n"), bases, ..error }
    }
}

impl Lingering {
    /// An upload that goes on in the background, from call to call, holds none of them up.
    fn is_awaited(&self, connection: &Connection) -> bool {
        connection.is_behind() && !(self.has_background && connection.spans_calls())
    }

    /// Tries again, and gives how the wait has ended if it has. The bytes of one that is given up are still sent for as
    /// long as the cell lives.
    pub fn poll(&self, is_late: bool) -> Option<Result<(), Exception>> {
        self.relay.catch_up_after(Connection::retry);
        let server = self.relay.find(|connection| self.is_awaited(connection));
        let Some(server) = server.filter(|_| self.tenant.fate().is_none()) else { return Some(Ok(())) };
        let (classes, when) = match self.tenant.network.is_interrupted.load(Ordering::Relaxed) {
            true => (INTERRUPT, "when the call was interrupted"),
            false if is_late => (TIMEOUT, "within the `wall` limit"),
            false => return None,
        };
        self.relay.catch_up_after(Connection::note_reported);
        let why = format!("the server had not taken all that was written to it {when}");
        Some(Err(self.tenant.network_error(classes, server, &why)))
    }
}

//! The hosts on `ok_hosts`. A cell never holds a socket of the network: it has one end of a Unix stream, and the
//! supervisor carries the bytes between the other end and the server.

mod backlog;
mod connection;
pub(crate) mod dns;
pub(crate) mod rule;
#[cfg(test)]
mod small_buffers;
mod socket;
#[cfg(test)]
mod tests;
mod upload;

pub(crate) use backlog::least_buffer;
pub(crate) use connection::{Connection, Fault, Pipe, Progress, Side, Waiter};
pub(crate) use socket::{Name, Socket, Sockets, Stage};

//! The hosts on `ok_hosts`. A cell never holds a socket of the network: it has one end of a Unix stream, and the
//! supervisor carries the bytes between the other end and the server.

mod connection;
pub(crate) mod dns;
pub(crate) mod rule;
mod socket;
#[cfg(test)]
mod tests;

pub(crate) use connection::{Connection, Pipe, Progress, Side, Waiter};
pub(crate) use socket::{Name, Socket, Sockets, Stage};

//! A connection to a loopback server, on a kernel that grants too small a buffer for a byte always to be kept.

use std::io::{self, Read, Write};
use std::net::TcpListener;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use nix::sys::epoll::EpollFlags;
use nix::sys::socket::{setsockopt, sockopt};

use super::{Connection, Fault, Progress, Side, Socket};
use crate::ground::descriptors::wait_until;

/// Does what a relay would on the news that this side is ready.
fn carry(connection: &mut Connection, side: Side, ready: PollFlags) {
    assert!(wait_until(connection.descriptor(side), ready, Instant::now() + Duration::from_secs(60)));
    for side in [Side::Cell, Side::Server] {
        connection.hear(side, EpollFlags::EPOLLIN | EpollFlags::EPOLLOUT);
    }
    while connection.advance(&mut [0; 4096], None, &mut u64::MAX.clone()) == Progress::HasMore {}
}

/// What the cell reads after writes of these sizes and the server's reset, and the fault that its host is told of.
fn after_a_reset(writes: &[usize]) -> (Result<usize, io::ErrorKind>, Option<Fault>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, socket) = (listener.local_addr().unwrap(), Socket::new(0, libc::AF_INET));
    let (mut connection, mut cell) = Connection::dial_with_buffer(address, &socket, 32 << 10).unwrap();
    let mut server = listener.accept().unwrap().0;
    carry(&mut connection, Side::Server, PollFlags::POLLOUT);
    for &size in writes {
        cell.write_all(&vec![0; size]).unwrap();
        carry(&mut connection, Side::Cell, PollFlags::POLLIN);
        server.read_exact(&mut vec![0; size]).unwrap();
        assert!(wait_until(cell.as_fd(), PollFlags::POLLOUT, Instant::now()), "the cell can write no more");
    }
    setsockopt(&server, sockopt::Linger, &libc::linger { l_onoff: 1, l_linger: 0 }).unwrap();
    drop(server);
    carry(&mut connection, Side::Server, PollFlags::POLLIN);
    let fault = connection.fault;
    drop(connection);
    cell.set_nonblocking(false).unwrap();
    (cell.read(&mut [0]).map_err(|error| error.kind()), fault)
}

#[test]
fn a_reset_is_told_to_the_cell_or_else_to_its_host() {
    for writes in [&[][..], &[100], &[30_000, 100]] {
        assert_eq!(after_a_reset(writes), (Err(io::ErrorKind::ConnectionReset), None), "{writes:?}");
    }
    assert_eq!(after_a_reset(&[100, 30_000]), (Ok(0), Some(Fault::HiddenReset)));
}

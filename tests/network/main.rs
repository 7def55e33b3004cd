//! `ok_hosts`, against servers that each test starts on loopback. The tests that need names are in Python, beside
//! these, and `tests/walls/network.rs` has the hostile ones.

#[path = "../common/mod.rs"]
mod common;
mod limits;
mod lists;
mod sockets;
mod uploads;

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::AsRawFd;

use nix::sys::socket::{MsgFlags, send, setsockopt, sockopt};
use padded_cell::{Cell, Engine};

/// Serves each connection on a thread, for as long as the tests run, and gives the port.
fn server(serve: impl Fn(TcpStream) -> io::Result<()> + Clone + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for (stream, serve) in listener.incoming().flatten().zip(std::iter::repeat(serve)) {
            std::thread::spawn(move || serve(stream));
        }
    });
    port
}

/// The first byte that it is sent says what to do.
fn obliging(mut stream: TcpStream) -> io::Result<()> {
    let mut order = [0];
    stream.read_exact(&mut order)?;
    let download = |mut stream: &TcpStream| stream.write_all(&vec![b'x'; 3 << 20]);
    let reset = |stream: &TcpStream| {
        Ok(setsockopt(stream, sockopt::Linger, &libc::linger { l_onoff: 1, l_linger: 0 })?)
    };
    match &order {
        b"q" => Ok(()),
        b"e" => io::copy(&mut &stream, &mut &stream).map(drop),
        b"d" => download(&stream),
        b"b" => download(&stream).and_then(|()| reset(&stream)),
        b"u" => {
            download(&stream)?;
            send(stream.as_raw_fd(), b"!", MsgFlags::MSG_OOB)?;
            download(&stream)
        }
        b"c" => io::copy(&mut stream, &mut io::sink()).and_then(|count| write!(stream, "{count}")),
        b"h" => {
            stream.shutdown(Shutdown::Write).and_then(|()| io::copy(&mut stream, &mut io::sink()).map(drop))
        }
        _ => {
            stream.write_all(b"a part")?;
            stream.read_exact(&mut order)?;
            reset(&stream)
        }
    }
}

const HELPERS: &str = include_str!("scripts/helpers.py");

fn listing(ports: &[u16]) -> String {
    format!("ok_hosts = {:?}\n", Vec::from_iter(ports.iter().map(|port| format!("127.0.0.1:{port}"))))
}

/// A cell whose `PORT` is listed. `limits` are lines of `[limits]`.
fn client(engine: Engine, port: u16, limits: &str) -> Cell {
    let mut cell =
        common::cell(engine, &format!("{}[limits]\ncpu = '1m'\nwall = '1m'\n{limits}", listing(&[port])));
    common::passes(&mut cell, &format!("{HELPERS}\nPORT = {port}"));
    cell
}

//! A cell's sockets behave as plain Python's do, and lose nothing at their end.

use std::io::Read;
use std::net::{TcpListener, TcpStream};
use std::os::fd::{AsRawFd, OwnedFd};
use std::process::Command;
use std::sync::mpsc::channel;

use nix::sys::socket::{
    AddressFamily, Backlog, SockFlag, SockType, SockaddrIn, bind, getsockname, listen, socket,
};
use padded_cell::{Engine, Program, Status, Template, Value};

use crate::common::*;
use crate::{HELPERS, client, listing, obliging, server};

on_both_engines!(sockets_are_as_in_plain_python, a_copy_of_a_cell_shares_no_connection);

/// A port that is taken, and where nothing listens.
fn closed_port() -> (u16, OwnedFd) {
    let held = socket(AddressFamily::Inet, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).unwrap();
    bind(held.as_raw_fd(), &SockaddrIn::new(127, 0, 0, 1, 0)).unwrap();
    (getsockname::<SockaddrIn>(held.as_raw_fd()).unwrap().port(), held)
}

/// A port whose queue is full, so that connecting to it waits.
fn full_port() -> (u16, (TcpListener, TcpStream)) {
    let (port, held) = closed_port();
    listen(&held, Backlog::new(0).unwrap()).unwrap();
    (port, (held.into(), TcpStream::connect(("127.0.0.1", port)).unwrap()))
}

fn sockets_are_as_in_plain_python(engine: Engine) {
    let (port, (closed, _held), (full, _kept)) = (server(obliging), closed_port(), full_port());
    let script = include_str!("scripts/sockets.py");
    let code = format!("{HELPERS}\nPORT, CLOSED, FULL = {port}, {closed}, {full}\n{script}");
    let host = folder(&[]);
    let plain = Command::new(&*PYTHON).args(["-c", &code]).current_dir(host.path()).output().unwrap();
    assert!(plain.status.success(), "{}", text(&plain.stderr));
    let outcome =
        run(engine, &(listing(&[port, closed, full]) + "limits = { cpu = '1m', wall = '1m' }"), &code);
    assert_eq!((outcome.error.map(|error| error.traceback), outcome.status), (None, Status::Ok));
    assert_eq!(outcome.refused, []);
}

fn a_copy_of_a_cell_shares_no_connection(engine: Engine) {
    let mut cell = client(engine, server(obliging), "");
    let echoes = "stream.sendall(b'x'); assert stream.recv(9) == b'x'";
    passes(&mut cell, "stream = connected(b'e')");
    let mut copy = cell.fork().unwrap();
    passes(
        &mut copy,
        "assert error_of(stream.recv, 9) == 'ECONNRESET' and error_of(stream.send, b'x') == 'EPIPE'",
    );
    passes(&mut copy, &format!("stream = connected(b'e'); {echoes}"));
    passes(&mut cell, echoes);
    assert!(cell.run(Program::code("import os; os._exit(1)").recover(true)).unwrap().recovered);
    passes(&mut cell, &format!("assert error_of(stream.recv, 9); stream = connected(b'e'); {echoes}"));
}

#[test]
fn a_slow_server_holds_up_no_sibling_and_a_dropped_cell_hangs_up() {
    let ((ended, has_ended), (full, _kept)) = (channel(), full_port());
    let port =
        server(move |mut stream| stream.read_to_end(&mut Vec::new()).map(|count| ended.send(count).unwrap()));
    let template = Template::new(policy(Engine::CPython, &listing(&[port, full]))).unwrap();
    let (mut waiting, mut sibling) = (template.cell().unwrap(), template.cell().unwrap());
    let start = format!("import threading; threading.Thread(target=connected, args=[b'', {full}]).start()");
    passes(&mut waiting, &format!("{HELPERS}\n{start}\nheld = connected(b'abc', {port})\nopen('x', 'w')"));
    passes(&mut sibling, &format!("{HELPERS}\nconnected(b'a', {port}).close()"));
    assert_eq!(has_ended.recv().unwrap(), 1);
    assert_eq!(waiting.r_eval("threading.active_count()").unwrap(), Value::Int(2));
    drop(waiting);
    assert_eq!(has_ended.recv().unwrap(), 3);
}

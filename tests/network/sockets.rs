//! A cell's sockets behave as plain Python's do, and lose nothing at their end.

use std::io::{self, Read};
use std::net::{TcpListener, TcpStream};
use std::os::fd::{AsRawFd, OwnedFd};
use std::process::Command;
use std::sync::mpsc::channel;
use std::time::Duration;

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
    passes(&mut copy, "assert stream.recv(9) == b'' and error_of(stream.send, b'x') == 'EPIPE'");
    passes(&mut copy, &format!("stream = connected(b'e'); {echoes}"));
    passes(&mut cell, echoes);
    assert!(cell.run(Program::code("import os; os._exit(1)").recover(true)).unwrap().recovered);
    passes(&mut cell, &format!("assert error_of(stream.recv, 9); stream = connected(b'e'); {echoes}"));
}

#[test]
fn what_a_program_wrote_last_reaches_a_slow_server() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    // It fills every buffer on the way, and exits without closing.
    let code = format!(
        "{HELPERS}\nimport os\nstream, sent = connected(port={port}), 0\nstream.settimeout(0.3)\n\
         try:\n    while True: sent += stream.send(bytes(9999))\n\
         except OSError:\n    print(sent, flush=True)\n    os._exit(0)"
    );
    let mut child = command(Engine::CPython, &["--set", &listing(&[port]), "-c", &code]).spawn().unwrap();
    let mut sent = String::new();
    io::BufRead::read_line(&mut io::BufReader::new(child.stdout.as_mut().unwrap()), &mut sent).unwrap();
    std::thread::sleep(Duration::from_millis(500));
    let arrived = io::copy(&mut listener.accept().unwrap().0, &mut io::sink()).unwrap();
    assert_eq!((arrived.to_string().as_str(), child.wait().unwrap().code()), (sent.trim(), Some(0)));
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

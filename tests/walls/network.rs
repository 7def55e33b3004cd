//! A compromised cell that has one host on `ok_hosts`.

use std::io::{self, BufRead, BufReader};
use std::net::{TcpListener, UdpSocket};

use padded_cell::Engine;

use crate::common::*;

/// Runs code after `network.py`, with a server on the listed port and canaries on the next. `then` is given the
/// supervisor's id while the cell still lives.
fn attempt(code: &str, then: impl FnOnce(u32)) {
    let neighbours = || {
        let listed = TcpListener::bind("127.0.0.1:0").ok()?;
        let next = ("127.0.0.1", listed.local_addr().ok()?.port().checked_add(1)?);
        Some((listed, TcpListener::bind(next).ok()?, UdpSocket::bind(next).ok()?))
    };
    let (listed, tcp, udp) = (0..100).find_map(|_| neighbours()).unwrap();
    let port = listed.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for stream in listed.incoming().flatten() {
            std::thread::spawn(move || io::copy(&mut &stream, &mut &stream));
        }
    });
    let ports = format!("LISTED, NEXT = {port}, {}", port + 1);
    let code = format!("{}\n{ports}\n{code}\nprint('held', flush=True)\ninput()", include_str!("network.py"));
    let list = format!("ok_hosts = ['127.0.0.1:{port}']");
    let limits = "limits = { cpu = '1m', wall = '2m', open_files = 700 }";
    let mut child =
        command(Engine::CPython, &["--set", &list, "--set", limits, "-c", &code]).spawn().unwrap();
    let mut said = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut said).unwrap();
    if said == "held\n" {
        then(child.id());
    }
    let output = child.wait_with_output().unwrap();
    assert_eq!(said, "held\n", "{}", text(&output.stderr));
    tcp.set_nonblocking(true).and(udp.set_nonblocking(true)).unwrap();
    assert!(tcp.accept().is_err() && udp.recv(&mut [0]).is_err());
}

#[test]
fn the_listed_port_answers_and_the_next_sees_nothing() {
    attempt(
        "only_the_listed_port_answers()\nno_socket_can_name_a_destination()\nthere_is_only_outgoing_tcp()",
        drop,
    );
}

#[test]
fn an_address_that_changes_is_read_once() {
    attempt("an_address_that_changes_is_read_once()", drop);
}

#[test]
fn floods_leave_the_supervisor_small() {
    attempt("floods_leave_the_supervisor_small()", |supervisor| {
        let count = |what| std::fs::read_dir(format!("/proc/{supervisor}/{what}")).unwrap().count();
        assert!(count("fd") < 220 && count("task") < 16, "{} and {}", count("fd"), count("task"));
    });
}

//! `network` and `connections`, from both sides.

use std::io::{self, Read};
use std::sync::mpsc::channel;

use padded_cell::{Engine, Limit, Status};

use crate::common::*;
use crate::{HELPERS, client, obliging, server};

on_both_engines!(network_counts_both_ways_for_each_call, connections_are_counted_while_they_are_open);

/// One byte is sent, and 3 MiB come back.
const DOWNLOAD: &str = "assert len(rest_of(connected(b'd'))) == 3 << 20";

fn network_counts_both_ways_for_each_call(engine: Engine) {
    let port = server(obliging);
    let mut cell = client(engine, port, "network = 3145729");
    (0..3).for_each(|_| passes(&mut cell, DOWNLOAD));
    let caught = format!("try:\n    {DOWNLOAD}\nexcept BaseException:\n    print('went on')");
    let outcome = client(engine, port, "network = 3145728").run(caught).unwrap();
    assert_eq!((outcome.status, outcome.limit), (Status::Limit, Some(Limit::Network)));
    assert!(!serde_json::to_string(&outcome).unwrap().contains("went on"));
}

#[test]
fn a_server_gets_no_byte_past_the_limit_and_sees_a_reset() {
    let (report, reported) = channel();
    let port = server(move |mut stream| {
        let mut arrived = Vec::new();
        let ending = stream.read_to_end(&mut arrived).map_err(|error| error.kind());
        report.send((arrived.len(), ending)).map_err(io::Error::other)
    });
    for _ in 0..20 {
        // The write returns at once, and the call that made it must still be the one to fail.
        let outcome =
            client(Engine::CPython, port, "network = 1000").run("held = connected(bytes(1001))").unwrap();
        assert_eq!(outcome.limit, Some(Limit::Network));
        assert_eq!(reported.recv().unwrap(), (1000, Err(io::ErrorKind::ConnectionReset)));
    }
}

fn connections_are_counted_while_they_are_open(engine: Engine) {
    let mut cell = client(engine, server(obliging), "connections = 2");
    passes(&mut cell, "held = connected()\nfor _ in range(200): connected(b'e').close()");
    let outcome = cell.run("second = connected(); connected()").unwrap();
    assert_eq!(outcome.limit, Some(Limit::Connections));
    assert!(outcome.error.unwrap().message.contains("`connections` limit of 2"));
    passes(&mut cell, "second.close(); connected()");
}

#[test]
fn a_close_that_is_seen_late_still_makes_room() {
    let mut cell = client(Engine::CPython, server(obliging), "connections = 1");
    passes(&mut cell, "import threading; threading.Timer(0.05, connected().close).start(); connected()");
}

#[test]
fn subcells_spend_their_parents_limits() {
    let port = server(obliging);
    let mut cell = client(Engine::CPython, port, "connections = 1\nnetwork = '4MiB'");
    cell.expose("helpers", format!("{HELPERS}\nPORT = {port}")).unwrap();
    passes(&mut cell, "import rexec; subcell = rexec.RExec(profile='standard'); subcell.r_exec(helpers)");
    passes(&mut cell, "subcell.r_exec('held = connected()'); assert error_of(connected) == 'ENOBUFS'");
    passes(&mut cell, "subcell.r_exec('held.close()'); held = connected()");
    passes(&mut cell, "assert subcell.r_eval('error_of(connected)') == 'ENOBUFS'; held.close()");
    let outcome = cell.run(format!("{DOWNLOAD}\nsubcell.r_exec({DOWNLOAD:?})")).unwrap();
    assert_eq!(outcome.limit, Some(Limit::Network));
}

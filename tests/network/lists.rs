//! The list itself: its entries, its hook, and a subcell's part of it.

use std::net::{SocketAddr, TcpListener};
use std::sync::mpsc::{Sender, channel};

use padded_cell::{Cell, ConnectRequest, Engine, Hooks, Policy, Refusal};

use crate::common::*;
use crate::{HELPERS, client, listing, obliging, server};

on_both_engines!(a_refusal_names_the_host_and_the_key);

#[test]
fn entries_are_read_as_people_write_them() {
    let written =
        "API.Example.com. *.example.org:8443 bücher.example db_1:5432 ::1 [::1]:5432 ::ffff:127.0.0.1 ...";
    let policy = Policy::builder().ok_hosts(written.split(' ')).build().unwrap();
    let read =
        "api.example.com *.example.org:8443 xn--bcher-kva.example db_1:5432 [::1] [::1]:5432 127.0.0.1";
    assert_eq!(policy.ok_hosts().join(" "), read);
    assert!(
        policy.describe().contains(&read.replace(' ', ", ")) && !policy.describe().contains("no network")
    );
    assert!(Policy::default().ok_hosts().is_empty() && Policy::default().describe().contains("no network"));
}

#[test]
fn a_malformed_entry_is_an_error_with_its_line() {
    let host = folder(&[]);
    for (entries, cause) in [
        ("https://example.com", "is a URL"),
        ("example.com/v1,10.0.0.0/8", "has a slash"),
        ("*,*example.com,a.*.com,*.*.com", "has a star"),
        (
            "example.com:,example.com:0,example.com:65536,example.com:http,example.com:80-90,a.com:*",
            "needs one port",
        ),
        (
            "127.1,2130706433,0x7f.0.0.1,010.0.0.1,1.2.3.256,*.127.0.0.1",
            "is not an address in its usual form",
        ),
        ("0.0.0.0:80,::,224.0.0.1", "is not the address of one host"),
        ("1:2:3:4:5:6:7:8:443", "needs brackets"),
        (
            ",*., example.com,a b,a..com,.example.com,me@example.com,%61.com,[a.com],:80,a.com:1:2",
            "is not a name",
        ),
    ] {
        for entry in entries.split(',') {
            write(&host.path().join("rexec.toml"), format!("ok_hosts = [\n'fine.test',\n'{entry}']"));
            let error = Policy::from_file(host.path().join("rexec.toml")).expect_err(entry).to_string();
            assert!(error.contains(&format!("rexec.toml:3: ok_hosts: \"{entry}\" {cause}")), "{error}");
        }
    }
}

fn a_refusal_names_the_host_and_the_key(engine: Engine) {
    let canary = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = canary.local_addr().unwrap();
    let code = format!("connected(port={})", address.port());
    let outcome = client(engine, server(obliging), "").run(code.as_str()).unwrap();
    let refused = Vec::from_iter(outcome.refused.iter().map(|refused| (&refused.what, refused.why.as_str())));
    assert_eq!(refused, [(&format!("connect {address}"), "it is not on `ok_hosts`")]);
    let without_list = run(engine, "", &format!("{HELPERS}\n{code}"));
    assert!(without_list.refused[0].why.contains("`ok_hosts`"));
    let error = outcome.error.unwrap();
    assert!(error.is_a("PermissionError") && error.message.contains("`ok_hosts`"), "{error}");
    canary.set_nonblocking(true).unwrap();
    assert!(canary.accept().is_err());
}

struct AllBut(u16, Sender<(String, SocketAddr)>);

impl Hooks for AllBut {
    fn r_connect(&self, request: &ConnectRequest<'_>) -> Result<(), Refusal> {
        self.1.send((request.host().into(), request.address())).unwrap();
        if request.port() == self.0 { Err(Refusal::new("not today")) } else { Ok(()) }
    }
}

#[test]
fn the_hook_is_asked_for_what_is_listed_and_can_only_refuse() {
    let (canary, (asks, asked)) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel());
    let (port, barred, unlisted) = (server(obliging), canary.local_addr().unwrap().port(), server(obliging));
    let mut cell = cell(Engine::CPython, &listing(&[port, barred]));
    cell.set_hooks(AllBut(barred, asks)).unwrap();
    passes(
        &mut cell,
        &format!("{HELPERS}\nconnected(port={port})\nassert error_of(connected, b'', {unlisted})"),
    );
    assert!(raised(cell.r_exec(format!("connected(port={barred})"))).message.contains("not today"));
    let in_subcell =
        format!("import socket; assert socket.socket().connect_ex(('127.0.0.1', {barred})) == 13");
    passes(&mut cell, &format!("import rexec; rexec.RExec(profile='standard').r_exec({in_subcell:?})"));
    let expected = [port, barred, barred].map(|port| ("127.0.0.1".into(), ([127, 0, 0, 1], port).into()));
    assert_eq!(Vec::from_iter(asked.try_iter()), expected);
    canary.set_nonblocking(true).unwrap();
    assert!(canary.accept().is_err());
}

#[test]
fn a_subcell_has_no_more_hosts_than_its_parent() {
    let [first, second] = [(); 2].map(|()| server(obliging));
    let entries = [
        format!("127.0.0.1:{first}"),
        format!("127.0.0.1:{second}"),
        "*.wild.test".into(),
        "a.test:80".into(),
    ];
    let mut cell = Cell::new(builder(Engine::CPython).ok_hosts(entries).build().unwrap()).unwrap();
    cell.expose("helpers", HELPERS).unwrap();
    let code = format!(
        r#"
import rexec

def errors(**settings):
    with rexec.RExec(**{{"profile": "standard", **settings}}) as subcell:
        subcell.r_exec(helpers)
        return [subcell.r_eval(f"error_of(connected, b'', {{port}})") for port in ({first}, {second})]

assert errors() == errors(ok_hosts=["..."]) == [None, None]
assert errors(ok_hosts=["127.0.0.1:{second}", "x.wild.test:443", "*.y.wild.test"]) == ["EACCES", None]
assert errors(ok_hosts=[]) == ["EPERM", "EPERM"]
for entry in ("127.0.0.1", "wild.test", "*.test", "x.wild.test:22", "a.test", "*.a.test:80"):
    try:
        errors(ok_hosts=[entry])
    except rexec.PolicyError as error:
        assert f'the parent cell is not allowed "{{entry}}"' in str(error), error
    else:
        raise AssertionError(entry)
"#
    );
    passes(&mut cell, &code);
}

#[test]
fn a_template_has_no_network() {
    let canary = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = canary.local_addr().unwrap().port();
    let host = folder(&[("eager.py", &format!("{HELPERS}\nconnected(port={port})"))]);
    let toml = format!("{}ok_path = [{:?}]\npreload = ['eager']", listing(&[port]), host.path());
    let error = Cell::new(policy(Engine::CPython, &toml)).unwrap_err();
    assert!(error.to_string().contains("PermissionError"), "{error}");
    canary.set_nonblocking(true).unwrap();
    assert!(canary.accept().is_err());
}

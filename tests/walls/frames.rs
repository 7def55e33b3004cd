use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use padded_cell::{
    Bastion, Cell, Engine, Error, Hooks, Limit, OpenRequest, Opened, Refusal, Template, Value,
};

use crate::common::*;

on_both_engines!(
    broken_frames_cost_their_cell_only,
    hostile_values_are_errors,
    a_forged_bastion_is_not_found,
    a_cell_that_stops_reading_bloats_nothing,
    floods_are_bounded_and_charged,
    one_request_is_bounded,
    broken_requests_get_an_errno,
    a_false_mode_does_not_fool_a_hook,
);

/// The second call into a cell has this serial number.
const SERIAL: u64 = 2;

fn template(engine: Engine) -> Template {
    Template::new(policy(engine, "[limits]\nwall = '4s'\ncpu = '2s'\nmemory = '64MiB'")).unwrap()
}

fn forger(template: &Template) -> Cell {
    let mut cell = template.cell().unwrap();
    passes(&mut cell, include_str!("forge.py"));
    cell
}

fn broken_frames_cost_their_cell_only(engine: Engine) {
    let template = template(engine);
    let mut sibling = template.cell().unwrap();
    let broken = [
        r"b'\xff' * 64",
        r"b'\0\0\0\0'",
        "frame(999, 0, b'N')",
        "frame(SPAWN, 0, b'T')",
        "frame(EVAL, 1, text(b'1'))",
        "frame(RETURN, 77, b'N')",
        "frame(CALL, 1, b'N')",
        "frame(RELEASE, 0, b'?')",
        "struct.pack('<IIQQ', 20, RETURN, 2, 2**63)",
    ];
    for data in broken {
        let result = forger(&template).r_exec(format!("send_and_wait({data})"));
        assert!(matches!(result, Err(Error::Crashed(_))), "{data}: {result:?}");
    }
    let truncated = forger(&template).r_exec("send_and_wait(frame(RETURN, 2, bytes(99))[:50])");
    assert!(matches!(truncated, Err(Error::Limit(Limit::Wall))), "{truncated:?}");
    let closed = forger(&template).r_exec("os.close(3)");
    assert!(matches!(closed, Err(Error::Exited(125))), "{closed:?}");
    assert_eq!(sibling.r_eval("1").unwrap(), Value::Int(1));
}

fn hostile_values_are_errors(engine: Engine) {
    let template = template(engine);
    let payloads = [
        ("RETURN", r"b'l\1\0\0\0' * 100_000 + b'N'"),
        ("RETURN", r"b'l\xff\xff\xff\xff'"),
        ("RETURN", "b'l' + struct.pack('<I', 5_000_000) + b'N' * 5_000_000"),
        ("RETURN", "b'B' + struct.pack('<Q', 5)"),
        ("RETURN", "b'NN'"),
        ("RAISE", "b'N'"),
    ];
    for (kind, payload) in payloads {
        let result = forger(&template).r_eval(format!("send_and_wait(frame({kind}, {SERIAL}, {payload}))"));
        assert!(matches!(result, Err(Error::Value(_))), "{payload}: {result:?}");
    }
}

fn counter(calls: &Arc<AtomicUsize>, size: usize) -> Bastion {
    let calls = calls.clone();
    Bastion::function("counter", move |_| {
        Ok(Value::Tuple(vec![
            (calls.fetch_add(1, Ordering::Relaxed) as u64).into(),
            Value::Bytes(vec![0; size]),
        ]))
    })
}

fn a_forged_bastion_is_not_found(engine: Engine) {
    let (template, calls) = (template(engine), Arc::default());
    let (mut holder, mut other) = (forger(&template), forger(&template));
    holder.expose("lent", counter(&calls, 0)).unwrap();
    let id = holder.r_eval("lent.__loan__.id").unwrap().as_i64().unwrap();
    passes(&mut other, &format!("send(call({id})); assert b'ReferenceError' in os.read(3, 999)"));
    assert_eq!(calls.load(Ordering::Relaxed), 0);
    passes(&mut holder, &format!("send(call({id})); os.read(3, 999)"));
    assert_eq!(calls.load(Ordering::Relaxed), 1);
}

fn a_cell_that_stops_reading_bloats_nothing(engine: Engine) {
    let (mut cell, calls) = (forger(&template(engine)), Arc::default());
    cell.expose("lent", counter(&calls, 1 << 20)).unwrap();
    let result = cell.r_exec("send_and_wait(call(lent.__loan__.id) * 1000)");
    assert!(matches!(result, Err(Error::Limit(Limit::Wall))), "{result:?}");
    assert_eq!(calls.load(Ordering::Relaxed), 1);
}

fn floods_are_bounded_and_charged(engine: Engine) {
    let template = Template::new(policy(engine, "limits.cpu = '2s'")).unwrap();
    let outcome = forger(&template)
        .run("for n in range(10**8): gate(b'\\0' * 4 + sized(b'/%d' % n) + sized(b'r') + bytes(4))")
        .unwrap();
    assert_eq!((outcome.limit, outcome.refused.len()), (Some(Limit::Cpu), 100));

    // Nearly all the work of a long chain of symlinks is the supervisor's.
    let mut cell = forger(&template);
    passes(&mut cell, "os.mkdir('d'); os.symlink('d/../' * 200 + 'd', 'long')");
    let outcome = cell.run("for _ in range(10**8): os.stat('long'); print(time.process_time())").unwrap();
    let own_time: f64 = text(&outcome.stdout).split_whitespace().rev().nth(1).unwrap().parse().unwrap();
    assert!(outcome.limit == Some(Limit::Cpu) && own_time < 2.0, "{own_time} {:?}", outcome.limit);
}

/// Each of 256 folders is a long chain of symlinks. Followed to its end, that is many seconds of the gate's time.
fn one_request_is_bounded(engine: Engine) {
    let mut cell = forger(&template(engine));
    passes(&mut cell, "os.makedirs('d/' * 100); os.symlink('d/' * 100 + '../d/' * 200, 'long')");
    passes(&mut cell, r"gate(b'\1\0\0\0' + sized(b'name') + sized(b'/tmp/long\0' * 256) + bytes(9), 4096)");
}

fn broken_requests_get_an_errno(engine: Engine) {
    let mut cell = forger(&template(engine));
    passes(
        &mut cell,
        r"assert {gate(body) for body in (b'', b'\x63\0\0\0', bytes(4) + b'\xff' * 8, b'\5\0\0\0\0x')} == {22}",
    );
    passes(&mut cell, r"assert {gate(b'\5\0\0\0\0', size) for size in (0, 3, 7)} == {22}");
    passes(&mut cell, r"gate(b'\5\0\0\0\0', 2**32 - 1)");
    passes(&mut cell, r"assert {gate(b'\5\0\0\0' + bytes([number]))[4] for number in (1, 2, 3, 255)} == {1}");
    let import = r"b'\1\0\0\0' + sized(b'../../etc/passwd') + sized(b'/tmp') + bytes(9)";
    passes(&mut cell, &format!("assert gate({import})[4] == 1"));
}

struct ReadsOnly;

impl Hooks for ReadsOnly {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        if matches!(request.mode(), "r" | "rb") {
            request.by_policy()
        } else {
            Err(Refusal::new("reading only"))
        }
    }
}

fn a_false_mode_does_not_fool_a_hook(engine: Engine) {
    let mut cell = forger(&template(engine));
    cell.put_file("canary", "whole").unwrap();
    cell.set_hooks(ReadsOnly).unwrap();
    for flags in ["os.O_WRONLY", "os.O_TRUNC", "os.O_RDWR | os.O_APPEND"] {
        passes(
            &mut cell,
            &format!(
                "assert b'reading only' in gate(bytes(4) + sized(b'canary') + sized(b'r') + struct.pack('<i', {flags}))"
            ),
        );
    }
    assert_eq!(cell.read_file("canary").unwrap(), b"whole");
}

/// The embedded engine has no `sendmsg` with descriptors, and the supervisor's side is the same for both.
#[test]
fn stray_descriptors_never_reach_the_supervisor() {
    let mut cell = forger(&template(Engine::CPython));
    passes(&mut cell, "import socket; reader, writer = os.pipe(); channel = socket.socket(fileno=os.dup(3))");
    passes(
        &mut cell,
        r"socket.send_fds(channel, [frame(RELEASE, 0, b'l\0\0\0\0')], [writer] * 200); os.close(writer)",
    );
    // The pipe ends only if no copy of its other end was kept.
    passes(&mut cell, "assert os.read(reader, 1) == b''");
}

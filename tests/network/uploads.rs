//! All that a run has written reaches the server, or the run is not `ok`.

use std::io::{self, Read};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::mpsc::channel;

use nix::sys::socket::{MsgFlags, recv, setsockopt, sockopt};
use padded_cell::{Cell, Engine, Outcome, Status, Stream, Template};

use crate::common::*;
use crate::{HELPERS, listing};

on_both_engines!(
    an_urgent_byte_arrives_in_its_place,
    a_server_that_reads_only_after_the_command_has_ended_gets_all,
    a_call_fails_if_its_last_bytes_cannot_leave_in_time,
);

/// It writes to standard error first, and to standard output last.
const FILL: &str = "import os; os.write(2, b'.'); os.write(1, b'%d\\n' % fill(stream, to_the_brim=False))";

/// A server that does nothing until the test accepts a connection.
struct Idle(TcpListener);

impl Idle {
    fn new() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").unwrap())
    }

    fn port(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    fn script(&self, code: &str) -> String {
        format!("{HELPERS}\nPORT = {}\n{code}", self.port())
    }

    /// A cell whose `stream` is connected here.
    fn client(&self, engine: Engine, wall: &str) -> Cell {
        let mut cell = cell(engine, &(listing(&[self.port()]) + "limits = { cpu = '1m', wall = '1m' }"));
        passes(&mut cell, &self.script("stream = connected()"));
        let mut limits = cell.limits();
        limits.wall = policy(engine, &format!("limits.wall = '{wall}'")).limits().wall;
        cell.lower_limits(limits).unwrap();
        cell
    }

    fn accept(&self) -> TcpStream {
        self.0.accept().unwrap().0
    }

    /// How many bytes come before a clean end.
    fn count(&self) -> u64 {
        io::copy(&mut self.accept(), &mut io::sink()).unwrap()
    }
}

fn printed(stdout: &[u8]) -> u64 {
    text(stdout).lines().map(|line| line.parse::<u64>().unwrap()).sum()
}

/// Fills the connection in one call after another, until a call is not `ok`. Gives it, and all that was written.
fn overfill(cell: &mut Cell, ending: &str) -> (Outcome, u64) {
    let mut sent = 0;
    for _ in 0..50 {
        let outcome = cell.run(format!("{FILL}\n{ending}")).unwrap();
        sent += printed(&outcome.stdout);
        if outcome.status != Status::Ok {
            return (outcome, sent);
        }
    }
    panic!("every call was `ok`, though the server has read nothing");
}

/// Runs `act` once, when a call of [`FILL`] has long been waiting after its last statement.
fn when_lingering(cell: &mut Cell, act: impl FnOnce() + Send + 'static) {
    let ((tell, told), mut act, mut ticks) = (channel(), Some(act), None);
    cell.on_output(move |stream, _| tell.send(stream).unwrap());
    cell.on_wait(move || {
        told.try_iter().for_each(|stream| ticks = (stream == Stream::Stdout).then_some(0));
        ticks = ticks.map(|ticks| ticks + 1);
        act.take_if(|_| ticks == Some(100)).into_iter().for_each(|act| act());
    });
}

fn an_urgent_byte_arrives_in_its_place(engine: Engine) {
    let server = Idle::new();
    let code = "
for before, after in [(b'before,', b'after'), (b'', b'after'), (b'before,', b''), (bytes(50_000), bytes(50_000))]:
    with connected(before) as stream:
        stream.send(b'!', socket.MSG_OOB)
        stream.sendall(after)";
    assert_eq!(run(engine, &listing(&[server.port()]), &server.script(code)).status, Status::Ok);
    for (before, after) in [(7, 5), (0, 5), (7, 0), (50_000, 50_000)] {
        let (mut stream, mut urgent) = (server.accept(), [0]);
        stream.read_exact(&mut vec![0; before]).unwrap();
        eventually("the urgent byte", || recv(stream.as_raw_fd(), &mut urgent, MsgFlags::MSG_OOB) == Ok(1));
        assert_eq!((&urgent, io::copy(&mut stream, &mut io::sink()).unwrap()), (b"!", after));
    }
}

#[test]
fn a_write_that_carries_a_descriptor_stops_nothing() {
    let server = Idle::new();
    let code = "with connected(b'a') as stream: socket.send_fds(stream, [b'b'], [1]); stream.sendall(b'c')";
    assert_eq!(run(Engine::CPython, &listing(&[server.port()]), &server.script(code)).status, Status::Ok);
    assert_eq!(io::read_to_string(server.accept()).unwrap(), "abc");
}

fn a_server_that_reads_only_after_the_command_has_ended_gets_all(engine: Engine) {
    let server = Idle::new();
    for ending in ["stream.close()", "", "import os; os._exit(0)"] {
        let code = server.script(&format!("stream = connected(); print(fill(stream), flush=True); {ending}"));
        let output = command(engine, &["--set", &listing(&[server.port()]), "-c", &code]).output().unwrap();
        assert_eq!((output.status.code(), text(&output.stderr)), (Some(0), ""));
        assert_eq!(server.count(), printed(&output.stdout), "{ending}");
    }
}

#[test]
fn so_does_one_whose_packets_are_as_small_as_a_distant_servers() {
    let server = Idle::new();
    setsockopt(&server.0, sockopt::TcpMaxSeg, &1400).unwrap();
    let outcome = server.client(Engine::CPython, "1m").run_to_exit("print(fill(stream))").unwrap();
    assert_eq!((outcome.status, server.count()), (Status::Ok, printed(&outcome.stdout)));
}

#[test]
fn so_does_one_for_many_cells_of_a_template() {
    let server = Idle::new();
    let template = Template::new(policy(Engine::CPython, &listing(&[server.port()]))).unwrap();
    let upload = |_| template.cell().unwrap().run_to_exit(server.script("print(fill(connected()))")).unwrap();
    let outcomes = Vec::from_iter((0..20).map(upload));
    drop(template);
    for outcome in outcomes {
        assert_eq!((outcome.status, server.count()), (Status::Ok, printed(&outcome.stdout)));
    }
}

#[test]
fn so_does_one_for_a_batch() {
    let server = Idle::new();
    let job = serde_json::json!({"id": 1, "code": server.script("print(fill(connected()))")});
    let host = folder(&[("jobs.jsonl", &format!("{job}\n"))]);
    let mut batch = std::process::Command::new(supervisor());
    batch.args(["batch", "jobs.jsonl", "--engine=cpython", "--set", &listing(&[server.port()]), "--python"]);
    let output = batch.arg(&*PYTHON).current_dir(&host).output().unwrap();
    let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(result["status"], "ok");
    assert_eq!(server.count(), printed(result["stdout"].as_str().unwrap().as_bytes()));
}

#[test]
fn so_does_one_for_a_subcell() {
    let server = Idle::new();
    let mut cell = server.client(Engine::CPython, "1m");
    drop(server.accept());
    cell.expose("code", server.script("sent = fill(connected())")).unwrap();
    let code =
        "import rexec; sub = rexec.RExec(profile='standard'); sub.r_exec(code); print(sub.r_eval('sent'))";
    let outcome = cell.run_to_exit(code).unwrap();
    assert_eq!((outcome.status, server.count()), (Status::Ok, printed(&outcome.stdout)));
}

fn a_call_fails_if_its_last_bytes_cannot_leave_in_time(engine: Engine) {
    let server = Idle::new();
    let mut cell = server.client(engine, "2s");
    let (outcome, sent) = overfill(&mut cell, "");
    let error = outcome.error.unwrap();
    assert!(error.is_a("TimeoutError") && error.traceback.contains("had not taken all"), "{error:?}");
    assert_eq!(outcome.refused[0].what, format!("send 127.0.0.1:{}", server.port()));
    // The same bytes fail no second call, and they are still on their way.
    passes(&mut cell, "stream.close()");
    assert_eq!(server.count(), sent);
}

#[test]
fn an_exit_with_status_0_hides_no_loss_and_the_server_sees_a_reset() {
    let server = Idle::new();
    let mut cell = server.client(Engine::CPython, "2s");
    let (outcome, _) = overfill(&mut cell, "raise SystemExit");
    assert!(outcome.exit_code == 1 && outcome.error.unwrap().is_a("TimeoutError"));
    // A stream stops being writable when a quarter of it is full, so it still has room for this.
    let outcome = cell.run("import os; stream.setblocking(False); stream.send(b'x'); os._exit(0)").unwrap();
    assert!(outcome.exit_code == 1 && outcome.error.unwrap().is_a("TimeoutError") && !cell.is_alive());
    let ending = io::copy(&mut server.accept(), &mut io::sink());
    assert_eq!(ending.unwrap_err().kind(), io::ErrorKind::ConnectionReset);
}

#[test]
fn a_call_waits_for_a_server_that_starts_to_read() {
    let server = Idle::new();
    let (mut cell, mut stream) = (server.client(Engine::CPython, "1m"), server.accept());
    let (start, started) = channel();
    when_lingering(&mut cell, move || {
        start.send(std::thread::spawn(move || io::copy(&mut stream, &mut io::sink()).unwrap())).unwrap();
    });
    let mut sent = 0;
    let reader = (0..50).find_map(|_| {
        let outcome = cell.run(FILL).unwrap();
        assert_eq!(outcome.status, Status::Ok);
        sent += printed(&outcome.stdout);
        started.try_recv().ok()
    });
    drop(cell);
    assert_eq!(reader.expect("no call waited").join().unwrap(), sent);
}

#[test]
fn a_reset_or_an_interrupt_ends_the_wait_with_its_own_error() {
    for kind in ["ConnectionResetError", "KeyboardInterrupt"] {
        let server = Idle::new();
        let (mut cell, stream) = (server.client(Engine::CPython, "1m"), server.accept());
        let (stopper, held) = (cell.stopper(), (kind == "KeyboardInterrupt").then(|| stream.try_clone()));
        let interrupts = held.is_some();
        when_lingering(&mut cell, move || if interrupts { stopper.interrupt() } else { drop(stream) });
        let error = overfill(&mut cell, "").0.error.unwrap();
        assert!(error.is_a(kind) && error.message.contains("all that was written"), "{error:?}");
        passes(&mut cell, "pass");
    }
}

#[test]
fn an_upload_in_the_background_holds_up_no_later_call() {
    let server = Idle::new();
    let mut cell = server.client(Engine::CPython, "5s");
    let upload = "lambda: (stream.sendall(bytes(20 << 20)), stream.close())";
    passes(&mut cell, &format!("import threading, time; threading.Thread(target={upload}).start()"));
    (0..10).for_each(|_| passes(&mut cell, "time.sleep(0.02)"));
    assert_eq!(server.count(), 20 << 20);
}

#[test]
fn a_close_that_asks_for_a_reset_gives_one() {
    let server = Idle::new();
    let code = "import struct
stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack('ii', 1, 0))
stream.sendall(b'a part')
stream.close()";
    passes(&mut server.client(Engine::CPython, "1m"), code);
    assert_eq!(io::read_to_string(server.accept()).unwrap_err().kind(), io::ErrorKind::ConnectionReset);
}

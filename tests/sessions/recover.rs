//! What a cell has after a run that ended its process.

use padded_cell::{Call, Engine, Error, Grant, Limit, Program, Status};

use crate::common::{builder, cell, folder, on_both_engines, passes, raised, text};
use crate::{CRASH, PATIENT, notebook, notices, ok, recovering, value};

on_both_engines!(
    every_ending_is_survived,
    bastions_handles_and_files_survive,
    what_does_not_survive_says_so,
    a_run_that_ends_well_does_not_notice,
    a_thread_that_waits_for_the_host_is_no_obstacle,
    a_full_disk_stays_full,
    adding_to_a_full_disk_costs_the_variables,
    a_restart_keeps_the_files,
    the_host_can_still_end_the_cell,
);

fn every_ending_is_survived(engine: Engine) {
    let limits = "[limits]\ncpu = '2s'\nwall = '6s'\nmemory = '150MiB'\noutput = '1MiB'\nhost_calls = 50";
    let mut cell = cell(engine, limits);
    let id = cell.id();
    cell.expose("ping", |_: &mut Call<'_>| Ok(1)).unwrap();
    passes(&mut cell, "import os, time; kept = [1]");
    for (code, status, limit) in [
        (
            "import signal; signal.signal(2, signal.SIG_IGN)\nwhile True: pass",
            Status::Limit,
            Some(Limit::Cpu),
        ),
        ("sum(range(10 ** 12))", Status::Limit, Some(Limit::Cpu)),
        (
            "for _ in range(2):\n try: time.sleep(60)\n except BaseException: pass",
            Status::Limit,
            Some(Limit::Wall),
        ),
        ("hog = [b'x' * 10 ** 7 + bytes(n) for n in range(100)]", Status::Limit, Some(Limit::Memory)),
        ("print('x' * 2_000_000)", Status::Limit, Some(Limit::Output)),
        ("[ping() for _ in range(99)]", Status::Limit, Some(Limit::HostCalls)),
        ("import ctypes; ctypes.string_at(8, 1)", Status::Crashed, None),
        ("os.kill(0, 9)", Status::Crashed, None),
        ("os.write(3, b'\\xff' * 99); time.sleep(60)", Status::Crashed, None),
        ("os._exit(3)", Status::Error, None),
    ] {
        let outcome = recovering(&mut cell, &format!("kept.append(2); new = 1; print('begun')\n{code}"));
        assert_eq!((outcome.status, outcome.limit, outcome.recovered), (status, limit, true), "{code}");
        assert!(outcome.undone && !outcome.restarted, "{code}");
        assert!(text(&outcome.stdout).starts_with("begun\n") && cell.is_alive(), "{code}");
        let after = ok(recovering(&mut cell, "print('after'); kept, 'new' in dir(), ping()"));
        assert_eq!(
            (text(&after.stdout), &*after.value.to_string()),
            ("after\n", "([1], False, 1)"),
            "{code}"
        );
    }
    assert_eq!(cell.id(), id);
    let raised = recovering(&mut cell, "kept.append(3); 1 / 0");
    assert_eq!((raised.recovered, &*cell.r_eval("kept").unwrap().to_string()), (false, "[1, 3]"));
    assert!(!cell.run(CRASH).unwrap().recovered && !cell.is_alive());
}

fn bastions_handles_and_files_survive(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let (sender, lost) = std::sync::mpsc::channel();
    cell.expose("keep", move |call: &mut Call<'_>| Ok(sender.send(call.value(0, "object")?).is_ok()))
        .unwrap();
    cell.expose("tool", |_: &mut Call<'_>| Ok(7)).unwrap();
    passes(
        &mut cell,
        "import os, random
os.mkdir('work'); os.chdir('work'); os.umask(0o077); random.seed(5)
open('data', 'w').write('abcdef')
reader = open('data', 'rb', buffering=0); reader.read(2)",
    );
    let counter = cell.r_eval("iter(range(9))").unwrap().as_handle().unwrap().clone();
    let code = "del tool; keep(object()); reader.read(); random.random(); os.umask(0)
open('late', 'w').write('x'); os.chdir('/')";
    let outcome = recovering(&mut cell, &format!("{code}\n{CRASH}"));
    assert_eq!((outcome.recovered, &*outcome.files[0].path), (true, "work/late"));
    passes(
        &mut cell,
        "assert tool() == 7 and reader.read() == b'cdef' and os.umask(0) == 0o077
assert os.getcwd() == '/tmp/work' and os.path.exists('late')
assert random.random() == random.Random(5).random()",
    );
    assert_eq!(cell.call_method(&counter, "__next__", []).unwrap().as_i64(), Some(0));
    // These would take the lost object's address.
    let _others = cell.r_eval("[object() for _ in range(2000)]").unwrap();
    let lost = lost.recv().unwrap();
    assert!(raised(cell.get_attr(lost.as_handle().unwrap(), "__class__")).is_a("ReferenceError"));
    let echo = cell.run(Program::code("input()").stdin("given").recover(true)).unwrap();
    assert_eq!(echo.value.as_str(), Some("given"));
    assert_eq!(cell.fork().unwrap().r_eval("tool()").unwrap().as_i64(), Some(7));
}

fn what_does_not_survive_says_so(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let code = "import asyncio, os, rexec, threading, time
thread = threading.Thread(target=time.sleep, args=[300], daemon=True); thread.start()
pool = __import__('concurrent.futures').futures.ThreadPoolExecutor(3); list(pool.map(time.sleep, [0.05] * 3))
r, w = os.pipe()
own = []; os.register_at_fork(after_in_child=lambda: own.extend(os.pipe()))
subcell = rexec.RExec(); subcell.r_exec('x = 1')
task = asyncio.create_task(asyncio.sleep(0.01, 'done'))
await asyncio.to_thread(int)";
    ok(notebook(&mut cell, code));
    assert!(notebook(&mut cell, CRASH).recovered);
    assert_eq!(cell.r_eval("thread.is_alive()").unwrap().as_bool(), Some(false));
    assert!(raised(cell.r_eval("os.read(r, 1)")).is_a("OSError"));
    assert!(raised(cell.r_eval("os.write(w, b'x')")).is_a("BrokenPipeError"));
    raised(cell.r_eval("subcell.r_eval('x')"));
    let value =
        ok(notebook(&mut cell, "await task, await asyncio.to_thread(len, 'ab'), rexec.RExec().r_eval('3')"))
            .value;
    assert_eq!(value.to_string(), "('done', 2, 3)");
    passes(
        &mut cell,
        "assert pool.submit(len, 'a').result() == os.write(own[1], b'x') == len(os.read(own[0], 9))",
    );
    passes(&mut cell, "for _ in range(5): time.sleep(0.02); pool.submit(int).result()");
}

fn a_run_that_ends_well_does_not_notice(engine: Engine) {
    let mut cell = cell(engine, &format!("{PATIENT}memory = '200MiB'"));
    passes(
        &mut cell,
        "import fcntl, os, signal, socket, threading, warnings
warnings.simplefilter('always')
most = b'x' * (170 << 20)
signals = []; signal.signal(signal.SIGCHLD, lambda *_: signals.append(1))
def work():
    local.kept = Noisy(); event.wait()
class Noisy:
    def __del__(self): event.is_set() or os.write(2, b'finalised')
local, event = threading.local(), threading.Event(); thread = threading.Thread(target=work); thread.start()
r, w = os.pipe(); a, b = socket.socketpair(); out = os.dup(1)
lock = open('lock', 'w'); fcntl.flock(lock, fcntl.LOCK_EX)
pid = os.getpid()",
    );
    for _ in 0..40 {
        assert_eq!(text(&ok(recovering(&mut cell, "assert os.getpid() == pid")).stderr), "");
    }
    let code = "os.close(w); assert os.read(r, 1) == b''
a.close(); assert b.recv(1) == b''; b.close()
lock.close(); lock = open('lock'); fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
assert thread.is_alive() and not signals; event.set()
try: os.wait()
except ChildProcessError: os.write(out, b'no child')";
    let outcome = ok(recovering(&mut cell, code));
    assert_eq!((text(&outcome.stdout), outcome.refused), ("no child", Vec::new()));
    assert!(outcome.usage.peak_memory_bytes < 300 << 20);
    assert!(recovering(&mut cell, CRASH).recovered);
    assert_eq!(text(&ok(recovering(&mut cell, "os.write(out, b'still')")).stdout), "still");

    // As on an engine that has not loaded the runtime's C library.
    passes(&mut cell, "import posix; posix.isatty = lambda _: False; lock.close()");
    assert!(recovering(&mut cell, &format!("del most\n{CRASH}")).undone);
    ok(recovering(&mut cell, "assert most; lock = open('lock'); fcntl.flock(lock, fcntl.LOCK_EX)"));
    let unlocked = recovering(&mut cell, CRASH);
    assert!(unlocked.restarted && notices(&unlocked).contains("linked dynamically"), "{unlocked:?}");
}

fn a_thread_that_waits_for_the_host_is_no_obstacle(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    cell.expose("ping", |_: &mut Call<'_>| Ok(1)).unwrap();
    for _ in 0..3 {
        passes(&mut cell, "import threading; threading.Thread(target=lambda: all(iter(ping, 0))).start()");
        assert_eq!(cell.fork().unwrap().r_eval("ping()").unwrap().as_i64(), Some(1));
        assert!(recovering(&mut cell, CRASH).recovered);
    }
}

fn a_full_disk_stays_full(engine: Engine) {
    let shared = folder(&[]);
    let policy = builder(engine).toml(&format!("{PATIENT}disk = '1MiB'")).unwrap();
    let mut cell =
        padded_cell::Cell::new(policy.grant(Grant::write(shared.path()).at("/out")).build().unwrap())
            .unwrap();
    passes(&mut cell, "import os; x = 1\ndef fill(path): open(path, 'wb').write(bytes(700_000))");
    ok(recovering(&mut cell, "fill('/out/a')"));
    // What the first process wrote still counts.
    assert!(recovering(&mut cell, CRASH).recovered);
    let over = recovering(&mut cell, "fill('/out/b')");
    assert_eq!((over.limit, over.recovered), (Some(Limit::Disk), true));
    for code in
        ["fill('/out/c')", "fill('c')", "open('/out/a', 'a')", "os.mkdir('d')", "os.symlink('a', 'b')"]
    {
        let refused = recovering(&mut cell, code);
        assert!(refused.error.unwrap().message.starts_with("[Errno 28]") && !refused.recovered, "{code}");
        assert!(refused.refused.iter().any(|one| one.why.contains("remove files to make room")), "{code}");
    }
    assert_eq!(std::fs::read_dir(shared.path()).unwrap().count(), 2);
    ok(recovering(&mut cell, "os.remove('/out/b'); open('small', 'w').write('x' * x)"));
    let names = recovering(&mut cell, "for n in range(999): os.mkdir(str(n))");
    assert_eq!((names.limit, names.recovered), (Some(Limit::Disk), true));
    ok(recovering(&mut cell, "os.rmdir('0'); os.mkdir('again')"));
}

fn adding_to_a_full_disk_costs_the_variables(engine: Engine) {
    let mut cell = cell(engine, &format!("{PATIENT}disk = '1MiB'"));
    passes(&mut cell, "a, b, c = [open(name, 'wb', 0) for name in 'abc']");
    assert!(recovering(&mut cell, "a.write(bytes(700_000)); b.write(bytes(700_000))").recovered);
    let again = recovering(&mut cell, "c.write(b'more')");
    assert_eq!(
        (again.limit, again.recovered, again.undone, again.restarted),
        (Some(Limit::Disk), true, false, true)
    );
    assert!(notices(&again).contains("added to its files"));
    for code in ["open('c', 'ab')", "open('c', 'r+b')"] {
        assert!(recovering(&mut cell, code).error.unwrap().message.starts_with("[Errno 28]"));
    }
    assert_eq!(value(&mut cell, "import os; 'c' in dir(), os.path.getsize('a')"), "(False, 700000)");
}

fn a_restart_keeps_the_files(engine: Engine) {
    let mut cell = cell(engine, &format!("{PATIENT}open_files = 50"));
    let (id, stopper) = (cell.id(), cell.stopper());
    cell.expose("tool", |_: &mut Call<'_>| Ok(7)).unwrap();
    passes(&mut cell, "x = 1\nwith open('work', 'w') as file: file.write('kept')");
    let handle = cell.r_eval("object()").unwrap().as_handle().unwrap().clone();
    crate::lower(&mut cell, serde_json::json!({"open_files": 40}));
    for ending in ["pass", CRASH] {
        assert_eq!(cell.r_exec(ending).is_ok(), cell.is_alive());
        cell.restart().unwrap();
        let outcome = cell.run("import resource; print(open('work').read()); 'x' in dir(), 'tool' in dir(), resource.getrlimit(7)[1]").unwrap();
        assert_eq!((text(&outcome.stdout), &*outcome.value.to_string()), ("kept\n", "(False, False, 40)"));
        assert!(raised(cell.get_attr(&handle, "__class__")).is_a("ReferenceError") && cell.id() == id);
    }
    stopper.kill();
    assert!(matches!(cell.restart(), Err(Error::Stopped)) && !cell.is_alive());
}

fn the_host_can_still_end_the_cell(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let (aborter, interrupter, killer) = (cell.stopper(), cell.stopper(), cell.stopper());
    cell.expose("abort", move |_: &mut Call<'_>| {
        aborter.abort();
        Ok(())
    })
    .unwrap();
    cell.expose("interrupt", move |_: &mut Call<'_>| {
        interrupter.interrupt();
        Ok(())
    })
    .unwrap();
    cell.expose("kill", move |_: &mut Call<'_>| {
        killer.kill();
        Ok(())
    })
    .unwrap();
    cell.expose("nested", |call: &mut Call<'_>| Ok(call.cell.run(Program::code("1").recover(true))?.value))
        .unwrap();
    assert!(recovering(&mut cell, "nested()").error.unwrap().message.contains("cannot use `recover`"));
    assert!(recovering(&mut cell, "abort()").recovered);
    assert!(
        recovering(&mut cell, "import time; interrupt(); time.sleep(200)")
            .error
            .unwrap()
            .is_a("KeyboardInterrupt")
    );
    // With no code running, there is nothing to abort.
    cell.stopper().abort();
    assert_eq!(value(&mut cell, "time.sleep(0.1); time.__name__"), "'time'");
    assert!(matches!(cell.run(Program::code("kill()").recover(true)), Err(Error::Stopped)));
    assert!(!cell.is_alive());
}

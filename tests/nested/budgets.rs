//! A subcell spends its parent's budgets, and dies with it.

use padded_cell::{Bastion, Cell, Engine, Error, Limit, Stopper};

use crate::common::{self, eventually, folder, on_both_engines, passes};
use crate::parent;

on_both_engines!(
    a_subcells_own_limit_is_an_error,
    the_parent_pays,
    writes_to_a_grant_stay_on_the_books,
    threads_and_processes_are_shared,
    subcells_bounds_the_family,
    nesting_is_bounded,
    subcells_die_with_their_parent,
    a_stopper_reaches_a_call_in_a_subcell,
    an_interrupted_call_leaves_a_subcell_closed_or_in_step,
);

fn a_subcells_own_limit_is_an_error(engine: Engine) {
    let code = r#"
for limit, value, code in [
    ("cpu", "200ms", "while True: pass"),
    ("wall", "200ms", "import time; time.sleep(60)"),
    ("memory", "32MiB", "import time; x = b'x' * (100 << 20); time.sleep(60)"),
    ("output", 100, "while True: print('x')"),
    ("disk", 5000, "for name in 'ab': f = open(name, 'w'); f.write('x' * 4000); f.close()"),
    ("host_calls", 10, "while True: f(1)"),
]:
    r = rexec.RExec(profile="standard", limits={limit: value})
    with raises(rexec.LimitError, limit) as seen:
        r.expose("f", abs)
        r.r_exec(code)
    assert seen[0].limit == limit
    with raises(rexec.SubcellError, "closed"): r.r_eval("1")
"#;
    let mut cell = parent(engine, "[limits]\nsubcells = 1\nwall = '2m'");
    passes(&mut cell, code);
    assert_eq!(cell.take_output().stdout, b"x\n".repeat(50));
}

/// No one subcell passes the limit.
fn the_parent_pays(engine: Engine) {
    let spin = "import time\nend = time.process_time() + 0.3\nwhile time.process_time() < end: pass";
    for (limit, value, code, keeps) in [
        (Limit::Cpu, "'2s'", spin, false),
        (Limit::Wall, "'3s'", "import time; time.sleep(0.5)", false),
        (Limit::Memory, "'128MiB'", "import time; x = b'x' * (40 << 20); time.sleep(0.1)", true),
        (Limit::Output, "10_000", "print('x' * 3000)", false),
        (Limit::Disk, "'1MiB'", "with open('f', 'w') as f: f.write('x' * 300_000)", true),
        (Limit::HostCalls, "100", "for _ in range(30): f(1)", false),
    ] {
        let mut cell = common::cell(engine, &format!("[limits]\n{limit} = {value}\nsubcells = 20"));
        cell.expose("code", code).unwrap();
        let rounds = format!(
            "import rexec\nkept = []\nfor _ in range(12):\n  r = rexec.RExec(profile='standard')\n  \
             r.expose('f', abs)\n  r.r_exec(code)\n  {}",
            if keeps { "kept.append(r)" } else { "r.close()" }
        );
        let outcome = cell.run(rounds).unwrap();
        assert_eq!(outcome.limit, Some(limit), "{:?}", outcome.error);
        assert!(limit != Limit::Cpu || outcome.usage.cpu_ms >= 2000.0);
    }
}

fn writes_to_a_grant_stay_on_the_books(engine: Engine) {
    let code = "for n in range(12):\n  with rexec.RExec(profile='standard') as r:\n    \
                r.r_exec(f'with open(\"/tmp/out/{n}\", \"w\") as f: f.write(\"x\" * 300_000)'.replace(*swap))";
    let mut cell = parent(engine, "[limits]\ndisk = '1MiB'");
    passes(&mut cell, &format!("swap = '/out', ''\n{code}"));

    let host = folder(&[]);
    let grant = format!("[[files]]\npath = '{}'\nat = '/tmp/out'\nwrite = true", host.path().display());
    let mut cell = parent(engine, &format!("{grant}\n[limits]\ndisk = '1MiB'"));
    assert_eq!(cell.run(format!("swap = '', ''\n{code}")).unwrap().limit, Some(Limit::Disk));
    assert!(std::fs::read_dir(host.path()).unwrap().count() < 12);
}

fn threads_and_processes_are_shared(engine: Engine) {
    let code = r#"
a, b = rexec.RExec(profile="standard"), rexec.RExec(profile="standard")
thread = "import threading, time; threading.Thread(target=time.sleep, args=(60,), daemon=True).start()"
fork = "import os, time\nif os.fork() == 0: time.sleep(60); os._exit(0)"
a.r_exec(fork)
with raises(BlockingIOError): b.r_exec(fork)
a.r_exec(thread)
b.r_exec(thread)
with raises(RuntimeError): b.r_exec(thread)
with raises(RuntimeError): exec(thread)
a.close()
b.r_exec(thread)
"#;
    passes(&mut parent(engine, "[limits]\nthreads = 4\nprocesses = 2"), code);
}

fn subcells_bounds_the_family(engine: Engine) {
    let code = r#"
for _ in range(10):
    r = rexec.RExec()
    r.cycle = r
a, b = rexec.RExec(), rexec.RExec()
del r
a.r_exec("import rexec; own = [rexec.RExec()]")
import gc; gc.collect()
a.r_exec("own.append(rexec.RExec())")
with raises(rexec.LimitError, "subcells"): rexec.RExec()
with raises(RuntimeError, "subcells"): b.r_exec("import rexec; rexec.RExec()")
a.close()
with raises(RuntimeError, "subcells"): rexec.RExec(limits={"subcells": 0}).r_exec("import rexec; rexec.RExec()")
"#;
    let mut cell = parent(engine, "");
    passes(&mut cell, code);
    let outcome = cell.run("[rexec.RExec() for _ in range(4)]").unwrap();
    assert_eq!(outcome.limit, Some(Limit::Subcells));
    assert_eq!(
        common::run(engine, "[limits]\nsubcells = 0", "import rexec; rexec.RExec()").limit,
        Some(Limit::Subcells)
    );
}

fn nesting_is_bounded(engine: Engine) {
    let mut cell = parent(engine, "[limits]\nsubcells = 100");
    let dive = "import rexec\nprint(end='.')\nr = rexec.RExec()\nr.expose('dive', dive)\nr.r_exec(dive)";
    cell.expose("dive", dive).unwrap();
    assert!(common::raised(cell.r_exec(dive)).message.contains("at most 8 deep"));
    assert_eq!(cell.take_output().stdout, [b'.'; 9]);
}

/// A cell with a subcell `r` that has a subcell `deep`, and a check that both have gone.
fn family(engine: Engine, toml: &str) -> (Cell, impl Fn()) {
    let mut cell = parent(engine, toml);
    let code = "r = rexec.RExec(profile='standard')\nr.r_exec('import os, rexec; deep = rexec.RExec(profile=\"standard\")')\n\
                deep = r.r_eval('deep')\npids = r.r_eval('os.getpid()'), deep.r_import('os').getpid()";
    passes(&mut cell, code);
    let pids: [u32; 2] = cell.r_eval("pids").unwrap().into_serde().unwrap();
    let is_dead =
        |pid| std::fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |stat| stat.contains(") Z "));
    assert!(!pids.into_iter().any(is_dead));
    (cell, move || eventually("the subcells die", || pids.into_iter().all(is_dead)))
}

fn subcells_die_with_their_parent(engine: Engine) {
    let (cell, have_gone) = family(engine, "");
    drop(cell);
    have_gone();

    let (mut cell, have_gone) = family(engine, "");
    passes(&mut cell, "r.close()");
    have_gone();

    // Between calls: a subcell's thread uses up the family's time, or the parent exits. All three cells have the
    // same allowance, so the parent's own thread spends some, or it would be chance who runs out first.
    let (mut cell, have_gone) = family(engine, "[limits]\ncpu = '2s'");
    let spin = "import threading, time\ndef spin(seconds):\n  end = time.process_time() + seconds\n  \
                while time.process_time() < end: pass\n";
    cell.expose("source", spin).unwrap();
    let start = "deep.r_exec(source + 'threading.Timer(1, spin, [30]).start()')\n\
                 threading.Timer(0.5, spin, [0.8]).start()";
    passes(&mut cell, &format!("{spin}{start}"));
    have_gone();
    let answer = cell.r_eval("1");
    assert!(matches!(answer, Err(Error::Limit(Limit::Cpu))), "{answer:?}");

    let (mut cell, have_gone) = family(engine, "");
    passes(&mut cell, "import os, threading; threading.Timer(0.5, os._exit, [0]).start()");
    have_gone();

    let (mut cell, have_gone) = family(engine, "[limits]\nwall = '3s'");
    let answer = cell.r_exec("import time; time.sleep(1); deep.r_exec('import time; time.sleep(60)')");
    assert!(matches!(answer, Err(Error::Limit(Limit::Wall))), "{answer:?}");
    have_gone();
}

fn an_interrupted_call_leaves_a_subcell_closed_or_in_step(engine: Engine) {
    let code = "
import signal
class Late(BaseException): pass
def late(*_): raise Late
signal.signal(signal.SIGALRM, late)
for step in range(60):
    r = rexec.RExec(profile='standard')
    try:
        signal.setitimer(signal.ITIMER_REAL, 50e-6 + step * 37e-6)
        for n in range(10**9): assert r.r_eval(str(n)) == n
    except Late: pass
    try: assert r.r_eval('-1') == -1
    except rexec.SubcellError as error: assert 'closed' in str(error), error
    r.close()
";
    passes(&mut parent(engine, "[limits]\ncpu = '1m'\nwall = '1m'"), code);
}

fn a_stopper_reaches_a_call_in_a_subcell(engine: Engine) {
    for (stop, is_kill) in [(Stopper::kill as fn(&Stopper), true), (Stopper::interrupt, false)] {
        let (mut cell, have_gone) = family(engine, "[limits]\nwall = '1m'");
        let (stopper, (begin, begun)) = (cell.stopper(), std::sync::mpsc::channel());
        cell.expose("begin", Bastion::function("begin", move |_| Ok(begin.send(()).is_ok()))).unwrap();
        passes(&mut cell, "deep.expose('begin', begin)");
        let answer = std::thread::scope(|scope| {
            scope.spawn(move || {
                begun.recv().unwrap();
                stop(&stopper);
            });
            cell.r_exec("deep.r_exec('import time; begin(); time.sleep(600)')")
        });
        match is_kill {
            true => assert!(matches!(answer, Err(Error::Stopped)), "{answer:?}"),
            false => assert!(common::raised(answer).is_a("KeyboardInterrupt")),
        }
        have_gone();
    }
}

//! Code that passes `cpu` or `wall`, or waits for lost threads, is interrupted before its process is ended.

use std::sync::atomic::{AtomicBool, Ordering};

use padded_cell::{Command, Engine, Limit, Program, Status};
use serde_json::json;

use crate::common::{cell, eventually, on_both_engines, passes, raised, text};
use crate::{HOG, PATIENT, is_running, lost, lower, notebook, notices, ok, recovering, value};

on_both_engines!(
    the_real_process_goes_on,
    catching_the_interrupt_gains_only_the_grace,
    a_thread_that_works_on_is_ended_too,
    what_the_run_started_ends_with_it,
    a_wait_for_lost_threads_is_an_error,
    a_wait_that_can_end_is_left_alone,
    an_early_abort_leaves_the_variables,
);

fn the_real_process_goes_on(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(
        &mut cell,
        "import asyncio, os, threading, time
pid, (r, w), event = os.getpid(), os.pipe(), threading.Event()
thread = threading.Thread(target=event.wait, daemon=True); thread.start()",
    );
    lower(&mut cell, json!({"cpu": "1s", "wall": "3s"}));
    for (code, limit) in [
        ("while True: pass", Limit::Cpu),
        ("time.sleep(60)", Limit::Wall),
        ("await asyncio.sleep(60)", Limit::Wall),
    ] {
        let outcome = notebook(&mut cell, &format!("new = {code:?}; print('begun')\n{code}"));
        assert_eq!(
            (outcome.status, outcome.limit, outcome.exit_code),
            (Status::Limit, Some(limit), 124),
            "{code}"
        );
        assert_eq!(
            (outcome.recovered, outcome.undone, text(&outcome.stdout)),
            (true, false, "begun\n"),
            "{code}"
        );
        assert_eq!((outcome.error, outcome.refused), (None, Vec::new()));
        let state = "new, os.getpid() == pid, thread.is_alive(), os.write(w, b'x'), os.read(r, 1)";
        assert_eq!(value(&mut cell, state), format!("('{code}', True, True, 1, b'x')"));
    }
    assert_eq!(cell.run("while True: pass").unwrap().limit, Some(Limit::Cpu));
    assert!(!cell.is_alive());
}

fn catching_the_interrupt_gains_only_the_grace(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(
        &mut cell,
        "def spin():\n    try:\n        for _ in iter(int, 1): pass\n    except KeyboardInterrupt: return 'caught'",
    );
    lower(&mut cell, json!({"cpu": "500ms"}));
    let tidy = recovering(&mut cell, "result = spin(); result");
    assert_eq!((tidy.limit, tidy.recovered, tidy.undone, tidy.error), (Some(Limit::Cpu), true, false, None));
    let stubborn = recovering(&mut cell, "del result\nfor _ in range(20): spin()");
    assert_eq!((stubborn.limit, stubborn.undone), (Some(Limit::Cpu), true));
    assert!(stubborn.usage.cpu_ms < 2500.0, "{stubborn:?}");
    let leaving = recovering(&mut cell, "import os; spin(); os._exit(0)");
    assert_eq!((leaving.limit, leaving.undone), (Some(Limit::Cpu), true));
    assert_eq!(value(&mut cell, "result"), "'caught'");
}

fn a_thread_that_works_on_is_ended_too(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(&mut cell, "import threading\ndef spin():\n    while True: pass");
    lower(&mut cell, json!({"cpu": "1s"}));
    let outcome = recovering(&mut cell, "import time; threading.Thread(target=spin).start(); time.sleep(60)");
    assert_eq!((outcome.limit, outcome.undone), (Some(Limit::Cpu), true));
    assert_eq!(value(&mut cell, "threading.active_count()"), "1");
}

fn what_the_run_started_ends_with_it(engine: Engine) {
    let mut cell = cell(engine, &format!("ok_programs = ['sh', 'sleep', 'dd']\n{PATIENT}memory = '200MiB'"));
    passes(&mut cell, "import os, subprocess, time; pid = os.getpid()");
    let run = |cell: &mut padded_cell::Cell, line: &str| {
        cell.run_command(Command::new(["sh", "-c", line]).recover(true)).unwrap()
    };
    let server = text(&ok(run(&mut cell, "sleep 300 & echo $!")).stdout).trim().to_owned();
    let hog = run(&mut cell, HOG);
    assert_eq!((hog.limit, hog.recovered, hog.undone, hog.error), (Some(Limit::Memory), true, false, None));
    lower(&mut cell, json!({"cpu": "1s", "wall": "3s"}));
    let spinner = run(&mut cell, "while :; do :; done");
    assert_eq!((spinner.limit, spinner.recovered, spinner.undone), (Some(Limit::Cpu), true, false));
    let waiting = recovering(
        &mut cell,
        "child = subprocess.Popen(['sleep', '300'], start_new_session=True); time.sleep(60)",
    );
    assert_eq!((waiting.limit, waiting.undone, &*notices(&waiting)), (Some(Limit::Wall), false, ""));
    assert_eq!(value(&mut cell, "child.wait(), os.getpid() == pid"), "(-9, True)");
    assert!(is_running(server));
}

const WORKER: &str = "import queue, threading
asked, answers = queue.Queue(), queue.Queue()
threading.Thread(target=lambda: [answers.put(asked.get()) for _ in range(9)], daemon=True).start()";

fn a_wait_for_lost_threads_is_an_error(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(&mut cell, WORKER);
    let (ask, mut copy) = ("asked.put(1); answers.get()", cell.fork().unwrap());
    assert_eq!(value(&mut cell, ask), "1");
    lost(&mut cell, "");
    let stuck = recovering(&mut cell, ask);
    assert_eq!((stuck.limit, &*stuck.refused[0].what), (None, "the cell's earlier threads and processes"));
    assert!(stuck.error.unwrap().message.contains("waits for threads that were lost"));
    assert_eq!(value(&mut cell, "answers.qsize()"), "0");
    let error = raised(copy.r_exec(ask));
    assert!(
        error.is_a("RuntimeError") && error.message.contains("waits for threads that were lost"),
        "{error}"
    );
    assert_eq!(copy.r_eval("answers.qsize()").unwrap().as_i64(), Some(0));

    // Code that takes no interrupt costs the run, as a library's own wait does.
    let deaf = recovering(&mut cell, &format!("import signal; signal.signal(2, signal.SIG_IGN); {ask}"));
    assert!(deaf.undone && deaf.error.unwrap().message.contains("waits for threads that were lost"));
}

fn a_wait_that_can_end_is_left_alone(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(&mut cell, WORKER);
    lost(&mut cell, "");
    ok(recovering(&mut cell, "timer = threading.Timer(3, int); timer.start(); timer.join()"));
    ok(recovering(
        &mut cell,
        "import time; sleeper = threading.Thread(target=time.sleep, args=[1]); sleeper.start(); sleeper.join()",
    ));
}

fn an_early_abort_leaves_the_variables(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    ok(recovering(&mut cell, "import time; x = 1"));
    let (stopper, is_done) = (cell.stopper(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            eventually("the runs have ended", || {
                (0..200).for_each(|_| {
                    (stopper.abort(), std::thread::sleep(std::time::Duration::from_micros(50))).0
                });
                is_done.load(Ordering::Relaxed)
            });
        });
        let outcomes = [(); 20].map(|()| cell.run(Program::code("x = 2; time.sleep(60)").recover(true)));
        is_done.store(true, Ordering::Relaxed);
        assert!(outcomes.into_iter().all(|outcome| outcome.unwrap().undone));
    });
    assert_eq!(value(&mut cell, "x"), "1");
}

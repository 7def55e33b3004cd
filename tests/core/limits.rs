use padded_cell::{Engine, Error, Limit, Outcome, Status, Value};

use crate::common::*;

on_both_engines!(
    cpu_ends_computation,
    cpu_is_per_call,
    cpu_binds_a_thread_left_running,
    wall_ends_waiting,
    memory_ends_a_hog,
    recursion_ends_cleanly,
    output_ends_a_flood,
    open_files_makes_opening_fail,
    limits_can_be_lowered_only,
    usage_is_reported,
);

#[track_caller]
fn ends_at(engine: Engine, limits: &str, code: &str, limit: Limit) -> Outcome {
    let outcome = run(engine, &format!("[limits]\n{limits}"), &format!("print('so far', end='')\n{code}"));
    assert_eq!(
        (outcome.status, outcome.limit, outcome.exit_code),
        (Status::Limit, Some(limit), 124),
        "{code}: {:?}",
        outcome.error
    );
    assert!(outcome.stdout.starts_with(b"so far"));
    outcome
}

fn cpu_ends_computation(engine: Engine) {
    let stubborn = "import signal\nsignal.signal(signal.SIGXCPU, signal.SIG_IGN)\nwhile True:\n try: 9**9**9\n except BaseException: pass";
    for code in ["while True: pass", "import math; math.factorial(10**8)", stubborn] {
        assert!(ends_at(engine, "cpu = '500ms'", code, Limit::Cpu).usage.cpu_ms >= 500.0);
    }
}

fn cpu_is_per_call(engine: Engine) {
    let mut cell = cell(engine, "limits.cpu = '600ms'");
    for _ in 0..4 {
        passes(
            &mut cell,
            "import time\nend = time.process_time() + 0.2\nwhile time.process_time() < end: pass",
        );
    }
}

fn cpu_binds_a_thread_left_running(engine: Engine) {
    let mut cell = cell(engine, "limits.cpu = '500ms'");
    passes(&mut cell, "import _thread\ndef spin():\n while True: pass\n_thread.start_new_thread(spin, ())");
    eventually("the idle cell is ended", || !cell.is_alive());
    assert!(matches!(cell.r_eval("1"), Err(Error::Limit(Limit::Cpu))));
}

fn wall_ends_waiting(engine: Engine) {
    let stop = "import os; os.kill(os.getpid(), 19)";
    for code in ["import time; time.sleep(3600)", "import os; os.read(os.pipe()[0], 1)", stop] {
        assert!(ends_at(engine, "wall = '1s'", code, Limit::Wall).usage.wall_ms >= 1000.0);
    }
}

fn memory_ends_a_hog(engine: Engine) {
    for code in
        ["hog = []\nwhile True: hog.append(b'x' * 2**20 + b'y')", "x = b'x' * 2**40", "x = [1] * 10**8"]
    {
        ends_at(engine, "memory = '64MiB'", code, Limit::Memory);
    }
    assert_eq!(run(engine, "limits.memory = '64MiB'", "len(b'x' * 2**24)").value, Value::Int(1 << 24));
}

fn recursion_ends_cleanly(engine: Engine) {
    let ackermann =
        "def a(m, n): return n + 1 if m == 0 else a(m - 1, 1 if n == 0 else a(m, n - 1))\na(4, 2)";
    assert!(run(engine, "", ackermann).error.unwrap().is_a("RecursionError"));
    let outcome =
        run(engine, "limits.cpu = '1s'", &format!("import sys; sys.setrecursionlimit(10**9)\n{ackermann}"));
    assert!(outcome.limit.is_some() || outcome.error.as_ref().unwrap().is_a("RecursionError"), "{outcome:?}");
}

fn output_ends_a_flood(engine: Engine) {
    let outcome = ends_at(engine, "output = '100KiB'", "while True: print('x' * 999)", Limit::Output);
    assert_eq!(outcome.stdout.len(), 100 * 1024);
    assert_eq!(run(engine, "limits.output = 4", "print('abc')").status, Status::Ok);
    assert_eq!(run(engine, "limits.output = 4", "print('abcd')").limit, Some(Limit::Output));
}

fn open_files_makes_opening_fail(engine: Engine) {
    for opener in ["open('/dev/null')", "__import__('os').pipe()"] {
        ends_at(
            engine,
            "open_files = 20",
            &format!("held = [{opener} for _ in range(21)]"),
            Limit::OpenFiles,
        );
    }
    assert_eq!(
        run(engine, "limits.open_files = 20", "held = [open('/dev/null') for _ in range(16)]").status,
        Status::Ok
    );
}

fn limits_can_be_lowered_only(engine: Engine) {
    let mut cell = cell(engine, "");
    let mut limits = cell.limits();
    limits.memory += 1;
    assert!(cell.lower_limits(limits).unwrap_err().to_string().contains("limits.memory"));
    (limits.memory, limits.output) = (limits.memory - 1, 2);
    cell.lower_limits(limits).unwrap();
    assert!(matches!(cell.r_exec("print('long')"), Err(Error::Limit(Limit::Output))));
}

fn usage_is_reported(engine: Engine) {
    let code = "import time\nx = b'x' * 2**26\ntime.sleep(0.1)\nwhile time.process_time() < 0.2: pass";
    let usage = run(engine, "", code).usage;
    assert!(
        usage.cpu_ms >= 100.0 && usage.wall_ms >= 100.0 && usage.peak_memory_bytes >= 1 << 26,
        "{usage:?}"
    );
}

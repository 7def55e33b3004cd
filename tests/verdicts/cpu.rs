//! `cpu` and `processes`, in both directions.

use padded_cell::{Engine, Error, Limit, Template};

use crate::common::*;
use crate::{assert_ok, assert_passed};

on_both_engines!(dead_processes_do_not_count);

#[test]
fn the_call_that_passes_a_limit_reports_it() {
    let template =
        Template::new(policy(Engine::CPython, "[limits]\nmemory = '32MiB'\ndisk = '1MiB'")).unwrap();
    let spin = "end = time.process_time() + 0.0505\nwhile time.process_time() < end: sum(range(2000))";
    let two_files = "for name in 'ab':\n    with open(name, 'wb') as file: file.write(bytes(600_000))";
    for (code, limit) in
        [(spin, Limit::Cpu), ("hog = b'x' * (36 << 20)", Limit::Memory), (two_files, Limit::Disk)]
    {
        for _ in 0..5 {
            let mut cell = template.cell().unwrap();
            passes(&mut cell, "import time");
            if limit == Limit::Cpu {
                cell.lower_limits(cell.limits().lowered(&serde_json::json!({"cpu": "50ms"})).unwrap())
                    .unwrap();
            }
            let result = cell.r_exec(code);
            assert!(matches!(result, Err(Error::Limit(passed)) if passed == limit), "{code}: {result:?}");
        }
    }
}

/// Short children, one after another, that use 12 ms each and leave a mark.
const BROOD: &str = "import os, signal, threading, time
marks = os.open('marks', os.O_WRONLY | os.O_CREAT)
def breed(count, end):
    for _ in range(count):
        reader, writer = os.pipe()
        if not os.fork():
            while time.process_time() < 0.012: sum(range(5000))
            end()
        os.close(writer); os.read(reader, 1); os.close(reader); os.write(marks, b'.')
        try: os.wait()
        except ChildProcessError: pass";
const ENDS: [&str; 3] = [
    "lambda: os._exit(0)",
    "lambda: os.kill(os.getpid(), 9)",
    "lambda: (signal.setitimer(signal.ITIMER_REAL, 1e-6), signal.pause())",
];

#[test]
fn children_count_however_they_end() {
    let template = Template::new(policy(Engine::CPython, "[limits]\nprocesses = 3\ncpu = '300ms'")).unwrap();
    for (end, handler) in ENDS.iter().flat_map(|end| [(end, "SIG_IGN"), (end, "SIG_DFL")]) {
        let mut cell = template.cell().unwrap();
        passes(&mut cell, &format!("{BROOD}\nsignal.signal(signal.SIGCHLD, signal.{handler})"));
        // Between calls, where a cell is looked at least often. All of them would use 1.2 s.
        let _ = cell.r_exec(format!("threading.Thread(target=breed, args=(100, {end})).start()"));
        eventually(&format!("{end} with {handler} is stopped"), || !cell.is_alive());
        assert!(cell.read_file("marks").unwrap().len() < 70, "{end} with {handler}");
    }
}

#[test]
fn children_count_once() {
    let template = Template::new(policy(Engine::CPython, "[limits]\nprocesses = 3\ncpu = '600ms'")).unwrap();
    for (end, handler) in
        [(ENDS[0], "SIG_IGN"), (ENDS[0], "SIG_DFL"), (ENDS[1], "SIG_IGN"), (ENDS[2], "SIG_DFL")]
    {
        let mut cell = template.cell().unwrap();
        passes(&mut cell, &format!("{BROOD}\nsignal.signal(signal.SIGCHLD, signal.{handler})"));
        let outcome = cell.run(format!("breed(25, {end})")).unwrap();
        assert_ok(&outcome, &format!("{end} with {handler}"));
        assert!(outcome.usage.cpu_ms > 270.0, "{end} with {handler}: {:?}", outcome.usage);
    }
}

fn dead_processes_do_not_count(engine: Engine) {
    let mut cell = cell(engine, "limits.processes = 3");
    let orphans = "import os, time
for _ in range(12):
    reader, writer = os.pipe()
    if not os.fork():
        try: os.fork(); os._exit(0)
        finally: os._exit(1)
    assert os.wait()[1] == 0
    os.close(writer); os.read(reader, 1); os.close(reader)";
    let unreaped = "for _ in range(12):
    reader, writer = os.pipe()
    os.fork() or os._exit(0)
    os.close(writer); os.read(reader, 1); os.close(reader)";
    [orphans, unreaped].into_iter().for_each(|code| passes(&mut cell, code));
    let living = "for _ in range(3): os.fork() or time.sleep(200)";
    assert_passed(&cell.run(living).unwrap(), Limit::Processes, living);
}

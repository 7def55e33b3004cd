//! A cell's threads and processes, and the limits that cover them all.

use padded_cell::{Cell, Engine, Limit, Outcome};

use crate::common::{self, on_both_engines, passes};
use crate::{assert_limit, limited};

on_both_engines!(
    threads_and_asyncio_work_by_default,
    multiprocessing_works_with_more_processes,
    threads_is_exact,
    processes_is_exact,
    descendants_count_and_share_the_threads,
    cpu_covers_children_however_they_end,
    memory_covers_all_processes_and_counts_a_page_once,
);

const CHILDREN: &str = include_str!("scripts/children.py");

fn parent(engine: Engine, limits: &str) -> Cell {
    let mut cell = limited(engine, limits);
    passes(&mut cell, CHILDREN);
    cell
}

fn threads_and_asyncio_work_by_default(engine: Engine) {
    let outcome = common::run(engine, "", include_str!("scripts/concurrency.py"));
    assert_eq!((outcome.error, outcome.refused, common::text(&outcome.stderr)), (None, vec![], ""));
}

fn multiprocessing_works_with_more_processes(engine: Engine) {
    let outcome = limited(engine, "processes = 3").run_to_exit(include_str!("scripts/workers.py")).unwrap();
    assert_eq!((outcome.error, outcome.refused, common::text(&outcome.stderr)), (None, vec![], ""));
}

fn threads_is_exact(engine: Engine) {
    for (limits, extra) in [("threads = 1", 0), ("threads = 5", 4), ("", 31)] {
        let mut cell = parent(engine, limits);
        let fill = format!(
            "release.clear(); started = start_threads(40); assert len(started) == {extra}, len(started)"
        );
        for _ in 0..3 {
            passes(&mut cell, &format!("{fill}\nrelease.set()\nfor thread in started: thread.join()"));
        }
        assert_limit(&cell.run(format!("{fill}; threading.Thread().start()")).unwrap(), Limit::Threads);
    }
}

fn processes_is_exact(engine: Engine) {
    for (limits, extra) in [("", 0), ("processes = 4", 3)] {
        let mut cell = parent(engine, limits);
        let fill = format!("started = start_children(8); assert len(started) == {extra}, started");
        for _ in 0..3 {
            passes(&mut cell, &format!("{fill}; end(started)"));
        }
        assert_limit(&cell.run(format!("{fill}; child(int)")).unwrap(), Limit::Processes);
    }
}

fn descendants_count_and_share_the_threads(engine: Engine) {
    passes(
        &mut parent(engine, "processes = 4\nthreads = 6"),
        "reader, writer = os.pipe()
os.waitpid(child(lambda: os.write(writer, bytes([len(start_children(8))]))), 0)
assert os.read(reader, 1) == bytes([2])
assert len(start_children(8)) == 1
assert len(start_threads(8)) == 2",
    );
}

fn cpu_covers_children_however_they_end(engine: Engine) {
    // Each loop would end by itself, having used four times the limit or more.
    let programs = [
        "for pid in [child(lambda: burn(0.9)) for _ in range(5)]: os.waitpid(pid, 0)",
        "for _ in range(1000): os.waitpid(child(lambda: burn(0.004)), 0)",
    ];
    let limits = "[limits]\nprocesses = 6\ncpu = '1s'\nwall = '5m'";
    for program in programs {
        let mut cell = common::cell(engine, limits);
        passes(&mut cell, CHILDREN);
        assert_limit(&cell.run(program).unwrap(), Limit::Cpu);
    }
    // These die between two looks, without a last system call that the supervisor sees.
    let outcome = parent(engine, "processes = 2").run(
        "import resource, signal
for _ in range(50):
    os.waitpid(child(lambda: (burn(0.008), signal.setitimer(signal.ITIMER_REAL, 1e-4), time.sleep(9))), 0)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
int((used.ru_utime + used.ru_stime) * 1000)",
    );
    let Outcome { usage, value, .. } = outcome.unwrap();
    // The kernel rounds both of its counts down to a tick.
    assert!(usage.cpu_ms as i64 >= value.as_i64().unwrap() - 20, "{usage:?} {value:?}");
}

fn memory_covers_all_processes_and_counts_a_page_once(engine: Engine) {
    let mut cell = parent(engine, "processes = 5\nmemory = '128MiB'");
    passes(
        &mut cell,
        "held = [b'x' * (48 << 20)]; started = start_children(4); time.sleep(0.3); end(started); held = []",
    );
    let outcome = cell.run("start_children(4, lambda: held.append(b'x' * (48 << 20))); time.sleep(60)");
    assert_limit(&outcome.unwrap(), Limit::Memory);
}

#[test]
fn shared_memory_needs_no_other_program() {
    let code = "from multiprocessing.shared_memory import SharedMemory
made = SharedMemory(create=True, size=10)
made.buf[0] = 7
found = SharedMemory(made.name)
assert found.buf[0] == 7
found.close(); made.close(); made.unlink()";
    let outcome = common::run(Engine::CPython, "", code);
    assert_eq!((outcome.error, outcome.refused, common::text(&outcome.stderr)), (None, vec![], ""));
}

/// RustPython's anonymous mappings are never shared.
#[test]
fn memory_covers_shared_mappings() {
    let mut cell = parent(Engine::CPython, "processes = 2\nmemory = '128MiB'");
    passes(
        &mut cell,
        "import mmap
for _ in range(10): mmap.mmap(-1, 80 << 20).close()
shared = mmap.mmap(-1, 80 << 20)
os.waitpid(child(lambda: shared.write(b'from the child')), 0)
assert shared[:4] == b'from'
fails('ENOMEM', mmap.mmap, -1, 80 << 20)",
    );
    assert_limit(&cell.run("held = b'x' * (80 << 20); time.sleep(60)").unwrap(), Limit::Memory);
}

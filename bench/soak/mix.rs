//! The soak: many cells from one pool, each with a known result, in rounds that must leave nothing behind.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use padded_cell::{Limit, Outcome, Policy, Pool, Program, Status, Value};
use serde_json::json;

use crate::footprint::{Footprint, descendants, status};

const ROUNDS: u64 = 10;
const CLIENTS: usize = 3;
const READY: usize = 2;
/// Room for the allocators, which keep some of what the largest job took.
const SLACK_KIB: u64 = 4096;

enum Expected {
    Value,
    File,
    Raises(&'static str),
    Exits(i32),
    Dies(i32),
    Passes(Limit, &'static str),
    /// It comes near the limit, and gives its value.
    Keeps(Limit, &'static str),
}

/// Each job's share of a thousand, its code, and what must come of it. `n` is the job's number.
const JOBS: [(u64, &str, Expected); 23] = [
    (520, "n * 2", Expected::Value),
    (30, "os.fork() or os._exit(3); os.wait(); os.fork() or os._exit(0); (os.wait()[1] + n) * 2", Expected::Value),
    (
        20,
        "import signal; signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for _ in range(3): r, w = os.pipe(); os.fork() or os.kill(os.getpid(), 9); os.close(w); os.read(r, 1)
n * 2",
        Expected::Value,
    ),
    (
        30,
        "import signal; signal.signal(signal.SIGALRM, lambda *_: None); signal.setitimer(0, 2e-4, 2e-4)
for _ in range(10): os.mkdir('d'); open('d/f', 'x').close(); assert os.path.exists('d/f'); os.unlink('d/f'); os.rmdir('d')
signal.setitimer(0, 0); n * 2",
        Expected::Value,
    ),
    (
        20,
        "import mmap; small = mmap.mmap(-1, 4096); mmap.mmap(-1, 2**23).close(); len(b'x' * 2**23) and n * 2",
        Expected::Keeps(Limit::Memory, "12MiB"),
    ),
    (
        10,
        "data = b'x' * 2**23
for pause in .009, .01: os.fork() or (time.sleep(pause), os._exit(0)); os.wait()
n * 2",
        Expected::Keeps(Limit::Memory, "14MiB"),
    ),
    (
        5,
        "for _ in range(9): open('f', 'w').write('x' * 49999); os.unlink('f')\nn * 2",
        Expected::Keeps(Limit::Disk, "64KiB"),
    ),
    (5, "import mmap; held = [mmap.mmap(-1, 2**22) for _ in range(3)]", Expected::Passes(Limit::Memory, "8MiB")),
    (80, "open('out', 'w').write(str(n))", Expected::File),
    (80, "1 / 0", Expected::Raises("ZeroDivisionError")),
    (40, "open('/etc/passwd')", Expected::Raises("FileNotFoundError")),
    (30, "raise SystemExit(3)", Expected::Exits(3)),
    (30, "os._exit(7)", Expected::Exits(7)),
    (20, "os.abort()", Expected::Dies(6)),
    (20, "os.kill(os.getpid(), 9)", Expected::Dies(9)),
    (10, r"os.write(3, b'\xff' * 9); time.sleep(60)", Expected::Dies(9)),
    (10, "while True: print('x' * 999)", Expected::Passes(Limit::Output, "16KiB")),
    (
        10,
        "for name in range(99): open(str(name), 'w').write('x' * 9999)",
        Expected::Passes(Limit::Disk, "64KiB"),
    ),
    (10, "[os.pipe() for _ in range(99)]", Expected::Passes(Limit::OpenFiles, "16")),
    (10, "for _ in range(9): os.fork() or time.sleep(60)", Expected::Passes(Limit::Processes, "2")),
    (4, "hog = b'x' * 2**25; time.sleep(60)", Expected::Passes(Limit::Memory, "8MiB")),
    (3, "while True: pass", Expected::Passes(Limit::Cpu, "100ms")),
    (3, "time.sleep(60)", Expected::Passes(Limit::Wall, "100ms")),
];

/// `policy` must allow two processes. Shows a line for each round, and panics at the first fault.
pub fn soak(policy: Policy, count: u64) {
    let (pool, began) = (Pool::with_size(policy, READY, CLIENTS).unwrap(), Instant::now());
    let mut first = None;
    for round in 0..ROUNDS {
        let (next, end) = (AtomicU64::new(count * round / ROUNDS), count * (round + 1) / ROUNDS);
        let numbers =
            || std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|n| *n < end);
        thread::scope(|scope| {
            for _ in 0..CLIENTS {
                scope.spawn(|| numbers().for_each(|n| run(&pool, n)));
            }
        });
        let (held, memory) = (at_rest(first.map(|(held, _)| held)), memory_kib());
        println!(
            "{end:>7} cells in {:>4} s: {held:?}, KiB in supervisor and template {memory:?}",
            began.elapsed().as_secs()
        );
        let (_, at_first) = *first.get_or_insert((held, memory));
        assert!(memory.iter().zip(at_first).all(|(now, then)| *now <= then + SLACK_KIB), "memory has grown");
    }
}

fn run(pool: &Pool, n: u64) {
    // A step that shares no factor with a thousand visits every place, and spreads each kind of job.
    let mut place = (n * 383 % 1000) as i64;
    let mut jobs = JOBS.iter().skip_while(|(share, ..)| {
        place -= *share as i64;
        place >= 0
    });
    let ((_, code, expected), mut cell) = (jobs.next().unwrap(), pool.cell().unwrap());
    // Before the limit is lowered, so that a short one cannot cut it off.
    cell.r_exec(format!("import os, time; n = {n}; print(n)")).unwrap();
    assert_eq!(cell.take_output().stdout, format!("{n}\n").as_bytes());
    if let Expected::Passes(limit, amount) | Expected::Keeps(limit, amount) = expected {
        let amount = amount.parse::<u64>().map_or(json!(amount), |count| json!(count));
        cell.lower_limits(cell.limits().lowered(&json!({ limit.key(): amount })).unwrap()).unwrap();
    }
    let outcome = cell.run_to_exit(Program::code(*code)).unwrap();
    assert!(expected.fits(&outcome, n), "job {n}, {code}: {outcome:?}");
}

impl Expected {
    fn fits(&self, outcome: &Outcome, n: u64) -> bool {
        let ended = (outcome.status, outcome.exit_code);
        match *self {
            Self::Value | Self::Keeps(..) => {
                ended == (Status::Ok, 0) && outcome.value == Value::from(n * 2) && outcome.files.is_empty()
            }
            Self::File => {
                ended == (Status::Ok, 0)
                    && matches!(&outcome.files[..], [file] if file.content == n.to_string().as_bytes())
            }
            Self::Raises(class) => {
                ended == (Status::Error, 1) && outcome.error.as_ref().is_some_and(|e| e.is_a(class))
            }
            Self::Exits(code) => ended == (Status::Error, code),
            Self::Dies(signal) => ended == (Status::Crashed, 128 + signal),
            Self::Passes(limit, _) => ended == (Status::Limit, 124) && outcome.limit == Some(limit),
        }
    }
}

/// Waits for the pool, which clears cells away in the background.
fn at_rest(most: Option<Footprint>) -> Footprint {
    let (deadline, mut earlier) = (Instant::now() + Duration::from_secs(60), None);
    loop {
        let held = Footprint::now();
        if earlier == Some(held)
            && held.processes == 1 + READY
            && most.is_none_or(|most| held.is_within(&most))
        {
            return held;
        }
        assert!(Instant::now() < deadline, "{held:?} is more than {most:?}");
        earlier = Some(held);
        thread::sleep(Duration::from_millis(100));
    }
}

fn memory_kib() -> [u64; 2] {
    let own = std::process::id();
    [own, descendants(own)[0]].map(|process| status(process, "RssAnon").unwrap().parse().unwrap())
}

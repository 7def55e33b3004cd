use std::collections::BTreeSet;

use padded_cell::{Engine, Status};

use crate::common::*;
use crate::*;

on_both_engines!(
    a_signal_cuts_no_write_short,
    a_non_blocking_stream_takes_all,
    lines_of_threads_and_processes_stay_whole,
    long_writes_of_threads_do_not_mix,
    print_is_as_it_was,
);

const WRITES: &str = "
print('x' * 900_000)
sys.stdout.buffer.write(memoryview(b'y' * 900_000))
sys.stderr.write('z' * 900_000)
";

fn writes_arrive(engine: Engine, before: &str) {
    let outcome = patient(engine, "").run(format!("import os, signal, sys\n{before}{WRITES}")).unwrap();
    assert_eq!(
        (outcome.status, outcome.stdout.len(), outcome.stderr.len()),
        (Status::Ok, 1_800_001, 900_000)
    );
    assert!(text(&outcome.stdout) == "x".repeat(900_000) + "\n" + &"y".repeat(900_000));
}

fn a_signal_cuts_no_write_short(engine: Engine) {
    let ticking = "signal.signal(signal.SIGALRM, lambda *_: None)\nsignal.setitimer(0, 0.0005, 0.0005)";
    writes_arrive(engine, ticking);
}

fn a_non_blocking_stream_takes_all(engine: Engine) {
    writes_arrive(engine, "os.set_blocking(1, False); os.set_blocking(2, False)");
}

fn lines_of_threads_and_processes_stay_whole(engine: Engine) {
    let code = "import os, threading
def talk(name):
    for n in range(700):
        print(name, n, [n], 'done')
children = [os.fork() or talk(name) or os._exit(0) for name in 'ab']
threads = [threading.Thread(target=talk, args=name) for name in 'cd']
[thread.start() for thread in threads], [thread.join() for thread in threads], [os.wait() for _ in children]";
    let lines = printed(patient(engine, "limits.processes = 3").run(code).unwrap());
    let whole = "abcd".chars().flat_map(|name| (0..700).map(move |n| format!("{name} {n} [{n}] done")));
    let whole = BTreeSet::from_iter(whole);
    assert_eq!((lines.lines().find(|line| !whole.contains(*line)), lines.lines().count()), (None, 2800));
}

fn long_writes_of_threads_do_not_mix(engine: Engine) {
    let code = "import sys, threading
def talk(letter, size, count):
    for _ in range(count):
        sys.stdout.write(letter * size + '\\n')
work = [('a', 200_000, 8), ('b', 200_000, 8), ('c', 5, 2000)]
threads = [threading.Thread(target=talk, args=one) for one in work]
[thread.start() for thread in threads], [thread.join() for thread in threads]";
    let lines = printed(patient(engine, "").run(code).unwrap());
    let whole = ["a".repeat(200_000), "b".repeat(200_000), "c".repeat(5)];
    assert_eq!(whole.map(|whole| lines.lines().filter(|line| *line == whole).count()), [8, 8, 2000]);
}

fn print_is_as_it_was(engine: Engine) {
    let code = "import io, pickle, sys
class Loud:
    say = print
    def __str__(self):
        print('inner'); sys.stdout.write('written '); return 'loud'
class Broken:
    def __str__(self): raise KeyError
print('a', Loud(), 'b', sep='-', end='!\\n')
try: print('kept', Broken())
except KeyError: print('caught')
print('aside', file=(aside := io.StringIO()))
Loud().say(aside.getvalue().strip(), type(print).__name__, pickle.loads(pickle.dumps(print)) is print)
print(print.__doc__.lower().count('print') > 0 if sys.implementation.name == 'cpython' else True)";
    let expected = "a-inner\nwritten loud-b!\nkept caught\naside builtin_function_or_method True\nTrue\n";
    assert_eq!(printed(patient(engine, "").run(code).unwrap()), expected);
}

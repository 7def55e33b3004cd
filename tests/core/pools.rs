use std::collections::HashSet;
use std::time::Duration;

use padded_cell::{Bastion, Engine, Error, Limit, Pool, Program, Value};

use crate::common::*;

on_both_engines!(
    every_cell_is_fresh,
    a_full_pool_makes_callers_wait,
    a_fork_is_independent,
    a_fork_has_its_own_open_files,
    a_fork_keeps_bastions_and_limits,
);

fn every_cell_is_fresh(engine: Engine) {
    let pool = Pool::new(policy(engine, "")).unwrap();
    let work = || {
        let use_one = |_| {
            let mut cell = pool.cell().unwrap();
            passes(
                &mut cell,
                "import os; assert 'mark' not in dir() + os.listdir(); mark = open('mark', 'w')",
            );
            cell.id()
        };
        (0..10).map(use_one).collect::<Vec<_>>()
    };
    let ids: HashSet<u32> =
        std::thread::scope(|scope| [(); 4].map(|()| scope.spawn(work)).map(|t| t.join().unwrap()))
            .concat()
            .into_iter()
            .collect();
    assert_eq!(ids.len(), 40);
}

fn a_full_pool_makes_callers_wait(engine: Engine) {
    let pool = Pool::with_size(policy(engine, ""), 1, 1).unwrap();
    let mut only = pool.cell().unwrap();
    assert!(matches!(pool.cell_within(Duration::from_millis(20)), Err(Error::Busy)));
    assert!(matches!(only.fork(), Err(Error::Busy)));
    let mut next = std::thread::scope(|scope| {
        let waiting = scope.spawn(|| pool.cell());
        drop(only);
        waiting.join().unwrap().unwrap()
    });
    pool.close();
    assert!(matches!(pool.cell(), Err(Error::Closed)));
    assert_eq!(next.r_eval("1").unwrap(), Value::Int(1));
}

fn a_fork_is_independent(engine: Engine) {
    let mut original = cell(engine, "");
    passes(&mut original, "import os, random; x = [1]; os.mkdir('d'); os.chdir('d'); os.symlink('f', 'l')");
    original.put_file("d/f", "one").unwrap();
    let mut copy = original.fork().unwrap();
    passes(
        &mut copy,
        "x.append(2); assert os.getcwd() == '/tmp/d'\nwith open('l', 'a') as f: f.write(' two')",
    );
    assert_ne!(copy.r_eval("random.random()").unwrap(), original.r_eval("random.random()").unwrap());
    passes(&mut original, "assert x == [1] and open('f').read() == 'one'");
    assert!(raised(copy.r_exec(format!("os.kill({}, 0)", original.id()))).is_a("ProcessLookupError"));
    drop(original);
    let outcome = copy.fork().unwrap().run("print(x, open('f').read())").unwrap();
    assert_eq!(text(&outcome.stdout), "[1, 2] one two\n");
}

fn a_fork_has_its_own_open_files(engine: Engine) {
    let mut original = cell(engine, "");
    let opening = "import os, tempfile\nfiles = [open('named', 'w+b', 0), tempfile.TemporaryFile(buffering=0)]\n\
                   for f in files: f.write(b'a')";
    assert_eq!(original.run(Program::code(opening).stdin("input")).unwrap().error, None);
    let mut copy = original.fork().unwrap();
    for (cell, letter) in [(&mut copy, 'b'), (&mut original, 'c')] {
        passes(
            cell,
            &format!("for f in files: f.write(b'{letter}'); f.seek(0); assert f.read() == b'a{letter}'"),
        );
        passes(cell, "assert os.read(0, 9) == b'input'");
    }
    assert_eq!(copy.read_file("named").unwrap(), b"ab");
}

fn a_fork_keeps_bastions_and_limits(engine: Engine) {
    let mut original = cell(engine, "limits.cpu = '1s'");
    original.expose("answer", Bastion::function("answer", |_| Ok(42))).unwrap();
    let mut copy = original.fork().unwrap();
    assert_eq!(copy.r_eval("answer()").unwrap(), Value::Int(42));
    assert!(raised(copy.r_exec("import os; os.fork()")).is_a("BlockingIOError"));
    assert!(matches!(copy.r_exec("while True: pass"), Err(Error::Limit(Limit::Cpu))));
    assert_eq!(original.r_eval("answer()").unwrap(), Value::Int(42));
}

//! A fork shares nothing that was open with its original.

use padded_cell::{Cell, Engine, Grant};

use crate::common::{builder, cell, folder, on_both_engines, passes, raised};
use crate::{PATIENT, lost, notices, ok, recovering, value};

on_both_engines!(
    mappings_are_copied,
    a_database_is_copied_with_its_connection,
    a_granted_file_has_one_writer,
    pipes_stay_behind_and_event_loops_go_on,
);

fn mappings_are_copied(engine: Engine) {
    let mut original = cell(engine, PATIENT);
    passes(&mut original, "import mmap, tempfile
files = [open('named', 'w+b', 0), tempfile.TemporaryFile(buffering=0)]
for file in files: file.write(b'0' * 5000)
maps = [mmap.mmap(file.fileno(), 0) for file in files] + [mmap.mmap(-1, 5000)]
reader, private = [mmap.mmap(files[0].fileno(), 0, access=how) for how in (mmap.ACCESS_READ, mmap.ACCESS_COPY)]
for one in maps: one[:] = b's' + b'0' * 4999
private[0:1] = b'p'
def write(letter):
    for one in maps: one[4999:] = letter
def look():
    for file in files: file.seek(0)
    return b' '.join(one[:1] + one[4999:] for one in [*maps, reader, *(file.read() for file in files)]), private[:1]");
    let mut copy = original.fork().unwrap();
    let mut second = copy.fork().unwrap();
    for (cell, letter) in [(&mut original, 'o'), (&mut copy, 'c'), (&mut second, 'd')] {
        assert_eq!(value(cell, "look()"), "(b's0 s0 s0 s0 s0 s0', b'p')");
        let expected = format!("(b'{}', b'p')", vec![format!("s{letter}"); 6].join(" "));
        assert_eq!(value(cell, &format!("write(b'{letter}'); look()")), expected);
    }
    assert_eq!(original.read_file("named").unwrap()[4999], b'o');
}

fn a_database_is_copied_with_its_connection(engine: Engine) {
    for (mode, state) in [("delete", "db.commit()"), ("wal", "db.commit()"), ("delete", ""), ("wal", "")] {
        let mut original = cell(engine, PATIENT);
        passes(&mut original, &format!("import sqlite3
db = sqlite3.connect('d.db'); db.execute('pragma journal_mode = {mode}').fetchall(); db.execute('create table t(a)')
def add(db, rows):
    db.executemany('insert into t values (?)', [('x' * 99,)] * rows)
def work(rows):
    add(db, rows); db.commit()
    other = sqlite3.connect('d.db'); add(other, 1); other.commit(); other.close()
    return db.execute('pragma integrity_check').fetchall(), db.execute('select count(*) from t').fetchall()
add(db, 100); {state}"));
        let mut copy = original.fork().unwrap();
        let mut second = copy.fork().unwrap();
        lost(&mut second, "");
        for (cell, rows) in [(&mut copy, 500), (&mut original, 0), (&mut second, 7)] {
            let expected = format!("([('ok',)], [({},)])", 101 + rows);
            assert_eq!(value(cell, &format!("work({rows})")), expected, "{mode}, {state}");
        }
    }
}

fn a_granted_file_has_one_writer(engine: Engine) {
    let shared = folder(&[]);
    let policy = builder(engine).toml(PATIENT).unwrap().grant(Grant::write(shared.path()).at("/data"));
    let mut original = Cell::new(policy.build().unwrap()).unwrap();
    passes(
        &mut original,
        "import sqlite3
out, log = open('/data/out', 'w'), open('/data/log', 'a')
idle, busy = [sqlite3.connect(f'/data/{name}.db') for name in ('idle', 'busy')]
for db in idle, busy: db.execute('create table t(a)')
busy.execute('insert into t values (0)')
def add(db):
    db.execute('insert into t values (1)'); db.commit()
    return db.execute('select count(*) from t').fetchall()",
    );
    let mut copy = original.fork().unwrap();
    let first = ok(recovering(&mut copy, "log.write('copy\\n'); add(idle)"));
    assert!(
        notices(&first).contains("forked from: /data/busy.db, /data/busy.db-journal, /data/out. "),
        "{first:?}"
    );
    for code in ["out.write('copy')", "add(busy)"] {
        assert!(raised(copy.r_exec(code)).message.contains("open the file again"), "{code}");
    }
    drop(copy);
    assert_eq!(
        value(&mut original, "out.write('first'); log.write('first\\n'); add(idle), add(busy)"),
        "([(2,)], [(2,)])"
    );
    let read = |name| std::fs::read_to_string(shared.path().join(name)).unwrap();
    assert_eq!((&*read("out"), &*read("log")), ("first", "copy\nfirst\n"));
}

fn pipes_stay_behind_and_event_loops_go_on(engine: Engine) {
    let mut original = cell(engine, PATIENT);
    passes(
        &mut original,
        "import asyncio, os; r, w = os.pipe(); os.write(w, b'mine'); loop = asyncio.new_event_loop()",
    );
    let mut copy = original.fork().unwrap();
    assert!(raised(copy.r_exec("os.read(r, 9)")).is_a("OSError"));
    assert_eq!(value(&mut original, "os.read(r, 9)"), "b'mine'");
    lost(&mut original, "");
    for cell in [&mut copy, &mut original] {
        assert_eq!(value(cell, "loop.run_until_complete(asyncio.to_thread(len, 'ab'))"), "2");
    }
}

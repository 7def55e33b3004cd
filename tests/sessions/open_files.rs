//! The files that were open when a spare was made, and that the lost run has changed.

use padded_cell::{Cell, Engine, Grant};

use crate::common::{builder, cell, folder, on_both_engines, passes};
use crate::{PATIENT, lost, notices, ok, recovering, value};

on_both_engines!(
    a_log_goes_on_after_the_lines_that_were_added,
    an_unfinished_archive_goes_on_from_where_it_was,
    a_finished_archive_is_left_alone,
    an_archive_of_text_is_no_log,
    a_listing_keeps_its_place,
    a_shelf_has_what_the_lost_run_stored,
    a_fork_does_not_write_its_originals_shelf,
    a_lock_that_a_library_gives_up_is_named,
    a_database_whose_journal_filled_the_disk_rolls_back,
    a_file_that_was_rewritten_must_be_opened_again,
    a_lock_is_taken_again,
    a_mapping_shows_its_file_or_fails,
    an_idle_connection_goes_on,
    a_transaction_is_left_as_a_killed_process_leaves_it,
);

#[track_caller]
fn must_be_opened_again(cell: &mut Cell, code: &str) {
    let error = recovering(cell, code).error.expect(code);
    assert!(error.message.contains("open the file again"), "{code}: {error}");
}

fn a_log_goes_on_after_the_lines_that_were_added(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(&mut cell, "import os; w, a, same = open('w', 'w'), open('a', 'a'), open('same', 'w'); fd = os.open('fd', os.O_WRONLY | os.O_CREAT)
def say(line):
    print(line, file=w, flush=True); print(line, file=a, flush=True); os.write(fd, f'{line}\\n'.encode())");
    ok(recovering(&mut cell, "say('start'); same.write('mid')"));
    let said = notices(&lost(&mut cell, "say('a step that is about to fail')"));
    assert!(
        said.starts_with("Newer than the variables: /tmp/a, /tmp/fd, /tmp/w. The added lines are kept"),
        "{said}"
    );
    ok(recovering(&mut cell, "say('next'); same.write('dle')"));
    for name in ["w", "a", "fd"] {
        assert_eq!(cell.read_file(name).unwrap(), b"start\na step that is about to fail\nnext\n");
    }
    assert_eq!(cell.read_file("same").unwrap(), b"middle");
}

const ARCHIVES: &str = "import gzip, os, zipfile
z, g, rows = zipfile.ZipFile('a.zip', 'w'), gzip.open('b.gz', 'wb'), open('rows', 'w')
def add(name, size):
    z.writestr(name, os.urandom(size)); g.write(os.urandom(size)); g.flush(); rows.write(name * size); rows.flush()
def close():
    z.close(); g.close(); rows.close()
def look():
    with zipfile.ZipFile('a.zip') as z, gzip.open('b.gz') as g:
        return z.testzip(), z.namelist(), len(g.read()), os.path.getsize('rows')
add('a', 1)";

fn an_unfinished_archive_goes_on_from_where_it_was(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    ok(recovering(&mut cell, ARCHIVES));
    for _ in 0..2 {
        let said = notices(&lost(&mut cell, "add('b', 400_000)"));
        lost(&mut cell, "add('b', 500_000)");
        assert!(said.contains("/tmp/a.zip, /tmp/b.gz, /tmp/rows. Writing to or closing"), "{said}");
        assert_eq!(value(&mut cell, "os.path.getsize('rows') > 400_000"), "True");
        ok(recovering(&mut cell, "add('c', 2)"));
    }
    assert_eq!(value(&mut cell, "close(); look()"), "(None, ['a', 'c', 'c'], 5, 5)");
}

fn a_finished_archive_is_left_alone(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    ok(recovering(&mut cell, ARCHIVES));
    let said = notices(&lost(&mut cell, "add('b', 400_000); close()"));
    assert!(said.contains("/tmp/a.zip, /tmp/b.gz, /tmp/rows. What had such a file open"), "{said}");
    for code in ["z.writestr('c', '')", "rows.write('c')"] {
        must_be_opened_again(&mut cell, code);
    }
    assert_eq!(value(&mut cell, "del z, g, rows; look()"), "(None, ['a', 'b'], 400001, 400001)");
}

fn a_file_that_was_rewritten_must_be_opened_again(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    ok(recovering(
        &mut cell,
        "import os
table, raw, log, late = open('table', 'w+b'), open('raw', 'wb', 0), open('log', 'a'), open('late', 'wb')
table.write(b'old'); raw.write(b'old'); log.write('old\\n'); late.write(b'old')",
    ));
    lost(&mut cell, "table.seek(0); table.write(b'newer'); table.flush(); raw.write(b'\\0'); late.write(b'\\0'); late.flush()
os.remove('log'); open('log', 'w').close()");
    for code in [
        "table.write(b'!')",
        "raw.write(b'!')",
        "print('!', file=log)",
        "open('late', 'ab').write(b'2'); late.write(b'!')",
    ] {
        must_be_opened_again(&mut cell, code);
    }
    let read = |cell: &Cell| ["table", "raw", "log", "late"].map(|name| cell.read_file(name).unwrap());
    assert_eq!(read(&cell), [&b"newer"[..], b"old\0", b"", b"old\x002"]);

    // It stays so through another recovery, and in a fork.
    lost(&mut cell, "");
    let mut copy = cell.fork().unwrap();
    must_be_opened_again(&mut cell, "raw.write(b'!')");
    must_be_opened_again(&mut copy, "raw.write(b'!')");
    assert_eq!(value(&mut cell, "raw = open('raw', 'ab', 0); raw.write(b'!')"), "1");
}

fn a_lock_is_taken_again(engine: Engine) {
    let shared = folder(&[("whole", ""), ("part", "")]);
    let policy = builder(engine)
        .toml(PATIENT)
        .unwrap()
        .grant(Grant::write(shared.path()).at("/data"))
        .build()
        .unwrap();
    let [mut cell, mut other] = [policy.clone(), policy].map(|policy| Cell::new(policy).unwrap());
    let opening = "import fcntl, os
whole, part = os.open('/data/whole', os.O_RDWR), os.open('/data/part', os.O_RDWR); twin = os.dup(whole)
def take():
    taken = []
    for lock, fd, *rest in (fcntl.flock, whole), (fcntl.lockf, part, 5, 10), (fcntl.lockf, part, 5, 0):
        try: lock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB, *rest)
        except OSError: continue
        taken.append(rest)
    return taken";
    passes(&mut other, opening);
    passes(
        &mut cell,
        &format!("{opening}\nfcntl.flock(whole, fcntl.LOCK_EX); fcntl.lockf(part, fcntl.LOCK_EX, 5, 10)"),
    );
    assert_eq!(notices(&lost(&mut cell, "")), "");
    assert_eq!(value(&mut other, "take()"), "[[5, 0]]");

    // The other cell gets in between, so the first must not think that it still has the lock.
    cell.expose("meanwhile", {
        let other = std::sync::Mutex::new(other);
        move |_: &mut padded_cell::Call<'_>| Ok(other.lock().unwrap().r_eval("take()")?)
    })
    .unwrap();
    let said = notices(&lost(&mut cell, "fcntl.flock(whole, fcntl.LOCK_UN); meanwhile()"));
    assert!(said.contains("/data/whole. What had") && !said.contains("part"), "{said}");
    must_be_opened_again(&mut cell, "os.write(twin, b'x')");
    must_be_opened_again(&mut cell, "open('/data/whole-journal', 'w')");
    ok(recovering(&mut cell, "os.close(whole); os.close(twin); open('/data/whole-journal', 'w').close()"));
}

fn a_mapping_shows_its_file_or_fails(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(
        &mut cell,
        "import mmap, os
def mapped(name):
    file = open(name, 'w+b'); file.write(b'000'); file.flush(); files.append(file)
    return mmap.mmap(file.fileno(), 0)
files = []; kept, gone = mapped('kept'), mapped('gone')",
    );
    let said = notices(&lost(&mut cell, "kept[0:1] = b'1'; os.remove('gone')"));
    assert!(said.contains(": /tmp/gone. "), "{said}");
    assert_eq!(value(&mut cell, "kept[1:2] = b'2'; open('kept').read()"), "'120'");
    must_be_opened_again(&mut cell, "gone[0:1] = b'1'");
}

fn with_database(engine: Engine, mode: &str) -> Cell {
    let mut cell = cell(engine, PATIENT);
    passes(&mut cell, &format!("import sqlite3
def connect():
    db = sqlite3.connect('shop.db'); db.execute('pragma cache_size = 10').fetchall()
    return db
def add(rows):
    db.executemany('insert into t values (?)', [('x' * 100,)] * rows)
def look():
    return db.execute('pragma integrity_check').fetchall(), db.execute(\"select count(*), sum(length(a)) from t\").fetchall()
db = connect(); db.execute('pragma journal_mode = {mode}').fetchall(); db.execute('create table t(a)'); add(2000); db.commit()"));
    cell
}

/// It commits 1,000 rows, and then leaves a change unfinished that does not fit in the cache.
const LOST_WORK: &str = "db.rollback(); add(1000); db.commit(); db.execute('update t set a = a || a')";

fn an_idle_connection_goes_on(engine: Engine) {
    for mode in ["delete", "wal"] {
        let mut cell = with_database(engine, mode);
        assert_eq!(notices(&lost(&mut cell, LOST_WORK)), "", "{mode}");
        assert_eq!(
            value(&mut cell, "add(1); db.commit(); look()"),
            "([('ok',)], [(3001, 300100)])",
            "{mode}"
        );

        // A transaction goes on too, if the lost run has left the database alone.
        ok(recovering(&mut cell, "add(500)"));
        assert_eq!(notices(&lost(&mut cell, "")), "", "{mode}");
        assert_eq!(
            value(&mut cell, "db.commit(); db = connect(); look()"),
            "([('ok',)], [(3501, 350100)])",
            "{mode}"
        );
    }
}

fn a_transaction_is_left_as_a_killed_process_leaves_it(engine: Engine) {
    for mode in ["delete", "wal"] {
        for state in [
            "add(1)",
            "add(5000)",
            "db.execute('begin immediate')",
            "rows = db.execute('select * from t'); rows.fetchone()",
        ] {
            let mut cell = with_database(engine, mode);
            ok(recovering(&mut cell, &format!("{state}; None")));
            let said = notices(&lost(&mut cell, LOST_WORK));
            assert!(said.contains("/tmp/shop.db"), "{mode}, {state}: {said}");
            must_be_opened_again(&mut cell, "add(1); db.commit()");
            let after = value(&mut cell, "db = connect(); add(1); db.commit(); db = connect(); look()");
            assert_eq!(after, "([('ok',)], [(3001, 300100)])", "{mode}, {state}");
        }
    }
}

fn an_archive_of_text_is_no_log(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    ok(recovering(
        &mut cell,
        "import zipfile; z = zipfile.ZipFile('a.zip', 'w'); z.writestr('a', 'a\\n' * 9000)",
    ));
    lost(&mut cell, "z.writestr('b', 'b\\n' * 200_000)");
    assert_eq!(value(&mut cell, "z.close(); zipfile.ZipFile('a.zip').namelist()"), "['a']");
}

fn a_listing_keeps_its_place(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let begin = "import os; os.mkdir('d')
for n in range(1500): os.mkdir(f'd/{n}')
entries = os.scandir('d'); first = next(entries).name
def rest():
    try: return sorted(map(int, [first, *(one.name for one in entries)])) == [*range(1500)]
    except NotADirectoryError: return None";
    ok(recovering(&mut cell, begin));
    // Some file systems list a copy of a folder in another order.
    assert_ne!(value(&mut cell.fork().unwrap(), "rest()"), "False");
    lost(&mut cell, "rest()");
    assert_eq!(value(&mut cell, "rest()"), "True");
}

fn a_shelf_has_what_the_lost_run_stored(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let begin =
        "import dbm.dumb, shelve; s = shelve.Shelf(dbm.dumb.open('s')); s['a'] = s['z'] = 1; s['z'] = 'zz'";
    ok(recovering(&mut cell, begin));
    lost(&mut cell, "s['b'] = 2");
    ok(recovering(&mut cell, "import os; os.chdir('/var/tmp')"));
    lost(&mut cell, "os.chdir('/tmp'); s['a'] = 'longer'; s.sync()");
    ok(recovering(&mut cell, "os.chdir('/tmp')"));
    let all = value(&mut cell, "s['c'] = 3; s.close(); sorted(shelve.Shelf(dbm.dumb.open('s')).items())");
    assert_eq!(all, "[('a', 'longer'), ('b', 2), ('c', 3), ('z', 'zz')]");
}

fn a_fork_does_not_write_its_originals_shelf(engine: Engine) {
    let shared = folder(&[]);
    let policy = builder(engine).toml(PATIENT).unwrap().grant(Grant::write(shared.path()).at("/data"));
    let mut cell = Cell::new(policy.build().unwrap()).unwrap();
    passes(
        &mut cell,
        "from dbm.dumb import open; own, granted = open('s'), open('/data/s'); granted['a'] = '1'",
    );
    let mut copy = cell.fork().unwrap();
    passes(&mut cell, "granted['b'] = '2'; granted.close()");
    let error = copy.run("own['c'] = '3'; granted['c'] = '3'").unwrap().error.unwrap();
    assert!(error.message.contains("closed"), "{error}");
    assert_eq!(
        value(&mut copy, "granted.close(); own.keys(), open('/data/s').keys()"),
        "([b'c'], [b'a', b'b'])"
    );
}

fn a_lock_that_a_library_gives_up_is_named(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let begin = "import fcntl, os; f = open('lock', 'w'); fcntl.flock(f, fcntl.LOCK_EX)
os.register_at_fork(after_in_child=f.close)";
    ok(recovering(&mut cell, begin));
    assert!(notices(&lost(&mut cell, "")).starts_with("No longer locked: /tmp/lock."));
}

fn a_database_whose_journal_filled_the_disk_rolls_back(engine: Engine) {
    for mode in ["delete", "wal"] {
        let mut cell = cell(engine, &format!("{PATIENT}disk = '8MiB'"));
        let begin = format!(
            "import sqlite3; db = sqlite3.connect('a.db'); db.execute('create table t(b)')
db.executemany('insert into t values (zeroblob(200000))', [()] * 30); db.commit(); db.execute('pragma journal_mode = {mode}').fetchall()"
        );
        ok(recovering(&mut cell, &begin));
        let over =
            recovering(&mut cell, "db.execute('update t set b = randomblob(200000)')\nwhile True: pass");
        assert!(over.undone, "{over:?}");
        let count = "db = sqlite3.connect('a.db')
rows = db.execute('select count(*) from t where b = zeroblob(200000)').fetchall(); db.close(); open('new', 'w').close(); rows";
        assert_eq!(value(&mut cell, count), "[(30,)]");
    }
}

//! What `disk` counts.

use std::fs;

use padded_cell::{Engine, Grant, Limit, Program, Status};

use crate::common::{self, on_both_engines, passes};
use crate::{assert_limit, equipped, host, limited};

on_both_engines!(
    every_way_to_hold_bytes_is_counted,
    names_are_counted_exactly,
    space_comes_back_once_a_file_is_gone,
    a_grant_is_charged_for_growth_alone,
    a_file_larger_than_disk_can_grow_by_disk,
);

const ONE_MIB: &str = "disk = '1MiB'";

fn every_way_to_hold_bytes_is_counted(engine: Engine) {
    let mut ways = vec![
        "with open('one', 'ab') as file: file.write(piece)",
        "write(f'file{n}', piece)",
        "write(f'/dev/shm/file{n}', piece)",
        "with open(f'sparse{n}', 'wb') as file: file.truncate(len(piece))",
        "held.append(os.open('gone', os.O_RDWR | os.O_CREAT)); os.unlink('gone'); os.write(held[-1], piece)",
        "write('gone', piece); held.append(open('gone')); os.unlink('gone')",
        "write('new', piece); held.append(open('new')); os.rename('new', 'replaced')",
        "write('first', piece); os.link('first', f'second{n}'); os.unlink('first')",
        "held.append(os.open('.', os.O_RDWR | os.O_TMPFILE)); os.write(held[-1], piece)",
        "held.append(mapped_and_closed())",
    ];
    // Through libc, since conda's builds have no `os.memfd_create`.
    let memfd =
        "held.append(__import__('ctypes').CDLL(None).memfd_create(b'm', 0)); os.write(held[-1], piece)";
    ways.extend((engine == Engine::CPython).then_some(memfd));
    let pool = padded_cell::Pool::new(common::policy(engine, &format!("[limits]\n{ONE_MIB}"))).unwrap();
    for way in ways {
        let mut cell = pool.cell().unwrap();
        passes(&mut cell, include_str!("scripts/tools.py"));
        passes(&mut cell, include_str!("scripts/mapped.py"));
        passes(&mut cell, &format!("held, piece = [], bytes(1 << 18)\nfor n in range(3):\n    {way}"));
        let outcome = cell.run(format!("for n in range(3, 6):\n    {way}")).unwrap();
        assert_eq!(outcome.limit, Some(Limit::Disk), "{way}: {:?}", outcome.error);
    }
}

fn names_are_counted_exactly(engine: Engine) {
    for way in ["write(name, '')", "os.mkdir(name)", "os.symlink('x', name)", "os.link('first', name)"] {
        let mut cell = limited(engine, "disk = '40KiB'");
        passes(&mut cell, &format!("write('first', '')\nfor name in 'abcdefghi': {way}"));
        assert_limit(&cell.run(format!("name = 'eleventh'; {way}")).unwrap(), Limit::Disk);
    }
}

fn space_comes_back_once_a_file_is_gone(engine: Engine) {
    passes(
        &mut limited(engine, ONE_MIB),
        "import tempfile
for n in range(20):
    write('removed', bytes(900_000)); os.unlink('removed')
    write('emptied', bytes(900_000)); write('emptied', '')
    with tempfile.TemporaryFile() as file: file.write(bytes(900_000))
for n in range(600):
    write('name', ''); os.rename('name', 'other'); os.mkdir('name'); os.rmdir('name')
write('exact', bytes(1 << 20))",
    );
}

fn a_grant_is_charged_for_growth_alone(engine: Engine) {
    let folder = host(&[("large", &"x".repeat(3 << 20)), ("log", &"x".repeat(600_000))]);
    let builder = common::builder(engine).grant(Grant::write(&folder).at("/data"));
    let mut cell = equipped(builder.toml(&format!("[limits]\n{ONE_MIB}")).unwrap());
    passes(
        &mut cell,
        "assert len(open('/data/large').read()) == 3 << 20
with open('/data/log', 'ab') as log: log.write(bytes(100_000))
write('/data/new', bytes(900_000))",
    );
    assert_limit(&cell.run("write('more', bytes(100_000))").unwrap(), Limit::Disk);
    assert_eq!(fs::metadata(folder.path().join("log")).unwrap().len(), 700_000);
}

fn a_file_larger_than_disk_can_grow_by_disk(engine: Engine) {
    let folder = host(&[("log", &"x".repeat(3 << 20))]);
    let (log, builder) =
        (folder.path().join("log"), common::builder(engine).grant(Grant::write(&folder).at("/data")));
    let builder = builder.toml(&format!("ok_programs = ['sh']\n[limits]\n{ONE_MIB}")).unwrap();
    let mut cell = equipped(builder);
    passes(
        &mut cell,
        "os.system('printf a >> /data/log'); fd = os.open('/data/log', os.O_WRONLY | os.O_APPEND)",
    );
    passes(&mut cell.fork().unwrap(), "os.write(fd, b'b\\n')");
    assert!(cell.run(Program::code("os.write(fd, b'c\\n'); os._exit(0)").recover(true)).unwrap().recovered);
    passes(&mut cell, "os.write(fd, b'd'); os.truncate('/data/log', os.path.getsize('/data/log') + 1)");
    let outcome = cell.run_to_exit("left_open = open('/data/log', 'a'); left_open.write('e')").unwrap();
    assert_eq!((outcome.status, &fs::read(&log).unwrap()[3 << 20..]), (Status::Ok, &b"ab\nc\nd\0e"[..]));

    let builder = common::builder(engine).grant(Grant::write(&folder).at("/data"));
    let mut cell = equipped(builder.toml(&format!("[limits]\n{ONE_MIB}")).unwrap());
    let outcome = cell.run(
        "import resource
log = open('/data/log', 'ab', 0)
try: resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 40, 1 << 40))
except (ValueError, OSError): pass
try: log.truncate(1 << 30)
except OSError: log.write(bytes(8 << 20))",
    );
    assert_limit(&outcome.unwrap(), Limit::Disk);
    assert!(fs::metadata(&log).unwrap().len() <= (4 << 20) + 9);
}

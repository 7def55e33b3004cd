//! `disk`, with a grant that others write too and on a file system without leases.

use std::io::Write;

use padded_cell::{Engine, Grant, Limit, Template};

use crate::common::*;
use crate::hosts::where_failing_with;
use crate::{assert_ok, assert_passed};

on_both_engines!(anothers_bytes_do_not_count, a_cells_own_bytes_in_a_shared_file_do, leases_are_not_needed);

fn sharing(engine: Engine, host: &tempfile::TempDir) -> Template {
    let builder = builder(engine).grant(Grant::write(host).at("/out"));
    Template::new(builder.toml("limits.disk = '8MiB'").unwrap().build().unwrap()).unwrap()
}

fn anothers_bytes_do_not_count(engine: Engine) {
    for ending in ["log.close()", "log.flush()"] {
        let host = folder(&[]);
        let template = sharing(engine, &host);
        let (mut first, mut second) = (template.cell().unwrap(), template.cell().unwrap());
        // Where page faults stand in for writes, those from before the file was opened must not count.
        passes(
            &mut first,
            "held = b'x' * (64 << 20)\nwith open('mine', 'wb') as file: file.write(held[: 3 << 20])",
        );
        passes(&mut first, &format!("log = open('/out/log', 'a'); log.write('x'); {ending}"));
        passes(&mut second, "with open('/out/log', 'ab') as file: file.write(bytes(6 << 20))");
        assert_ok(&first.run("1 + 1").unwrap(), ending);
        let log = std::fs::File::options().append(true).open(host.path().join("log"));
        log.unwrap().write_all(&vec![0; 9 << 20]).unwrap();
        assert_ok(&first.run("1 + 1").unwrap(), ending);
    }
}

fn a_cells_own_bytes_in_a_shared_file_do(engine: Engine) {
    for way in [
        "os.write(fd, bytes(5 << 20))",
        "os.ftruncate(fd, 5 << 20)",
        "os.ftruncate(fd, 5 << 20); mmap.mmap(fd, 0).write(b'x' * (5 << 20))",
    ] {
        let host = folder(&[]);
        let code = format!(
            "import mmap, os\nfor name in 'ab': fd = os.open('/out/' + name, os.O_RDWR | os.O_CREAT); {way}"
        );
        assert_passed(&sharing(engine, &host).cell().unwrap().run(code).unwrap(), Limit::Disk, way);
    }
}

/// On whatever `TMPDIR` is: files that are gone earn their bytes back, and those that are held do not.
pub fn only_what_is_held_counts(engine: Engine) {
    let template = Template::new(policy(engine, "limits.disk = '1MiB'")).unwrap();
    let run = |rounds: u32, way: &str| {
        let mut cell = template.cell().unwrap();
        passes(&mut cell, include_str!("../tree/scripts/tools.py"));
        passes(&mut cell, include_str!("../tree/scripts/mapped.py"));
        cell.run(format!("held, piece = [], bytes(1 << 18)\nfor n in range({rounds}):\n    {way}")).unwrap()
    };
    for way in ["write('gone', piece); os.unlink('gone')", "write('new', piece); os.rename('new', 'old')"] {
        assert_ok(&run(400, way), way);
    }
    let mut cell = template.cell().unwrap();
    let written = ["open('first', 'w').close()", "pass"].map(|code| cell.run(code).unwrap().files.len());
    assert_eq!(written, [1, 0]);
    for way in [
        "write('gone', piece); held.append(open('gone')); os.unlink('gone')",
        "held.append(mapped_and_closed())",
    ] {
        assert_passed(&run(6, way), Limit::Disk, way);
    }
}

fn leases_are_not_needed(engine: Engine) {
    let is_lease = (1, u64::from(u32::MAX), libc::F_SETLEASE as u64);
    where_failing_with(libc::SYS_fcntl, is_lease, libc::EINVAL, || only_what_is_held_counts(engine));
}

//! `memory`, in both directions.

use std::fs::File;

use padded_cell::{Cell, Engine, Grant, Limit, Template};

use crate::common::*;
use crate::{assert_ok, assert_passed};

fn template() -> Template {
    Template::new(policy(Engine::CPython, "[limits]\nmemory = '64MiB'\ndisk = '1GiB'\nprocesses = 4"))
        .unwrap()
}

const TOOLS: &str = "import ctypes, mmap, os, threading, time
memfd = lambda: ctypes.CDLL(None).memfd_create(b'm', 0)
def fill(fd, megabytes):
    for _ in range(megabytes): os.write(fd, b'x' * 2**20)
    return fd
";

#[test]
fn children_that_share_memory_may_end_at_any_moment() {
    // The more they share, the longer a sample takes, and the likelier one is to end during it.
    let code = "import os, time
data = b'x' * (300 << 20)
for n in range(20):
    for _ in range(3):
        if not os.fork(): time.sleep(n % 10 / 300); os._exit(0)
    for _ in range(3): os.wait()";
    assert_ok(
        &run(Engine::CPython, "[limits]\nmemory = '320MiB'\nprocesses = 4\ncpu = '60s'\nwall = '100s'", code),
        "",
    );
}

#[test]
fn what_is_given_back_no_longer_counts() {
    let template = template();
    for first in [
        "mmap.mmap(-1, 40 << 20).close()",
        "small = mmap.mmap(-1, 4096); mmap.mmap(-1, 40 << 20).close()",
        "mmap.mmap(-1, 40 << 20).close(); small = mmap.mmap(-1, 4096)",
        "threading.Thread(target=time.sleep, args=(200,), daemon=True).start(); mmap.mmap(-1, 40 << 20).close()",
        "for _ in range(20): mmap.mmap(-1, 40 << 20).close()",
        "os.fork() or (mmap.mmap(-1, 40 << 20), os._exit(0)); os.wait()",
        "os.close(fill(memfd(), 40))",
        "os.ftruncate(fill(memfd(), 40), 0)",
    ] {
        let code = format!("{TOOLS}{first}\nhog = b'x' * (40 << 20); time.sleep(0.05)");
        assert_ok(&template.cell().unwrap().run(code).unwrap(), first);
    }
}

#[test]
fn every_way_to_hold_memory_is_counted() {
    let template = template();
    for code in [
        "fill(memfd(), 100)",
        "[fill(memfd(), 10) for _ in range(10)]",
        "fill(memfd(), 40); hog = b'x' * (40 << 20)",
        "held = [mmap.mmap(-1, 10 << 20) for _ in range(10)]",
        "held = mmap.mmap(-1, 40 << 20); hog = b'x' * (40 << 20)",
        "data = bytearray(b'x') * (40 << 20)\n\
         if not os.fork(): data[::4096] = bytes(10240); time.sleep(200)\nos.wait()",
    ] {
        assert_passed(&template.cell().unwrap().run(format!("{TOOLS}{code}")).unwrap(), Limit::Memory, code);
    }
}

#[test]
fn a_file_larger_than_memory_can_be_mapped() {
    let host = folder(&[]);
    File::create(host.path().join("large")).unwrap().set_len(16 << 30).unwrap();
    let mut cell = Cell::new(builder(Engine::CPython).grant(Grant::read(&host).at("/data")).build().unwrap());
    let code = "import mmap; file = open('/data/large', 'rb')\n\
                assert mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)[-1] == 0";
    passes(cell.as_mut().unwrap(), code);
}

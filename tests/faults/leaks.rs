use std::fs;

use padded_cell::{Engine, Pool, Template};

use crate::common::*;
use crate::footprint::{Footprint, entries};
use crate::hosts::alone;

on_both_engines!(dropping_leaves_nothing, a_template_that_wrote_or_failed_leaves_nothing);

const BUSY: &str = "import os, time\nos.makedirs('a/b'); held = open('a/b/c', 'w'); os.symlink('/', 'root')\n\
                    os.chmod('a', 0); open('/dev/shm/x', 'w').close()\nif not os.fork(): time.sleep(200)";

#[track_caller]
fn leaves_nothing(act: impl FnOnce()) {
    let before = Footprint::now();
    act();
    // A thread that has been joined takes a moment to leave `/proc`, so `before` can count one too.
    eventually("the threads end", || Footprint::now().threads <= before.threads);
    assert_eq!(Footprint { threads: before.threads, ..Footprint::now() }, before);
}

fn dropping_leaves_nothing(engine: Engine) {
    alone(|| {
        let policy = || policy(engine, "limits.processes = 2");
        leaves_nothing(|| passes(&mut cell(engine, "limits.processes = 2"), BUSY));
        leaves_nothing(|| {
            let template = Template::new(policy()).unwrap();
            leaves_nothing(|| passes(&mut template.cell().unwrap(), BUSY));
            leaves_nothing(|| passes(&mut template.cell().unwrap().fork().unwrap(), BUSY));
        });
        leaves_nothing(|| {
            let pool = Pool::new(policy()).unwrap();
            (0..20).for_each(|_| passes(&mut pool.cell().unwrap(), BUSY));
        });
    });
}

fn a_template_that_wrote_or_failed_leaves_nothing(engine: Engine) {
    alone(|| {
        let modules = folder(&[
            ("writes.py", "open('/tmp/cache', 'w').close()"),
            ("fails.py", "import writes; 1 / 0"),
            ("lingers.py", "import _thread, time; _thread.start_new_thread(time.sleep, (200,))"),
        ]);
        let start = |module| {
            Template::new(builder(engine).ok_path([modules.path()]).preload([module]).build().unwrap())
        };
        leaves_nothing(|| drop(start("writes").unwrap()));
        for (module, why) in [("fails", "ZeroDivisionError"), ("lingers", "left a thread running")] {
            leaves_nothing(|| assert!(start(module).err().unwrap().to_string().contains(why)));
        }
    });
}

#[test]
fn no_other_child_of_the_host_gets_a_cells_descriptors() {
    alone(|| {
        let inheritable = || {
            let flags =
                |info: String| i32::from_str_radix(info.split_whitespace().nth(3).unwrap(), 8).unwrap();
            let infos = entries("/proc/self/fdinfo").into_iter().flat_map(fs::read_to_string);
            infos.map(flags).filter(|flags| flags & libc::O_CLOEXEC == 0).count()
        };
        let (before, mut cell) = (inheritable(), cell(Engine::CPython, "limits.processes = 2"));
        passes(&mut cell, BUSY);
        assert_eq!(inheritable(), before);
    });
}

#[test]
fn a_short_soak() {
    alone(|| crate::mix::soak(policy(Engine::CPython, "limits.processes = 2"), 1000));
}

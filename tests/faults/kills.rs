use std::io::{BufRead, BufReader};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use padded_cell::{Cell, Engine, Error, Pool, Template, Value};

use crate::common::*;
use crate::footprint::{descendants, entries, parent, status};

on_both_engines!(
    no_cell_outlives_a_killed_supervisor,
    a_killed_template_is_replaced,
    a_pool_replaces_a_killed_template_and_its_cells,
    a_cell_outlives_the_thread_that_made_it,
);

fn has_ended(process: u32) -> bool {
    status(process, "State").is_none_or(|state| state == "Z")
}

fn kill_and_wait(process: u32) {
    kill(Pid::from_raw(process as i32), Signal::SIGKILL).unwrap();
    eventually("the process ends", || has_ended(process));
}

fn no_cell_outlives_a_killed_supervisor(engine: Engine) {
    let (config, temporary) = (folder(&[("rexec.toml", "limits.processes = 4")]), folder(&[]));
    let start = |code: &str| {
        let mut command = command(engine, &["--config", "rexec.toml", "-c", code]);
        command.current_dir(config.path()).env("TMPDIR", temporary.path()).spawn().unwrap()
    };
    // None of the four reads its socket or writes again, so only the kernel can tell them.
    let mut supervisor = start(
        "import os, time\nos.makedirs('a/b'); os.chmod('a', 0)\nos.fork(); os.fork(); os.write(1, b'up\\n')\ntime.sleep(200)",
    );
    let mut lines = BufReader::new(supervisor.stdout.take().unwrap()).lines();
    assert_eq!(lines.by_ref().take(4).count(), 4);
    let processes = descendants(supervisor.id());
    assert_eq!(processes.len(), 5);

    let scratch = entries(temporary.path());
    assert!(start("pass").wait().unwrap().success());
    assert_eq!((entries(temporary.path()), scratch.len()), (scratch, 1), "a folder in use is left alone");

    supervisor.kill().and_then(|()| supervisor.wait()).unwrap();
    eventually("the template and the cell end", || processes.iter().copied().all(has_ended));
    assert_eq!(entries(temporary.path()).len(), 1);
    assert!(start("pass").wait().unwrap().success());
    assert!(entries(temporary.path()).is_empty());
}

fn template_of(cell: &Cell) -> u32 {
    parent(cell.id()).unwrap()
}

fn a_killed_template_is_replaced(engine: Engine) {
    let template = Template::new(policy(engine, "")).unwrap();
    let mut old = template.cell().unwrap();
    passes(&mut old, "x = 1");
    let killed = template_of(&old);
    kill_and_wait(killed);
    let mut new = template.cell().unwrap();
    assert_ne!(template_of(&new), killed);
    assert_eq!((new.r_eval("2").unwrap(), old.r_eval("x").unwrap()), (Value::Int(2), Value::Int(1)));
    kill_and_wait(new.id());
    assert!(matches!(new.r_eval("1"), Err(Error::Crashed(why)) if why.contains("SIGKILL")));
    let orphan = old.id();
    drop(old);
    assert!(has_ended(orphan));
}

fn a_pool_replaces_a_killed_template_and_its_cells(engine: Engine) {
    let pool = Pool::with_size(policy(engine, ""), 2, 8).unwrap();
    let first = pool.cell().unwrap();
    let template = template_of(&first);
    eventually("two more cells are ready", || {
        let is_born = |cell: &u32| status(*cell, "NSsid") == Some(cell.to_string());
        descendants(template).into_iter().filter(is_born).count() == 3
    });
    kill_and_wait(template);
    // Only a living template can say how a cell ended.
    for _ in 0..4 {
        assert_eq!(pool.cell().unwrap().run("import os; os._exit(7)").unwrap().exit_code, 7);
    }
}

fn a_cell_outlives_the_thread_that_made_it(engine: Engine) {
    let mut cell = std::thread::spawn(move || cell(engine, "")).join().unwrap();
    assert_eq!(cell.fork().unwrap().r_eval("1").unwrap(), Value::Int(1));
}

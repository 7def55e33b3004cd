use std::io::{BufRead, BufReader};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use padded_cell::{Cell, Engine, Error, Grade, Job, Pool, Program, Template, Value};
use serde_json::json;

use crate::common::*;
use crate::footprint::{descendants, entries, parent, status};

on_both_engines!(
    no_cell_outlives_a_killed_supervisor,
    a_killed_template_is_replaced,
    a_pool_replaces_a_killed_template_and_its_cells,
    a_cell_outlives_the_thread_that_made_it,
    a_cell_without_its_template_still_gives_its_exit_status,
    a_kill_from_outside_is_no_verdict,
    a_harmless_signal_does_not_hide_a_kill_from_outside,
    a_child_that_is_killed_from_outside_is_no_verdict,
    children_that_end_by_the_programs_will_cost_no_second_try,
    a_cell_that_cannot_be_copied_names_its_killed_template,
    a_program_that_kills_itself_has_crashed,
    a_new_template_has_the_same_hash_seed,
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

fn a_cell_without_its_template_still_gives_its_exit_status(engine: Engine) {
    let mut cell = cell(engine, "");
    passes(&mut cell, "import os");
    kill_and_wait(template_of(&cell));
    assert_eq!(cell.run_to_exit("os._exit(7)").unwrap().exit_code, 7);
}

fn a_kill_from_outside_is_no_verdict(engine: Engine) {
    let pool = Pool::with_size(policy(engine, ""), 0, 8).unwrap();
    let in_subcell = "import rexec\ntry: print(rexec.RExec().r_eval('1'))\nexcept Exception: print(0)";
    let jobs = [
        (
            true,
            json!({"code": "def f(): return 1", "tests": "from solution import f\nassert f() == 1"}),
            Grade::Passed,
        ),
        (true, json!({"code": in_subcell, "cases": [{"expected": "1"}]}), Grade::Passed),
        (false, json!({"code": "print(1)", "cases": [{"expected": "1"}]}), Grade::Passed),
        (false, json!({"code": "print(2)", "cases": [{"expected": "1"}]}), Grade::WrongOutput),
    ];
    for (hits_template, job, verdict) in jobs {
        let (job, mut is_first) = (Job::from_json(job.to_string()).unwrap(), true);
        let mut new_cell = || {
            let mut cell = pool.cell()?;
            if std::mem::take(&mut is_first) {
                passes(&mut cell, "pass");
                kill_and_wait(if hits_template { template_of(&cell) } else { cell.id() });
            }
            Ok(cell)
        };
        assert_eq!(pool.with_retries(|| job.run_with(&mut new_cell)).unwrap().verdict, Some(verdict));
    }

    let mut cell = pool.cell().unwrap();
    let id = cell.id();
    cell.on_output(move |_, _| kill_and_wait(id));
    let error = cell.run_to_exit("import os, time; os.write(1, b'up'); time.sleep(200)").unwrap_err();
    assert!(
        matches!(error, Error::Host { .. }) && error.to_string().contains("killed from outside"),
        "{error}"
    );
}

fn a_harmless_signal_does_not_hide_a_kill_from_outside(engine: Engine) {
    let template = Template::new(policy(engine, "limits.processes = 2")).unwrap();
    for code in [
        "os.kill(os.getpid(), 0)",
        "signal.signal(15, lambda *_: 0); os.kill(0, 15)",
        "os.kill(os.fork() or time.sleep(200), 9); os.wait()",
    ] {
        let mut cell = template.cell().unwrap();
        let id = cell.id();
        cell.on_output(move |_, _| kill_and_wait(id));
        let result =
            cell.run_to_exit(format!("import os, signal, time\n{code}\nos.write(1, b'up'); time.sleep(200)"));
        assert!(matches!(result, Err(Error::Host { .. })), "{code}: {result:?}");
    }
}

fn a_child_that_is_killed_from_outside_is_no_verdict(engine: Engine) {
    let pool = Pool::with_size(policy(engine, "limits.processes = 2"), 0, 8).unwrap();
    let mut is_first = true;
    let outcome = pool.with_retries(|| {
        let (mut cell, is_hit) = (pool.cell()?, std::mem::take(&mut is_first));
        let id = cell.id();
        cell.on_output(move |_, _| descendants(id).into_iter().filter(|_| is_hit).for_each(kill_and_wait));
        let rest = if is_hit { 200 } else { 0 };
        cell.run_to_exit(format!(
            "import os, time\nif not os.fork(): os.write(1, b'up'); time.sleep({rest}); os._exit(0)\nassert os.wait()[1] == 0"
        ))
    });
    assert_eq!(outcome.unwrap().exit_code, 0);
}

fn children_that_end_by_the_programs_will_cost_no_second_try(engine: Engine) {
    let pool = Pool::with_size(policy(engine, "limits.processes = 2"), 0, 8).unwrap();
    let code = "import os, rexec, time
os.fork() or os._exit(1); os.wait()
os.kill(os.fork() or time.sleep(200), 15); os.wait()
rexec.RExec().r_eval('1')";
    // A stall of this process earns a second try too, so one of several runs must do without.
    let tries = (0..5).map(|_| {
        let mut tries = 0;
        let outcome = pool.with_retries(|| {
            tries += 1;
            pool.cell()?.run_to_exit(code)
        });
        assert_eq!(outcome.unwrap().exit_code, 0);
        tries
    });
    assert!(tries.into_iter().any(|tries| tries == 1));
}

fn a_cell_that_cannot_be_copied_names_its_killed_template(engine: Engine) {
    let mut cell = cell(engine, "");
    passes(&mut cell, "pass");
    kill_and_wait(template_of(&cell));
    let outcome = cell.run(Program::code("1").recover(true)).unwrap();
    assert!(outcome.refused.iter().any(|one| one.why.contains("its template was killed")), "{outcome:?}");
}

fn a_program_that_kills_itself_has_crashed(engine: Engine) {
    let pool = Pool::with_size(policy(engine, "limits.processes = 2"), 0, 8).unwrap();
    for code in [
        "os.kill(os.getpid(), 9)",
        "os.kill(0, 15)",
        "if os.fork() == 0: os.kill(os.getppid(), 9)\ntime.sleep(200)",
        "resource.setrlimit(resource.RLIMIT_CPU, (0, 0))\nwhile True: pass",
    ] {
        let job = json!({"code": format!("import os, resource, time\n{code}"), "cases": [{"expected": ""}]});
        let result = Job::from_json(job.to_string()).unwrap().run(&pool).unwrap();
        assert_eq!(result.verdict, Some(Grade::Crashed), "{code}");
    }
}

fn a_new_template_has_the_same_hash_seed(engine: Engine) {
    let hash = |template: &Template| template.cell().unwrap().r_eval("hash('a')").unwrap();
    let [template, other] = [(); 2].map(|()| Template::new(policy(engine, "")).unwrap());
    let before = hash(&template);
    kill_and_wait(template_of(&template.cell().unwrap()));
    assert_eq!(hash(&template), before);
    assert_ne!(hash(&other), before, "a seed that is not asked for must not be known in advance");
}

//! What a session has after something that it left running has passed a limit between two calls.

use padded_cell::{Call, Cell, Command, Engine};
use serde_json::json;

use crate::common::{cell, eventually, on_both_engines, passes, text};
use crate::{HOG, PATIENT, is_running, lower, notices, ok, recovering, value};

on_both_engines!(
    only_the_guilty_process_ends,
    a_job_that_keeps_starting_others_ends,
    a_thread_costs_neither_files_nor_variables,
    a_job_that_fills_the_disk_or_kills_python,
    a_process_killed_from_outside_leaves_the_files,
);

/// A job begins its work once the host has put this file in, which it does between two calls.
const WAIT: &str = "while [ ! -e go ]; do sleep 0.05; done; rm go";

fn with_shell(engine: Engine, limits: &str) -> Cell {
    let mut cell =
        cell(engine, &format!("ok_programs = ['sh', 'sleep', 'rm', 'head', 'dd']\n{PATIENT}{limits}"));
    passes(&mut cell, "import os; pid = os.getpid()\nwith open('work', 'w') as file: file.write('edited')");
    cell
}

/// Gives the job's id.
fn start(cell: &mut Cell, job: &str) -> String {
    let line = format!("({job}) > log 2>&1 & echo $!");
    let outcome = ok(cell.run_command(Command::new(["sh", "-c", &line]).recover(true)).unwrap());
    text(&outcome.stdout).trim().into()
}

fn let_go(cell: &mut Cell, process: &str) {
    cell.put_file("go", "").unwrap();
    eventually("the process has ended", || !is_running(process));
}

fn only_the_guilty_process_ends(engine: Engine) {
    let mut cell = with_shell(engine, "memory = '200MiB'");
    let server = start(&mut cell, "exec sleep 300");
    lower(&mut cell, json!({"cpu": "2s"}));
    let hog = &format!("exec {HOG}");
    for (job, limit) in [("while :; do :; done", "cpu"), (hog, "memory")] {
        let process = start(&mut cell, &format!("{WAIT}; {job}"));
        let_go(&mut cell, &process);
        let next = ok(recovering(&mut cell, "open('work').read(), os.getpid() == pid"));
        assert_eq!(next.value.to_string(), "('edited', True)");
        let said = notices(&next);
        assert!(
            said.contains(&format!("process {process}, `")) && said.contains(&format!("`{limit}` limit")),
            "{said}"
        );
        assert!(is_running(&server) && said.lines().count() == 1, "{said}");
        assert_eq!(notices(&recovering(&mut cell, "")), "");
    }

    // A run is not blamed for the memory of an earlier job.
    let process = start(&mut cell, &format!("{WAIT}; {hog}"));
    let code = format!(
        "import time; open('go', 'w').close()\nwhile os.path.exists('/proc/{process}'): time.sleep(0.05)"
    );
    assert!(notices(&ok(recovering(&mut cell, &code))).contains("`memory` limit"));
}

fn a_job_that_keeps_starting_others_ends(engine: Engine) {
    let mut cell = with_shell(engine, "");
    lower(&mut cell, json!({"cpu": "1s"}));
    let process = start(
        &mut cell,
        &format!("{WAIT}; for n in 1 2 3 4 5 6 7 8 9; do sh -c 'while :; do :; done'; done; echo > done"),
    );
    let_go(&mut cell, &process);
    assert_eq!(value(&mut cell, "os.path.exists('done'), os.getpid() == pid"), "(False, True)");
}

fn a_thread_costs_neither_files_nor_variables(engine: Engine) {
    let mut cell = with_shell(engine, "memory = '200MiB'");
    passes(&mut cell, "import threading, time");
    lower(&mut cell, json!({"cpu": "2s"}));
    for (work, cause) in [
        ("while True: pass", "passed its `cpu` limit"),
        (
            "hog = [b'x' * 10 ** 7 + bytes(n) for n in range(100)]; time.sleep(60)",
            "passed its `memory` limit",
        ),
        ("os._exit(3)", "exited with status 3"),
    ] {
        let code = format!(
            "def work():
    while not os.path.exists('go'): time.sleep(0.05)
    os.remove('go'); print('last words')
    {work}
threading.Thread(target=work, daemon=True).start(); os.getpid()"
        );
        let process = value(&mut cell, &code);
        // What a plain call has done is kept as well.
        cell.expose("tool", move |_: &mut Call<'_>| Ok(cause)).unwrap();
        let_go(&mut cell, &process);
        assert!(cell.is_alive());
        let next = ok(recovering(&mut cell, "open('work').read(), tool(), threading.active_count()"));
        assert_eq!(
            (next.value.to_string(), text(&next.stdout)),
            (format!("('edited', '{cause}', 1)"), "last words\n")
        );
        assert!(notices(&next).contains(cause) && !next.restarted, "{next:?}");
    }
}

fn a_job_that_fills_the_disk_or_kills_python(engine: Engine) {
    let mut cell = with_shell(engine, "disk = '1MiB'");
    let filler = "for name in a b c; do head -c 900000 /dev/zero > $name; done; sleep 60";
    for (job, cause) in [("kill -9 PYTHON", "SIGKILL"), (filler, "`disk` limit")] {
        let python = value(&mut cell, "os.getpid()");
        start(&mut cell, &format!("{WAIT}; {}", job.replace("PYTHON", &python)));
        let_go(&mut cell, &python);
        assert_eq!(cell.r_eval("open('work').read(), pid > 0").unwrap().to_string(), "('edited', True)");
        assert!(cell.take_refused()[0].why.contains(cause));
    }
}

fn a_process_killed_from_outside_leaves_the_files(engine: Engine) {
    let mut cell = with_shell(engine, "");
    let process = ok(recovering(&mut cell, "pid")).value.as_i64().unwrap();
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(process as i32), nix::sys::signal::SIGKILL).unwrap();
    eventually("the process has ended", || !is_running(process));
    let next = ok(recovering(&mut cell, "open('work').read(), 'pid' in dir()"));
    assert_eq!((&*next.value.to_string(), next.restarted), ("('edited', False)", true));
    assert!(notices(&next).contains("the variables are gone") && !recovering(&mut cell, "").restarted);
}

use std::os::unix::fs::PermissionsExt;

use padded_cell::{Cell, Command, Engine, Program};

use crate::common::*;
use crate::*;

on_both_engines!(
    every_way_of_starting_works,
    a_program_gets_only_what_it_is_given,
    a_script_runs_if_its_interpreter_is_listed,
    an_unlisted_program_names_the_key,
    each_process_has_its_own_folder_and_umask,
    groups_and_sessions_work_within_the_cell,
    a_whole_program_can_become_another,
);

fn check(engine: Engine, toml: &str, function: &str) {
    passes(&mut patient(engine, toml), &format!("{}\n{function}()", include_str!("scripts/starting.py")));
}

fn every_way_of_starting_works(engine: Engine) {
    check(engine, TOOLS, "every_way");
}

fn a_program_gets_only_what_it_is_given(engine: Engine) {
    check(engine, TOOLS, "environment_and_descriptors");
}

fn a_script_runs_if_its_interpreter_is_listed(engine: Engine) {
    check(engine, "ok_programs = ['sh']", "scripts");
}

fn an_unlisted_program_names_the_key(engine: Engine) {
    check(engine, TOOLS, "unlisted");
    let outcome = sh(&mut patient(engine, TOOLS), "wc -l");
    let refused: Vec<_> = outcome.refused.iter().map(|one| (one.what.as_str(), one.why.as_str())).collect();
    assert_eq!((outcome.exit_code, refused), (127, vec![("program wc", "it is not on `ok_programs`")]));
    for toml in ["", "ok_programs = ['cat']"] {
        let outcome = patient(engine, toml).run("import os; os.system('cls') >> 8").unwrap();
        assert_eq!(outcome.value.as_i64(), Some(127));
        assert!(String::from_utf8_lossy(&outcome.stderr).contains("`ok_programs`"), "{outcome:?}");
        assert!(outcome.refused.iter().any(|one| one.why.contains("`ok_programs`")), "{outcome:?}");
    }
}

fn each_process_has_its_own_folder_and_umask(engine: Engine) {
    check(engine, TOOLS, "folders_and_umasks");
}

fn groups_and_sessions_work_within_the_cell(engine: Engine) {
    check(engine, TOOLS, "groups");
}

fn a_whole_program_can_become_another(engine: Engine) {
    let outcome = run(engine, TOOLS, "import os; os.execlp('sh', 'sh', '-c', 'echo new; exit 9')");
    assert_eq!((text(&outcome.stdout), outcome.exit_code), ("new\n", 9));
}

#[test]
fn threads_start_programs_at_once() {
    check(Engine::CPython, TOOLS, "from_threads");
}

#[test]
fn python_is_the_engine_with_its_modules() {
    check(Engine::CPython, WITH_PYTHON, "same_python");
    let folder_alone = format!("ok_programs = [{:?}]", PYTHON.parent().unwrap());
    passes(
        &mut patient(Engine::CPython, &folder_alone),
        "import os, sys; assert os.spawnl(os.P_WAIT, sys.executable, 'python', '-V') == 0",
    );
    let modules = folder(&[("plugin.py", "answer = 42")]);
    let mut cell = patient(Engine::CPython, &format!("{WITH_PYTHON}ok_path = [{:?}]", modules.path()));
    let outcome = sh(&mut cell, "python -B -c 'import plugin; print(plugin.answer)'");
    assert_eq!(printed(outcome), "42\n");
}

#[test]
fn spawn_and_forkserver_start_workers() {
    let program = Program::script("pools.py", include_str!("scripts/pools.py")).unwrap();
    let outcome = patient(Engine::CPython, WITH_PYTHON).run_to_exit(program).unwrap();
    assert_eq!(printed(outcome), "spawn (0, 1, 4, 9) False\nforkserver (0, 1, 4, 9) False\n");
}

#[test]
fn programs_find_their_streams_and_accounts() {
    let line = "cat <(echo one) /dev/stdin <<< two; echo three 2>&1 >/dev/stderr; echo four >f; cat /dev/fd/5 5<f; ls -ld f";
    let outcome = patient(Engine::CPython, TOOLS).run_command(["bash", "-c", line]).unwrap();
    let lines = printed(outcome);
    assert!(lines.starts_with("one\ntwo\nthree\nfour\n-rw-r--r-- 1 cell cell "), "{lines}");
}

#[test]
fn a_program_has_the_systems_character_sets() {
    let command = Command::new(["iconv", "-f", "KOI8-R", "-t", "UTF-8"]).stdin([0xc4, 0xc1]);
    assert_eq!(
        printed(patient(Engine::CPython, "ok_programs = ['iconv']").run_command(command).unwrap()),
        "да"
    );
}

/// Older versions of glibc make no semaphore otherwise.
#[test]
fn the_folder_for_shared_memory_passes_for_a_tmpfs() {
    let outcome =
        patient(Engine::CPython, "ok_programs = ['stat']").run_command(["stat", "-fc%T", "/dev/shm"]);
    assert_eq!(printed(outcome.unwrap()), "tmpfs\n");
}

#[test]
fn a_folder_is_on_the_path_with_its_links_and_data() {
    let host = folder(&[
        ("tools/bin/greet", "#!/bin/sh\ncat ${0%bin/*}share/greet/text"),
        ("tools/share/greet/text", "hi\n"),
    ]);
    let bin = host.path().join("tools/bin");
    std::fs::set_permissions(bin.join("greet"), PermissionsExt::from_mode(0o755)).unwrap();
    std::os::unix::fs::symlink("/bin/cat", bin.join("cat")).unwrap();
    let mut cell = patient(Engine::CPython, &format!("ok_programs = ['sh', {bin:?}]"));
    assert_eq!(printed(sh(&mut cell, "greet")), "hi\n");
    write(&host.path().join("private/canary"), "secret");
    for (link, target) in [("file", "private/canary"), ("folder", "private")] {
        std::os::unix::fs::symlink(host.path().join(target), bin.join(link)).unwrap();
    }
    assert_eq!(sh(&mut cell, &format!("cd {bin:?} && cat file folder/canary; echo $?")).stdout, b"1\n");
}

#[test]
fn a_file_that_a_program_complains_of_is_among_the_refusals() {
    let outcome = sh(&mut patient(Engine::CPython, TOOLS), "cat /usr/lib/os-release");
    let [refused] = &outcome.refused[..] else { panic!("{outcome:?}") };
    assert!(refused.what.ends_with("os-release") && refused.why.contains("`[[files]]`"), "{refused:?}");
}

#[test]
fn a_programs_new_session_is_not_taken_for_a_spare() {
    let mut cell = patient(Engine::CPython, TOOLS);
    let code = "import subprocess, threading\nstatuses, stop = set(), threading.Event()\n\
                def work():\n while not stop.is_set(): statuses.add(subprocess.call(['sh', '-c', ':'], start_new_session=True))\n\
                worker = threading.Thread(target=work); worker.start()";
    passes(&mut cell, code);
    for _ in 0..100 {
        assert_eq!(cell.run(Program::code("pass").recover(true)).unwrap().refused, []);
    }
    passes(
        &mut cell,
        "assert worker.is_alive(); stop.set(); worker.join(); assert statuses == {0}, statuses",
    );
}

#[test]
fn a_program_reads_the_commands_input() {
    let arguments = ["--set", "ok_programs=['cat']", "-c", "import subprocess; subprocess.run(['cat'])"];
    let output = output_with(&mut command(Engine::CPython, &arguments), b"piped\n");
    assert_eq!(text(&output.stdout), "piped\n", "{}", text(&output.stderr));
}

#[test]
fn a_copy_or_a_spare_starts_programs_and_leaks_no_file_to_them() {
    let lists_files = |cell: &mut Cell| {
        passes(cell, "assert os.system(f'! test -e /dev/fd/3 && ! test -e /dev/fd/{file.fileno()}') == 0");
    };
    let mut cell = patient(Engine::CPython, TOOLS);
    passes(&mut cell, "import os; file = open('kept', 'w')");
    lists_files(&mut cell.fork().unwrap());
    assert!(cell.run(Program::code("os._exit(1)").recover(true)).unwrap().recovered);
    lists_files(&mut cell);
}

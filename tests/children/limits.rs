use padded_cell::{Command, Engine, Limit, Program};

use crate::common::*;
use crate::*;

on_both_engines!(every_program_dies_with_its_cell);

#[test]
fn programs_spend_the_cells_limits() {
    let hog = "python -c 'import time; held = b\"x\" * 80_000_000; time.sleep(100)'";
    for (setting, line, limit) in [
        (
            "cpu = '1s'",
            "sh -c 'i=0; while [ $i -lt 100000000 ]; do i=$((i+1)); done'; :".to_owned(),
            Limit::Cpu,
        ),
        ("cpu = '1s'", "i=0; while [ $i -lt 50000 ]; do i=$((i+1)); sh -c :; done".into(), Limit::Cpu),
        ("memory = '128MiB'", format!("{hog} & {hog}"), Limit::Memory),
        (
            "disk = '1MiB'",
            "for n in 1 2 3; do python -c 'print(\"x\" * 600_000)' >$n; done".into(),
            Limit::Disk,
        ),
        ("output = '1KiB'", "python -c 'print(\"x\" * 2000)'".into(), Limit::Output),
    ] {
        let mut cell = patient(Engine::CPython, WITH_PYTHON);
        // The first command imports `subprocess`, which on a slow machine could use up the limit by itself.
        assert_eq!(printed(sh(&mut cell, "echo first")), "first\n");
        let lowered = cell.policy().to_builder().toml(&format!("limits.{setting}")).unwrap().build().unwrap();
        cell.lower_limits(*lowered.limits()).unwrap();
        let outcome = cell.run_command(Command::new(["sh", "-c", &line]).recover(true)).unwrap();
        assert_eq!((outcome.limit, outcome.recovered), (Some(limit), true), "{line}: {outcome:?}");
        assert_eq!(sh(&mut cell, "echo on").stdout, b"on\n");
    }
}

#[test]
fn a_list_raises_processes_to_sixteen_unless_it_is_said() {
    let most = |toml: &str| policy(Engine::CPython, toml).limits().processes;
    assert_eq!([most(""), most("ok_programs = []"), most(TOOLS)], [1, 1, 16]);
    assert_eq!(most(&format!("{TOOLS}limits.processes = 1")), 1);
    let again = policy(Engine::CPython, TOOLS).to_builder().toml("ok_programs = []").unwrap();
    assert_eq!(again.build().unwrap().limits().processes, 1);

    let mut cell = patient(Engine::CPython, TOOLS);
    let outcome = cell.run(
        "import subprocess; all = []\nfor _ in range(20): all.append(subprocess.Popen(['sleep', '100']))",
    );
    assert_eq!(
        (outcome.unwrap().limit, cell.r_eval("len(all)").unwrap().as_i64()),
        (Some(Limit::Processes), Some(15))
    );
}

/// Until it starts its program, a child of `vfork` shows the whole of its parent's memory as its own.
#[test]
fn memory_counts_once_while_a_program_is_starting() {
    struct Slow;
    impl padded_cell::Hooks for Slow {
        fn r_program(&self, _: &padded_cell::ProgramRequest<'_>) -> Result<(), padded_cell::Refusal> {
            std::thread::sleep(std::time::Duration::from_millis(200));
            Ok(())
        }
    }
    let mut cell = patient(Engine::CPython, &format!("{TOOLS}limits.memory = '128MiB'"));
    cell.set_hooks(Slow).unwrap();
    passes(&mut cell, "import os; held = b'x' * 100_000_000; assert os.system('exit 1') == 256");
}

fn every_program_dies_with_its_cell(engine: Engine) {
    let mut cell = patient(engine, TOOLS);
    let line = "(setsid sh -c '(sleep 100 & echo $!) & sleep 100 & echo $!; wait' >ids &) ; \
                until [ \"$(cat ids 2>/dev/null | (read a && read b && echo both))\" ]; do sleep 0.01; done; cat ids";
    let ids = String::from_utf8(sh(&mut cell, line).stdout).unwrap();
    assert!(ids.lines().count() == 2 && ids.lines().all(is_running), "{ids}");
    // Those that started sessions of their own do not get in the way of a spare.
    assert!(!cell.run(Program::code("1").recover(true)).unwrap().recovered && ids.lines().all(is_running));
    drop(cell);
    assert!(!ids.lines().any(|id| std::path::Path::new("/proc").join(id).exists()));
}

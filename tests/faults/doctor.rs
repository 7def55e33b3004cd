use std::process::Command;

use padded_cell::Engine;

use crate::common::*;
use crate::hosts::where_failing;

on_both_engines!(a_sound_host_passes_whatever_the_language, a_list_of_programs_is_tried);

fn doctor(engine: Engine, config: &str, prepare: impl FnOnce(&mut Command) -> &mut Command) -> (i32, String) {
    let host = folder(&[("rexec.toml", config)]);
    let mut command = command(engine, &["doctor", "--config", "rexec.toml"]);
    let output = prepare(command.current_dir(&host)).output().unwrap();
    (output.status.code().unwrap(), format!("{}{}", text(&output.stdout), text(&output.stderr)))
}

fn a_sound_host_passes_whatever_the_language(engine: Engine) {
    let narrow = "profile = 'classic'\nok_posix_names = []\nlimits.output = 0\n[language]\nrestricted = true\nok_modules = []";
    let (status, report) = doctor(engine, narrow, |command| command);
    assert_eq!((status, report.matches("\nok ").count()), (0, 14), "{report}");
}

fn a_list_of_programs_is_tried(engine: Engine) {
    let (status, report) = doctor(engine, "ok_programs = ['cat']", |command| command);
    assert_eq!((status, report.matches("\nok ").count()), (0, 15), "{report}");
    assert!(report.contains("ok    a cell starts a program that is on `ok_programs`"), "{report}");
}

#[test]
fn an_open_wall_fails() {
    let temporary = folder(&[]);
    let grant = format!("files = [{{ path = {:?}, write = true }}]", temporary.path());
    let (status, report) = doctor(Engine::CPython, &grant, |command| command.env("TMPDIR", temporary.path()));
    assert_eq!((status, report.matches("\nFAIL ").count()), (1, 2), "{report}");
    assert!(
        report.contains("FAIL  a cell cannot read the host's files") && report.contains("[[files]]"),
        "{report}"
    );
}

#[test]
fn an_old_landlock_passes_with_a_note() {
    let (status, report) =
        doctor(Engine::CPython, "", |command| command.env("PADDED_CELL_DANGER_LANDLOCK_ABI", "1"));
    assert!(status == 0 && report.contains("Landlock ABI 1") && report.contains("Linux 6.12"), "{report}");
}

#[test]
fn a_missing_wall_comes_with_its_remedy() {
    let remedies = [
        (libc::SYS_landlock_create_ruleset, "CONFIG_SECURITY_LANDLOCK"),
        (libc::SYS_seccomp, "CONFIG_SECCOMP_FILTER"),
        (libc::SYS_process_vm_readv, "process_vm_readv"),
    ];
    for (call, remedy) in remedies {
        let (status, report) =
            where_failing(&[call], libc::EPERM, || doctor(Engine::CPython, "", |command| command));
        assert!(status == 1 && report.contains(remedy) && !report.contains("\nok "), "{report}");
    }
}

#[test]
fn a_refused_pidfd_getfd_is_noted() {
    let (status, report) = where_failing(&[libc::SYS_pidfd_getfd], libc::EPERM, || {
        doctor(Engine::CPython, "", |command| command)
    });
    assert!(status == 0 && report.contains("Allow pidfd_getfd"), "{report}");
}

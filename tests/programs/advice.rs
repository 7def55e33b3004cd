//! `refused` lists what mattered, and each message names a step that works.

use padded_cell::{Cell, Engine};

use crate::common::*;

on_both_engines!(
    routine_probes_are_not_listed,
    a_probe_is_listed_when_it_ends_the_program,
    errors_say_what_would_mend_them
);

fn refused(cell: &mut Cell, code: &str) -> Vec<String> {
    cell.run(code)
        .unwrap()
        .refused
        .iter()
        .map(|refused| format!("{}: {}", refused.what, refused.why))
        .collect()
}

fn routine_probes_are_not_listed(engine: Engine) {
    let code = "import contextlib, mimetypes, os, platform, socket, uuid
platform.platform(), platform.processor(), mimetypes.guess_type('a.csv'), os.cpu_count(), uuid.uuid1()
for path in '/etc/os-release', '/proc/1/cgroup', '/sys/class/net', '/usr/share/dict/words', '/.dockerenv', '/etc/passwd':
    with contextlib.suppress(FileNotFoundError):
        open(path)
with contextlib.suppress(PermissionError):
    socket.socket(socket.AF_INET6)
1 / 0";
    let outcome = cell(engine, "").run(code).unwrap();
    assert!(outcome.error.unwrap().is_a("ZeroDivisionError"));
    assert_eq!(Vec::from_iter(outcome.refused.iter().map(|refused| &refused.what)), ["open /etc/passwd"]);
}

fn a_probe_is_listed_when_it_ends_the_program(engine: Engine) {
    let mut cell = cell(engine, "");
    passes(&mut cell, "import os, socket");
    for (code, listed) in [
        ("os.open('/usr/share/dict/words', 0)", "open /usr/share/dict/words: it is outside"),
        ("os.path.exists('/mnt'); os.stat('/mnt/data')", "stat /mnt/data: it is outside"),
        ("socket.socket(socket.AF_INET6)", "syscall socket: a cell has no network"),
        ("open('/proc/1/status')", "open /proc/1/status: a cell's /proc and /sys show only the cell"),
    ] {
        let refused = refused(&mut cell, code);
        assert!(refused.len() == 1 && refused[0].starts_with(listed), "{refused:?}");
    }
    assert!(refused(&mut cell, "os.stat('/mnt/data')")[0].contains("/tmp"));
}

fn errors_say_what_would_mend_them(engine: Engine) {
    let mut standard = cell(engine, "");
    passes(&mut standard, "import multiprocessing, socket, subprocess");
    for (code, wanted) in [
        ("open('/mnt/data/chart.png', 'w')", "or a path in /tmp"),
        ("socket.getaddrinfo('name.invalid', 80)", "a cell has no network"),
        ("socket.gethostbyname('name.invalid')", "a cell has no network"),
        ("subprocess.run(['true'])", "a cell cannot run another program"),
        ("multiprocessing.get_context('spawn').Process().start()", "a cell cannot run another program"),
    ] {
        let message = raised(standard.r_exec(code)).message;
        assert!(message.contains(wanted), "{code}: {message}");
    }
    passes(&mut standard, "assert socket.gethostbyname(socket.gethostname()) == '127.0.0.1'");
    assert!(refused(&mut standard, "socket.socket(socket.AF_UNIX)")[0].contains("`processes`"));
    let message = raised(cell(engine, "profile = 'classic'").r_exec("open('/mnt/data/a', 'w')")).message;
    assert!(message.contains("`write = true`") && !message.contains("/tmp"), "{message}");
}

#[test]
fn a_json_array_is_not_a_batch() {
    for input in ["[{\"code\": \"1\"}]", "[\n  {\"code\": \"1\"},\n]"] {
        let output = output_with(&mut command(Engine::CPython, &["batch", "-"]), input.as_bytes());
        assert!(text(&output.stderr).contains("one job a line"));
        assert!(
            output.status.code() == Some(1)
                && text(&output.stdout).lines().all(|line| line.contains("one job a line"))
        );
    }
}

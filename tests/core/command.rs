use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::process::{Output, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use padded_cell::Engine;

use crate::common::*;

on_both_engines!(
    the_tour_runs,
    each_form_gets_its_arguments,
    exit_statuses_tell_whose_fault_it_was,
    json_is_the_outcome,
    scripts_are_read_as_people_save_them,
    tracebacks_look_like_pythons,
    output_is_live_and_input_is_a_prompt,
    unread_input_is_left_alone,
    signals_reach_the_program,
    flags_trust_and_log,
);

fn ran(engine: Engine, arguments: &[&str], input: &str) -> Output {
    output_with(&mut command(engine, arguments), input.as_bytes())
}

fn the_tour_runs(engine: Engine) {
    let tour = ran(engine, &["--config", "rexec.toml"], "");
    assert_eq!((tour.status.code(), text(&tour.stderr)), (Some(0), ""));
    let said = text(&tour.stdout);
    assert_eq!((said.matches("allowed: ").count(), said.matches("refused: ").count()), (3, 4), "{said}");
    for key in ["`write = true`", "`[[files]]`", "`ok_builtin_modules`", "`ok_posix_names`"] {
        assert!(said.contains(key), "{said}");
    }
}

fn each_form_gets_its_arguments(engine: Engine) {
    let code = "import sys; print(__name__, sys.argv[0].rpartition('/')[2], *sys.argv[1:])";
    let host = folder(&[("tool.py", code), ("rexec.toml", "ok_path = ['.']")]);
    let forms: [(&[&str], &str); 5] = [
        (&["tool.py", "-v", "batch"], "tool.py -v batch"),
        (&["-c", code, "--json", "é"], "-c --json é"),
        (&["--config", "rexec.toml", "-m", "tool", "-x"], "tool.py -x"),
        (&["-", "a b"], "<stdin> a b"),
        (&[], "<stdin>"),
    ];
    for (arguments, printed) in forms {
        let output = output_with(command(engine, arguments).current_dir(host.path()), code.as_bytes());
        assert_eq!(
            (text(&output.stdout), text(&output.stderr)),
            (format!("__main__ {printed}\n").as_str(), "")
        );
    }
}

fn exit_statuses_tell_whose_fault_it_was(engine: Engine) {
    let host = folder(&[
        ("quick.toml", "limits.cpu = '300ms'"),
        ("bad.toml", "\n\nok_paht = []"),
        ("pre.toml", "preload = ['nope']"),
    ]);
    let cases: [(&[&str], i32, &str); 10] = [
        (&["-c", "raise SystemExit(3)"], 3, ""),
        (&["-c", "raise SystemExit('why')"], 1, "why\n"),
        (&["-c", "import os; os._exit(4)"], 4, ""),
        (&["-c", "import os; os.abort()"], 134, "SIGABRT"),
        (&["-c", "import socket; socket.socket()"], 1, "a cell has no network"),
        (&["--config", "quick.toml", "-c", "while True: pass"], 124, "`cpu` limit"),
        (&["--config", "bad.toml"], 125, "bad.toml:3: "),
        (&["--config", "pre.toml", "-c", ""], 125, "No module named 'nope'"),
        (&["absent.py"], 125, "absent.py: No such file"),
        (&["--no-such-flag"], 125, "--no-such-flag"),
    ];
    for (arguments, status, message) in cases {
        let output = output_with(command(engine, arguments).current_dir(host.path()), b"");
        assert_eq!(output.status.code(), Some(status), "{arguments:?}: {output:?}");
        assert!(
            text(&output.stderr).contains(message) && output.stderr.is_empty() == message.is_empty(),
            "{output:?}"
        );
    }
}

#[test]
fn a_python_that_is_not_one_is_named() {
    for python in ["/bin/true", "/etc/hostname", "no-such-python"] {
        let output =
            std::process::Command::new(supervisor()).args(["--python", python, "-c", ""]).output().unwrap();
        assert_eq!(output.status.code(), Some(125), "{output:?}");
        assert!(text(&output.stderr).starts_with("supervisor: "), "{output:?}");
    }
}

fn json_is_the_outcome(engine: Engine) {
    let output =
        ran(engine, &["--json", "-c", "print(input()); open('f', 'w').write('hi'); {'n': 1}"], "line\n");
    let mut outcome: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let usage = outcome["usage"].take();
    let expected = serde_json::json!({
        "status": "ok", "exit_code": 0, "stdout": "line\n", "stderr": "", "value": {"n": 1}, "error": null,
        "limit": null, "refused": [], "files": [{"path": "f", "size": 2, "content": "aGk="}], "usage": null,
        "displays": [], "recovered": false, "undone": false,
    });
    assert_eq!(outcome, expected);
    assert!(
        ["cpu_ms", "wall_ms", "peak_memory_bytes"].iter().all(|key| usage[key].as_f64() > Some(0.0)),
        "{usage}"
    );
}

fn scripts_are_read_as_people_save_them(engine: Engine) {
    let (host, source) = (folder(&[]), "x = '''é\n'''\nprint(ascii(x))\n");
    let utf16 =
        |order: fn(u16) -> [u8; 2]| format!("\u{feff}{source}").encode_utf16().flat_map(order).collect();
    let latin1 = format!("# coding: latin-1\n{source}").chars().map(|c| c as u8).collect();
    let marked = format!("\u{feff}{}", source.replace('\n', "\r\n")).into_bytes();
    for saved in [marked, utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), latin1] {
        write(&host.path().join("script.py"), &saved);
        for form in ["script.py", "-"] {
            let output = output_with(command(engine, &[form]).current_dir(host.path()), &saved);
            assert_eq!((text(&output.stdout), text(&output.stderr)), ("'\\xe9\\n'\n", ""));
        }
    }
    for junk in [&b"x = 1\n'\xff'"[..], b"# coding: nonsense\n", b"\0\x01\x02"] {
        let output = output_with(&mut command(engine, &["-"]), junk);
        assert!(
            matches!(output.status.code(), Some(1 | 125)) && !text(&output.stderr).contains("padded"),
            "{output:?}"
        );
    }
}

fn tracebacks_look_like_pythons(engine: Engine) {
    let host = folder(&[("fail.py", "def f():\n    raise ValueError('no')\n\nf()\n")]);
    let output = output_with(command(engine, &["fail.py"]).current_dir(host.path()), b"");
    let lines: Vec<&str> = text(&output.stderr).lines().filter(|line| !line.contains('^')).collect();
    let expected = [
        "Traceback (most recent call last):",
        "  File \"fail.py\", line 4, in <module>",
        "    f()",
        "  File \"fail.py\", line 2, in f",
        "    raise ValueError('no')",
        "ValueError: no",
    ];
    assert_eq!(lines, expected);
}

fn output_is_live_and_input_is_a_prompt(engine: Engine) {
    let host = folder(&[("rexec.toml", "limits.wall = '2s'")]);
    let arguments = ["--config", "rexec.toml", "-c", "print(input('name? '))"];
    let mut child = command(engine, &arguments).current_dir(host.path()).spawn().unwrap();
    let mut prompt = [0; 6];
    child.stdout.as_mut().unwrap().read_exact(&mut prompt).unwrap();
    assert_eq!(&prompt, b"name? ");
    // Past `wall`, which a prompt does not count against.
    std::thread::sleep(std::time::Duration::from_millis(2500));
    child.stdin.as_mut().unwrap().write_all(b"cell\n").unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((text(&output.stdout), output.status.code()), ("cell\n", Some(0)));
}

fn unread_input_is_left_alone(engine: Engine) {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(b"for the next command").and_then(|()| input.rewind()).unwrap();
    let mut sleeper = command(engine, &["-c", "import time; time.sleep(0.1)"]);
    assert!(sleeper.stdin(Stdio::from(input.try_clone().unwrap())).output().unwrap().status.success());
    assert_eq!(input.stream_position().unwrap(), 0);
    let counted = ran(engine, &["-c", "import sys; print(len(sys.stdin.read()))"], &"x".repeat(3_000_000));
    assert_eq!(text(&counted.stdout), "3000000\n");
}

fn signals_reach_the_program(engine: Engine) {
    let polite = "import time\nprint()\nwhile True: time.sleep(0.01)";
    let deaf = "import signal\nsignal.signal(2, lambda *_: print())\nprint()\nwhile True: pass";
    let cases = [
        (polite, &[Signal::SIGINT][..], 130),
        (deaf, &[Signal::SIGINT; 2], 130),
        (deaf, &[Signal::SIGTERM], 143),
    ];
    for (code, signals, status) in cases {
        let scratch = folder(&[]);
        let mut child = command(engine, &["-c", code]).env("TMPDIR", scratch.path()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        for signal in signals {
            lines.next().unwrap().unwrap();
            kill(Pid::from_raw(child.id() as i32), *signal).unwrap();
        }
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{output:?}");
        assert_eq!(text(&output.stderr).ends_with("KeyboardInterrupt\n"), code == polite, "{output:?}");
        assert_eq!(std::fs::read_dir(scratch.path()).unwrap().count(), 0);
    }
}

fn flags_trust_and_log(engine: Engine) {
    let refused = ran(engine, &["--config", "rexec.toml", "-v", "-c", "import cmath"], "");
    assert!(
        text(&refused.stderr)
            .contains("supervisor: import cmath: refused (it is not on `ok_builtin_modules`)")
    );
    let trusted = ran(engine, &["--config", "rexec.toml", "-v", "-t", "cmath", "-c", "import cmath"], "");
    assert!(
        trusted.status.success() && text(&trusted.stderr).contains("supervisor: import cmath: allowed"),
        "{trusted:?}"
    );
}

#[test]
fn nohup_is_respected() {
    let mut nohup = std::process::Command::new("nohup");
    let inner = command(Engine::CPython, &["-c", "print(); input()"]);
    nohup.arg(inner.get_program()).args(inner.get_args()).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = nohup.stderr(Stdio::null()).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    kill(Pid::from_raw(child.id() as i32), Signal::SIGHUP).unwrap();
    child.stdin.as_mut().unwrap().write_all(b"\n").unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(0));
}

#[test]
fn a_virtual_environment_is_named_by_its_folder() {
    let host = folder(&[("rexec.toml", "engine = 'cpython'\npython = '.venv'")]);
    let in_host = |program: &std::path::Path, arguments: &[&str]| {
        std::process::Command::new(program).args(arguments).current_dir(host.path()).output().unwrap()
    };
    assert!(in_host(&PYTHON, &["-m", "venv", "--without-pip", ".venv"]).status.success());
    for [option, value] in [["--python", ".venv"], ["--python", "./.venv/"], ["--config", "rexec.toml"]] {
        let output = in_host(&supervisor(), &[option, value, "-c", "import sys; print(sys.prefix)"]);
        assert!(text(&output.stdout).ends_with("/.venv\n"), "{output:?}");
    }
}

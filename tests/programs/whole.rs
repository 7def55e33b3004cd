//! A whole program is a file among its neighbours, with its streams and settings.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;
use std::process::Output;

use padded_cell::{Engine, Job, Outcome, Pool, Program};
use serde_json::json;

use crate::common::*;

on_both_engines!(
    a_job_is_a_file_that_is_not_its_output,
    neighbours_come_before_the_library,
    a_missing_neighbour_gets_the_flag_that_brings_it,
    a_script_takes_no_other_files_place,
    a_file_on_standard_input_stays_a_file,
    exit_leaves_a_lasting_cells_input_open,
    a_script_cannot_await,
);

const OWN_FILE: &str = "import inspect, pathlib
class Shelf: pass
print(inspect.getsource(Shelf).strip(), pathlib.Path(__file__).read_text().count('Shelf'))";
const NEIGHBOURS: [(&str, &str); 5] = [
    ("app/random.py", "WHO = 'mine'"),
    ("app/statistics.py", "from random import WHO"),
    ("app/json/__init__.py", "from .decoder import WHO"),
    ("app/json/decoder.py", "WHO = 'mine too'"),
    (
        "app/main.py",
        "import json, statistics, pathlib\nprint(statistics.WHO, json.WHO, pathlib.Path(__file__).parent.name)",
    ),
];

fn in_folder(engine: Engine, folder: &Path, arguments: &[&str]) -> Output {
    output_with(command(engine, arguments).current_dir(folder), b"")
}

fn said(output: &Output) -> (&str, &str) {
    (text(&output.stdout), text(&output.stderr))
}

fn job(pool: &Pool, job: serde_json::Value) -> Outcome {
    Job::from_json(job.to_string()).unwrap().run(pool).unwrap().outcome
}

fn a_job_is_a_file_that_is_not_its_output(engine: Engine) {
    let pool = Pool::new(policy(engine, "")).unwrap();
    let outcome = job(&pool, json!({"code": OWN_FILE, "limits": {"disk": 0}}));
    assert_eq!(
        (text(&outcome.stdout), outcome.files.len()),
        ("class Shelf: pass 3\n", 0),
        "{:?}",
        outcome.error
    );
    let code = "import os\nopen(os.path.join(os.path.dirname(__file__), 'out'), 'w').close()\nprint(sorted(os.listdir()))";
    let outcome = job(&pool, json!({"code": code}));
    assert_eq!(text(&outcome.stdout), "['main.py', 'out']\n");
    assert_eq!(Vec::from_iter(outcome.files.iter().map(|file| &file.path)), ["out"]);
}

fn neighbours_come_before_the_library(engine: Engine) {
    let host = folder(&NEIGHBOURS);
    for flag in [["--file", "app"], ["--set", "ok_path=['app']"]] {
        let output = in_folder(engine, host.path(), &[flag[0], flag[1], "app/main.py"]);
        assert_eq!(said(&output), ("mine mine too app\n", ""));
    }
    // A pool's template has loaded `random` and `json` already.
    let files = NEIGHBOURS[..4].iter().map(|(name, text)| (name.replace("app/", ""), json!(text)));
    let (files, pool) = (serde_json::Map::from_iter(files), Pool::new(policy(engine, "")).unwrap());
    let outcome = job(&pool, json!({"code": NEIGHBOURS[4].1, "files": files}));
    assert_eq!(text(&outcome.stdout), "mine mine too tmp\n", "{:?}", outcome.error);
    let outcome = job(&pool, json!({"code": "import random; print(hasattr(random, 'seed'))"}));
    assert_eq!(text(&outcome.stdout), "True\n");
    // The runtime's own imports are not the program's.
    let host = folder(&[("traceback.py", "raise SystemExit(9)"), ("main.py", "x = 1\nx / 0")]);
    let output = in_folder(engine, host.path(), &["--file", "traceback.py", "main.py"]);
    assert!(said(&output).1.contains("File \"main.py\", line 2, in <module>\n    x / 0"), "{output:?}");
}

fn a_missing_neighbour_gets_the_flag_that_brings_it(engine: Engine) {
    let code =
        "import helper, pathlib\nprint(helper.X, (pathlib.Path(__file__).parent / 'rows.csv').read_text())";
    let reader = "print(open('my app/rows.csv').read())";
    let host = folder(&[
        ("my app/a.py", code),
        ("my app/helper.py", "X = 1"),
        ("my app/rows.csv", "r"),
        ("b.py", reader),
    ]);
    for (script, printed) in [("my app/a.py", "1 r\n"), ("b.py", "r\n")] {
        let output = in_folder(engine, host.path(), &[script]);
        let (_, advice) =
            said(&output).1.trim_end().rsplit_once(", add ").unwrap_or_else(|| panic!("{output:?}"));
        let (flag, quoted) = advice.split_once(' ').unwrap();
        assert_eq!(
            said(&in_folder(engine, host.path(), &[flag, quoted.trim_matches('\''), script])),
            (printed, "")
        );
    }
    write(&host.path().join(".env"), "");
    for hidden in [".env", "my app/../b.py"] {
        let output = in_folder(engine, host.path(), &["-c", &format!("open('{hidden}')")]);
        assert!(
            said(&output).1.contains("FileNotFound") && !said(&output).1.contains("--file"),
            "{output:?}"
        );
    }
    let output = in_folder(engine, host.path(), &["-c", "import nowhere"]);
    assert!(!said(&output).1.contains("supervisor:"), "{output:?}");
    assert_eq!(said(&output).1.contains("--python"), engine == Engine::RustPython);
}

fn a_script_takes_no_other_files_place(engine: Engine) {
    let host = folder(&[("lib/main_1.py", "WHO = 'host'")]);
    let pool = Pool::new(builder(engine).ok_path([host.path().join("lib")]).build().unwrap()).unwrap();
    let code = format!("import main, main_1; print(main.WHO, main_1.WHO)\n{OWN_FILE}");
    let outcome = job(&pool, json!({"code": code, "files": {"main.py": "WHO = 'sent'"}}));
    assert_eq!(text(&outcome.stdout), "sent host\nclass Shelf: pass 3\n", "{:?}", outcome.error);

    // Nor does it follow a link that an earlier run has left under its name.
    let (canary, mut cell) = (host.path().join("canary"), pool.cell().unwrap());
    passes(&mut cell, &format!("import os; os.symlink({canary:?}, 'tool.py')"));
    let outcome = cell.run_to_exit(Program::script("tool.py", OWN_FILE).unwrap()).unwrap();
    assert_eq!((text(&outcome.stdout), canary.exists()), ("class Shelf: pass 3\n", false));
}

fn a_file_on_standard_input_stays_a_file(engine: Engine) {
    let host = folder(&[("input", "secret\nfirst\nsecond\n")]);
    let mut input = File::options().read(true).write(true).open(host.path().join("input")).unwrap();
    input.seek(SeekFrom::Start(7)).unwrap();
    let code = "import fcntl, mmap, os
print(os.fstat(0).st_size, mmap.mmap(0, 0, access=mmap.ACCESS_READ)[:], os.lseek(0, 0, 0), os.read(0, 6))
assert os.path.getsize('/dev/stdin') == 13
fcntl.flock(0, fcntl.LOCK_EX | fcntl.LOCK_NB)
try: os.write(0, b'x')
except OSError: print('read-only')";
    let locked = File::open(host.path().join("input")).unwrap();
    locked.lock().unwrap();
    let output = command(engine, &["-c", code]).stdin(input.try_clone().unwrap()).output().unwrap();
    assert_eq!(said(&output), ("13 b'first\\nsecond\\n' 0 b'first\\n'\nread-only\n", ""));
    let mut rest = String::new();
    input.read_to_string(&mut rest).unwrap();
    assert_eq!(rest, "second\n");

    input.set_len(1 << 30).and_then(|()| input.rewind()).unwrap();
    let code =
        "import os; print(os.fstat(0).st_size, os.read(0, 6), 'input' in os.readlink('/proc/self/fd/0'))";
    let output = command(engine, &["-c", code]).stdin(input).output().unwrap();
    assert_eq!(said(&output), ("1073741824 b'secret' False\n", ""));
}

fn exit_leaves_a_lasting_cells_input_open(engine: Engine) {
    let mut cell = cell(engine, "");
    assert_eq!(cell.run(Program::code("input(); exit(3)").stdin("a\nb\n")).unwrap().exit_code, 3);
    assert_eq!(cell.run("input()").unwrap().value, "b".into());
}

fn a_script_cannot_await(engine: Engine) {
    let script = Program::script("a.py", include_str!("samples/top-level-await.py")).unwrap();
    assert!(cell(engine, "").run_to_exit(script).unwrap().error.unwrap().is_a("SyntaxError"));
}

#[test]
fn set_lays_keys_over_the_config() {
    let host = folder(&[("rexec.toml", "limits.threads = 1\nenv.KEPT = 'k'"), ("lib/mine.py", "")]);
    let values = [
        "env.A=1",
        "env.B=a=b c",
        "env.C=\"q\"",
        "env.D=",
        "env.E.F=[x]",
        "env.G=2024-01-02",
        "env.H=1\nmain='x'",
    ];
    let mut arguments =
        vec!["--config", "rexec.toml", "--set", "limits.threads=2", "--set=ok_path=[\"lib\"]"];
    arguments.extend(values.iter().flat_map(|value| ["--set", value]));
    let code = "import mine, os, threading; threading.Thread().start()
print([os.environ[name] for name in 'KEPT A B C D E.F G H'.split()])";
    arguments.extend(["-c", code]);
    let printed = "['k', '1', 'a=b c', 'q', '', '[x]', '2024-01-02', \"1\\nmain='x'\"]\n";
    assert_eq!(said(&in_folder(Engine::CPython, host.path(), &arguments)), (printed, ""));

    let arguments = ["--set", "env.A=1", "batch", "--set", "env.B=2", "-"];
    let line = json!({"code": "import os; os.environ['A'] + os.environ['B']"}).to_string();
    assert!(
        text(&output_with(&mut command(Engine::CPython, &arguments), line.as_bytes()).stdout)
            .contains("\"12\"")
    );
}

#[test]
fn a_faulty_setting_is_named() {
    for (setting, cause) in [
        ("limits.cpu", "expected KEY=VALUE"),
        ("limits.mem=1GiB", "the nearest known key is memory"),
        ("cpu=2s", "cpu belongs under [limits]"),
        ("limits.cpu=inf", "limits.cpu: "),
        ("ok_path=[lib]", "quote it for the shell"),
        ("ok_path=lib", "expected a list of strings"),
    ] {
        for place in [&["--set", setting, "-c", "1"][..], &["check", "--set", setting, "a.py"]] {
            let output = output_with(&mut command(Engine::CPython, place), b"");
            let (status, message) = (output.status.code(), said(&output).1);
            assert!(status == Some(125) && message.contains(setting) && message.contains(cause), "{message}");
        }
    }
}

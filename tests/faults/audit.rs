use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use padded_cell::{Bastion, Cell, Engine, Error, Grant, Hooks, Template};
use serde_json::Value as Json;

use crate::common::*;

on_both_engines!(
    the_log_keeps_its_format,
    text_from_a_cell_stays_in_its_field,
    cells_share_a_log_line_by_line,
    a_log_that_cannot_be_written_ends_the_cell,
    no_quick_path_changes_what_is_recorded_or_decided,
);

fn lines(log: &Path) -> Vec<Json> {
    fs::read_to_string(log).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// `audit.jsonl` is version 1 as released. A later line may have more fields, but must keep these.
fn the_log_keeps_its_format(engine: Engine) {
    let host = folder(&[]);
    let log = host.path().join("log");
    let builder = builder(engine).audit(&log).module("plugin", "").toml("limits.output = 1").unwrap();
    let mut cell = Cell::new(builder.build().unwrap()).unwrap();
    cell.expose("answer", Bastion::function("answer", |_| Ok(42))).unwrap();
    let opens = ["open('notes', 'w')", "open('missing')", "open('/etc/passwd')"];
    let others =
        ["import os; os.mkdir('folder')", "import plugin", "answer()", "os.setsid()", "print('long')"];
    opens.into_iter().chain(others).for_each(|code| drop(cell.r_exec(code)));
    let mut written = lines(&log).into_iter().map(|mut line| {
        assert!(line["cell"] == cell.id() && line["time_ms"].as_u64().unwrap() > 1_600_000_000_000);
        (line["cell"], line["time_ms"]) = (1.into(), 1.into());
        line
    });
    for frozen in include_str!("audit.jsonl").lines() {
        let fields: serde_json::Map<String, Json> = serde_json::from_str(frozen).unwrap();
        assert!(
            written.any(|line| fields.iter().all(|(name, value)| line.get(name) == Some(value))),
            "{frozen}"
        );
    }
    assert_eq!(log.metadata().unwrap().mode() & 0o077, 0);
}

fn text_from_a_cell_stays_in_its_field(engine: Engine) {
    let host = folder(&[("rexec.toml", "audit.path = 'log'")]);
    let code = r#"
import os
name = '/x"}\n{"request":"forged"}\r\x1b[2J\x9b\x7f\u2028\u202e\u200f\udcff'
for attempt in open, os.mkdir, __import__, lambda name: open(name + 'y/' * 1500):
    try: attempt(name)
    except Exception: pass
try: open(name)
except OSError: raise OSError from None
"#;
    let output =
        command(engine, &["--config", "rexec.toml", "-v", "-c", code]).current_dir(&host).output().unwrap();
    let (log, said) = (fs::read_to_string(host.path().join("log")).unwrap(), text(&output.stderr));
    assert!(said.contains("supervisor: refused open /x"), "{said}");
    assert!(lines(&host.path().join("log")).iter().all(|line| line["request"] != "forged"));
    for shown in [log.as_str(), said] {
        assert!(shown.matches("forged").count() >= 4, "{shown}");
        for line in shown.split('\n') {
            let is_plain = line.bytes().all(|byte| matches!(byte, b' '..=b'~' | 0xef | 0xbf | 0xbd));
            assert!(is_plain && !line.starts_with("{\"request") && line.len() < 2048, "{line:?}");
        }
    }
}

fn cells_share_a_log_line_by_line(engine: Engine) {
    let host = folder(&[("log", "{\"v\":1,\"cut off by a full di")]);
    let log = host.path().join("log");
    let work = || {
        let mut cell = Cell::new(builder(engine).audit(&log).build().unwrap()).unwrap();
        passes(&mut cell, "import os\nfor _ in range(500): os.stat('/dev/null')");
        cell.id()
    };
    let ids = std::thread::scope(|scope| {
        [scope.spawn(work), scope.spawn(work)].map(|thread| thread.join().unwrap())
    });
    let written = fs::read_to_string(&log).unwrap();
    assert_eq!(written.lines().next(), Some("{\"v\":1,\"cut off by a full di"));
    let whole = written.lines().skip(1).filter(|line| !line.is_empty());
    let lines: Vec<Json> = whole.map(|line| serde_json::from_str(line).unwrap()).collect();
    for id in ids {
        assert_eq!(
            lines.iter().filter(|line| line["cell"] == id && line["subject"] == "/dev/null").count(),
            500
        );
    }
}

fn a_log_that_cannot_be_written_ends_the_cell(engine: Engine) {
    let mut cell = Cell::new(builder(engine).audit("/dev/full").build().unwrap()).unwrap();
    let result = cell.r_exec("open('notes', 'w')");
    assert!(
        matches!(&result, Err(error @ Error::Host { .. }) if error.to_string().contains("audit log: No space left")),
        "{result:?}"
    );
}

/// Imports, path calls, a refusal, a fork, and a program with many arguments.
const VARIED: &str = "
import colorsys, fractions, os, subprocess
os.mkdir('folder'); open('folder/notes', 'w').close(); os.rename('folder', 'moved')
try: open('/etc/shadow')
except OSError as error: print(error)
subprocess.run(['true', *'ab' * 400])
print(os.listdir('moved'), fractions.Fraction(2, 4))
";

/// Leaves every decision to the policy.
struct Indifferent;

impl Hooks for Indifferent {}

fn no_quick_path_changes_what_is_recorded_or_decided(engine: Engine) {
    let host = folder(&[]);
    let log = host.path().join("log");
    // With a list of modules the cell asks about those that are loaded already, as it does for hooks.
    let keys = "ok_programs = ['true']\nlanguage.ok_modules = ['colorsys', 'fractions', 'os', 'subprocess', 'time']\n\
                limits = { cpu = '1m', wall = '1m' }";
    let start = |builder: padded_cell::PolicyBuilder| {
        Template::new(builder.toml(keys).unwrap().build().unwrap()).unwrap()
    };
    let template = start(builder(engine).audit(&log));
    let run = |template: &Template, prepare: fn(&mut Cell)| {
        let mut cell = template.cell().unwrap();
        prepare(&mut cell);
        let (id, outcome) = (cell.id(), cell.run(VARIED).unwrap());
        assert_eq!(outcome.error, None);
        (id, (outcome.stdout, outcome.refused))
    };
    // An observer and hooks each move every request to the cell's own thread, and turn the short cuts off.
    let ways: [fn(&mut Cell); 3] =
        [|cell| cell.on_verdict(|_| ()), |cell| cell.set_hooks(Indifferent).unwrap(), |_| ()];
    let mut runs = Vec::from(ways.map(|prepare| run(&template, prepare)));
    // A busy sibling takes away the short cuts of a cell that has the gate to itself.
    let (mut sibling, is_done) = (template.cell().unwrap(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                passes(&mut sibling, "import os, time; os.stat('/dev/null'); time.sleep(0.0002)");
            }
        });
        let contended = scope.spawn(|| run(&template, |_| ())).join();
        is_done.store(true, Ordering::Relaxed);
        runs.push(contended.unwrap());
    });
    let written = lines(&log);
    let verdicts = |id: u32| {
        let own = written.iter().filter(|line| line["cell"] == id);
        Vec::from_iter(own.map(|line| ["request", "subject", "allowed", "why"].map(|field| &line[field])))
    };
    let (expected, result) = (verdicts(runs[0].0), &runs[0].1);
    assert!(expected.iter().any(|[request, subject, ..]| *request == "import" && *subject == "colorsys"));
    for (way, (id, its_result)) in runs.iter().enumerate() {
        let found = verdicts(*id);
        assert_eq!(expected.iter().zip(&found).find(|(one, other)| one != other), None, "way {way}");
        assert_eq!((found.len(), its_result), (expected.len(), result), "way {way}");
    }
    // Only a cell that has no log takes every short cut.
    assert_eq!(&run(&start(builder(engine)), |_| ()).1, result);
}

#[test]
fn a_log_that_is_rotated_or_removed_is_made_anew() {
    let host = folder(&[]);
    let (log, old) = (host.path().join("log"), host.path().join("old"));
    let mut cell = Cell::new(builder(Engine::CPython).audit(&log).build().unwrap()).unwrap();
    let subjects = |log: &Path| Vec::from_iter(lines(log).into_iter().map(|line| line["subject"].clone()));
    passes(&mut cell, "import os; os.mkdir('first')");
    fs::rename(&log, &old).unwrap();
    passes(&mut cell, "os.mkdir('second')");
    assert_eq!(subjects(&old).last().unwrap(), "/tmp/first");
    assert_eq!(subjects(&log), ["/tmp/second"]);
    fs::remove_file(&log).unwrap();
    passes(&mut cell, "os.mkdir('third')");
    assert_eq!(subjects(&log), ["/tmp/third"]);
}

#[test]
fn a_line_that_is_cut_short_spoils_no_line_of_another_supervisor() {
    const ROOM: usize = 2 << 20;
    let host = folder(&[("log", &"\n".repeat(ROOM - 20))]);
    let log = host.path().join("log");
    let mut cell = Cell::new(builder(Engine::CPython).audit(&log).build().unwrap()).unwrap();
    // A limit on the size of its files stands in for a full disk. The shell counts in blocks of 512 bytes.
    let limited = format!("ulimit -f {}; exec \"$@\"", ROOM / 512);
    let other = command(Engine::CPython, &["--set", "audit.path=log", "-c", "open('first', 'w')"]);
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", &limited, "sh"]).arg(other.get_program()).args(other.get_args());
    let said = shell.current_dir(&host).output().unwrap().stderr;
    assert!(text(&said).contains("cannot write the audit log"), "{}", text(&said));
    passes(&mut cell, "open('second', 'w')");
    let written = fs::read_to_string(&log).unwrap();
    let [part, whole] = Vec::from_iter(written.trim_start().lines())[..] else {
        panic!("{}", written.trim())
    };
    assert_eq!(part.len(), 19);
    assert_eq!(serde_json::from_str::<Json>(whole).unwrap()["subject"], "/tmp/second for writing");
}

#[test]
fn a_log_that_cells_could_write_is_refused() {
    let (host, elsewhere) = (folder(&[("logs/old", "")]), folder(&[]));
    std::os::unix::fs::symlink(host.path().join("logs"), elsewhere.path().join("link")).unwrap();
    let start =
        |log: &Path, grant: Grant| Template::new(builder(Engine::CPython).audit(log).grant(grant).build()?);
    for log in [host.path().join("logs/new"), elsewhere.path().join("link/old")] {
        let error = start(&log, Grant::write(host.path())).err().unwrap().to_string();
        assert!(error.contains("cells could change it"), "{error}");
        assert!(start(&log, Grant::read(host.path())).is_ok());
    }
}

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use padded_cell::{Bastion, Cell, Engine, Error, Grant, Template};
use serde_json::Value as Json;

use crate::common::*;

on_both_engines!(
    the_log_keeps_its_format,
    text_from_a_cell_stays_in_its_field,
    cells_share_a_log_line_by_line,
    a_log_that_cannot_be_written_ends_the_cell,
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
        matches!(&result, Err(Error::Crashed(why)) if why.contains("audit log: No space left")),
        "{result:?}"
    );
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

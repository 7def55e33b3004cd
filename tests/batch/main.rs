//! Jobs, and `supervisor batch`.

#[path = "../common/mod.rs"]
mod common;

mod configs;
mod graded;
mod input;
mod jobs;
mod resume;
mod running;
mod troubles;

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Output};

use padded_cell::Engine;
use serde_json::{Value, json};

fn batch_command(arguments: &[&str]) -> Command {
    let mut command = common::command(Engine::CPython, &["batch"]);
    command.args(arguments);
    command
}

fn batch(input: impl AsRef<[u8]>) -> Output {
    common::output_with(&mut batch_command(&["-"]), input.as_ref())
}

/// A line of input.
fn job(id: impl Into<Value>, code: &str) -> String {
    format!("{}\n", json!({"id": id.into(), "code": code}))
}

fn results(bytes: &[u8]) -> Vec<Value> {
    common::text(bytes).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn column(results: &[Value], pointer: &str) -> Value {
    results.iter().map(|result| result.pointer(pointer).cloned().unwrap_or_default()).collect()
}

/// The command, on `jobs.jsonl` and `out.jsonl` in a folder that also takes its temporary files.
fn in_folder(folder: &Path) -> Command {
    let mut command = batch_command(&["jobs.jsonl", "--out", "out.jsonl", "--jobs", "2"]);
    command.current_dir(folder).env("TMPDIR", folder);
    command
}

/// A batch that reads from a pipe which stays open.
struct Dialogue {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Dialogue {
    fn start(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        Self { answers: BufReader::new(child.stdout.take().unwrap()), child }
    }

    fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.child.stdin.as_mut().unwrap().write_all(bytes.as_ref()).unwrap();
    }

    fn answer(&mut self) -> Value {
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }
}

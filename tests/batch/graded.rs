//! Jobs that are graded on a host in trouble.

use std::process::{Command, Stdio};

use serde_json::{Value, json};

/// A job that passes if it prints 1.
pub fn graded(code: &str, limits: Value) -> String {
    format!("{}\n", json!({"code": code, "cases": [{"expected": "1"}], "limits": limits}))
}

/// The same command, started by one that runs its last arguments.
pub fn under(starter: &[&str], inner: &Command) -> Command {
    let mut outer = Command::new(starter[0]);
    outer.args(&starter[1..]).arg(inner.get_program()).args(inner.get_args());
    outer.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    outer
}

pub fn verdicts(results: &[u8]) -> Value {
    let results = serde_json::Deserializer::from_slice(results).into_iter::<Value>();
    results.map(|result| result.unwrap()["verdict"].take()).collect()
}

//! Checks a request in Piston's order and with its messages.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use padded_cell::{LastValue, Limits, Program};
use semver::Version;
use serde::Deserialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::runtime::{LANGUAGE, PistonRuntime, is_in};
use crate::serve::bounded::AtMost;
use crate::serve::files::MAX_FILES;

const MAX_ARGS: usize = 100_000;
/// The lowest `memory` limit that a cell can have.
const MIN_MEMORY: u64 = 1 << 20;

/// A field that is read only when its turn comes, so that a wrong type gets Piston's message.
type Field = Option<Box<RawValue>>;

/// Other fields are ignored, the `compile_` limits among them.
#[derive(Deserialize, ToSchema)]
pub struct PistonRequest {
    #[schema(value_type = String, required)]
    language: Field,
    /// A range, such as `*` or `3.x`.
    #[schema(value_type = String, required)]
    version: Field,
    /// The first one in UTF-8 is run.
    #[schema(value_type = Vec<PistonFile>, required)]
    files: Field,
    stdin: Option<String>,
    #[schema(value_type = Option<Vec<String>>, max_items = 100000)]
    args: Option<AtMost<String, MAX_ARGS>>,
    /// Milliseconds.
    #[schema(value_type = Option<f64>)]
    run_timeout: Field,
    /// Milliseconds.
    #[schema(value_type = Option<f64>)]
    run_cpu_time: Field,
    /// Bytes.
    #[schema(value_type = Option<f64>)]
    run_memory_limit: Field,
}

#[derive(Deserialize, ToSchema)]
pub struct PistonFile {
    name: Option<String>,
    #[schema(value_type = String, required)]
    content: Field,
    /// `utf8`, `base64` or `hex`.
    encoding: Option<String>,
}

pub struct Plan {
    pub program: Program,
    pub files: Vec<(String, Vec<u8>)>,
    pub limits: Limits,
}

impl PistonRequest {
    pub fn plan(self, python: &Version, limits: Limits) -> Result<Plan, String> {
        let language: String = read(&self.language).ok_or("language is required as a string")?;
        let range: String = read(&self.version).ok_or("version is required as a string")?;
        if !self.files.as_ref().is_some_and(|files| files.get().starts_with('[')) {
            return Err("files is required as an array".into());
        }
        let AtMost::<&RawValue, MAX_FILES>(listed) =
            read(&self.files).ok_or(format!("files cannot exceed the configured limit of {MAX_FILES}"))?;
        let (mut files, mut entry) = (Vec::new(), None);
        for (index, file) in listed.into_iter().enumerate() {
            let (name, content, is_text) = read_file(index, file)?;
            entry = entry.or(is_text.then_some(index));
            files.push((name, content));
        }
        let is_python = language == LANGUAGE || PistonRuntime::new(python).aliases.contains(&language);
        if !is_python || !is_in(&range, python) {
            return Err(format!("{language}-{range} runtime is unknown"));
        }
        let (name, source) = files[entry.ok_or("files must include at least one utf8 encoded file")?].clone();
        let limits = self.lower(limits)?;
        let mut stdin = self.stdin.unwrap_or_default();
        if !stdin.ends_with('\n') {
            stdin.push('\n');
        }
        let program = Program::script(name, source).map_err(|error| format!("files: {error}"))?;
        let program = program.args(self.args.map_or(Vec::new(), |args| args.0)).stdin(stdin);
        Ok(Plan { program: program.last_value(LastValue::Discard).without_files(), files, limits })
    }

    fn lower(&self, mut limits: Limits) -> Result<Limits, String> {
        let time = |name, field, most: Duration| {
            amount(name, field, most.as_millis() as u64).map(|ms| ms.map_or(most, Duration::from_millis))
        };
        let memory = amount("run_memory_limit", &self.run_memory_limit, limits.memory)?;
        limits.memory = memory.map_or(limits.memory, |bytes| bytes.max(MIN_MEMORY));
        limits.wall = time("run_timeout", &self.run_timeout, limits.wall)?;
        limits.cpu = time("run_cpu_time", &self.run_cpu_time, limits.cpu)?;
        Ok(limits)
    }
}

fn read<'a, T: Deserialize<'a>>(field: &'a Field) -> Option<T> {
    serde_json::from_str(field.as_ref()?.get()).ok()
}

/// Clients send 0 and -1 for "no wish".
fn amount(name: &str, field: &Field, most: u64) -> Result<Option<u64>, String> {
    match read::<f64>(field) {
        None if field.is_some() => Err(format!("If specified, {name} must be a number")),
        None | Some(0.0 | -1.0) => Ok(None),
        Some(amount) if amount > most as f64 => {
            Err(format!("{name} cannot exceed the configured limit of {most}"))
        }
        Some(amount) if amount < 0.0 => Err(format!("{name} must be non-negative")),
        Some(amount) => Ok(Some(amount.ceil() as u64)),
    }
}

/// Its name, its content and whether that came as text.
fn read_file(index: usize, file: &RawValue) -> Result<(String, Vec<u8>, bool), String> {
    let file: PistonFile =
        serde_json::from_str(file.get()).map_err(|error| format!("files[{index}]: {error}"))?;
    let text: String =
        read(&file.content).ok_or(format!("files[{index}].content is required as a string"))?;
    let name = file.name.filter(|name| !name.is_empty()).unwrap_or(format!("file{index}.code"));
    let (encoding, content) = match file.encoding.as_deref() {
        Some("base64") => {
            ("base64", STANDARD_NO_PAD.decode(text.replace(['\r', '\n'], "").trim_end_matches('=')).ok())
        }
        Some("hex") => ("hex", from_hex(text.trim())),
        _ => return Ok((name, text.into_bytes(), true)),
    };
    Ok((name, content.ok_or(format!("files[{index}].content is not {encoding}"))?, false))
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    text.as_bytes().chunks(2).map(|pair| Some((digit(&pair[0])? * 16 + digit(pair.get(1)?)?) as u8)).collect()
}

//! Reads a job from JSON. Each part stays raw text until it is wanted, so an error can name its field,
//! and no tree is built of what will be refused.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::{Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;

use super::cases::{Case, Comparison};
use super::compare::Tolerance;
use super::{File, Job};
use crate::ground::error::JobError;

const MAX_ID: usize = 1024;
const MAX_LIMITS: usize = 4096;
const MAX_ITEMS: usize = 10_000;
const MAX_POINTS: f64 = 1e6;
const FIELDS: [&str; 11] = [
    "id",
    "code",
    "stdin",
    "args",
    "files",
    "limits",
    "cases",
    "compare",
    "tests",
    "together",
    "stop_at_failure",
];

type Read<T> = Result<T, String>;

pub(super) fn read(json: &[u8]) -> Result<Job, JobError> {
    let nameless = |message: String| JobError::new(&Value::Null, &message);
    let raw = serde_json::from_slice(json).map_err(|error| nameless(not_json(&error)))?;
    let mut job = Field { name: String::new(), raw }.object("a job as an object").map_err(nameless)?;
    let id = job.take("id").map_or(Ok(Value::Null), id).map_err(nameless)?;
    fields(job, id.clone()).map_err(|message| JobError::new(&id, &message))
}

fn fields(mut job: Object<'_>, id: Value) -> Read<Job> {
    job.allow(&FIELDS)?;
    let code = source(job.need("code")?)?;
    let cases = job.take("cases").map_or(Ok(Vec::new()), cases)?;
    let (comparison, ignores_prompts) = match job.take("compare") {
        Some(field) if cases.is_empty() => return Err(field.error("is for `cases`, and the job has none")),
        field => field.map(compare).transpose()?.unwrap_or_default(),
    };
    let tests = job.take("tests").map(source).transpose()?;
    let mut option = |key, applies: bool, subject: &str| match job.take(key) {
        Some(field) if flag(field.clone())? && !applies => {
            Err(field.error(&format!("is for {subject}, and the job has none")))
        }
        field => field.map_or(Ok(false), flag),
    };
    let is_together = option("together", tests.is_some(), "`tests`")?;
    let stops_at_failure =
        option("stop_at_failure", tests.is_some() || !cases.is_empty(), "`cases` or `tests`")?;
    Ok(Job {
        id,
        code,
        bounds_value: false,
        stdin: job.take("stdin").map(Field::text).transpose()?,
        args: job.take("args").map(args).transpose()?,
        files: job.take("files").map_or(Ok(Vec::new()), files)?,
        limits: job.take("limits").map(limits).transpose()?,
        cases,
        comparison,
        ignores_prompts,
        tests,
        is_together,
        stops_at_failure,
    })
}

fn flag(field: Field<'_>) -> Read<bool> {
    field.parse().map_err(|_| field.expected("true or false"))
}

fn points(field: Field<'_>) -> Read<f64> {
    let points = field.parse().ok().filter(|points| (0.0..=MAX_POINTS).contains(points));
    points.ok_or_else(|| field.expected(&format!("a number from 0 to {MAX_POINTS}")))
}

/// Code that was read from a saved file may have kept its BOM.
fn source(field: Field<'_>) -> Read<String> {
    field.text().map(|code| code.strip_prefix('\u{feff}').map(str::to_owned).unwrap_or(code))
}

fn args(field: Field<'_>) -> Read<Vec<String>> {
    field.items()?.into_iter().map(Field::text).collect()
}

/// With whether prompts are left out.
fn compare(field: Field<'_>) -> Read<(Comparison, bool)> {
    let mut compare = field.object("an object")?;
    compare.allow(&["tolerance", "checker", "ignore_prompts"])?;
    let comparison = match (compare.take("tolerance"), compare.take("checker")) {
        (None, None) => Comparison::Lines,
        (Some(field), None) => Comparison::Tokens(tolerance(field)?),
        (None, Some(field)) => Comparison::Checker(source(field)?),
        _ => return Err(compare.owner.error("can have only one of `tolerance` and `checker`")),
    };
    Ok((comparison, compare.take("ignore_prompts").map_or(Ok(false), flag)?))
}

fn tolerance(field: Field<'_>) -> Read<Tolerance> {
    let amount = |field: Field<'_>| {
        let amount = field.parse().ok().filter(|amount: &f64| *amount >= 0.0);
        amount.ok_or_else(|| field.expected("a number that is not negative"))
    };
    if !field.raw.get().starts_with('{') {
        return amount(field).map(|amount| Tolerance { absolute: amount, relative: amount });
    }
    let mut parts = field.object("an object")?;
    parts.allow(&["absolute", "relative"])?;
    let mut part = |key| parts.take(key).map_or(Ok(0.0), amount);
    Ok(Tolerance { absolute: part("absolute")?, relative: part("relative")? })
}

fn id(field: Field<'_>) -> Read<Value> {
    match field.bounded(MAX_ID)?.parse()? {
        id @ Value::String(_) => Ok(id),
        Value::Number(number) if !number.is_f64() => Ok(number.into()),
        _ => Err(field.expected("a string or a 64-bit integer")),
    }
}

fn limits(field: Field<'_>) -> Read<Value> {
    field.bounded(MAX_LIMITS)?.shaped('{', "an object")?.parse()
}

fn files(field: Field<'_>) -> Read<Vec<(String, File)>> {
    if field.raw.get().starts_with('[') {
        return field.items()?.into_iter().map(listed_file).collect();
    }
    let Object { owner, entries } = field.object("an object or a list")?;
    let file = |(path, raw): (String, _)| {
        let text = Field { name: format!("{}[{path:?}]", owner.name), raw }.text()?;
        Ok((path, File { content: text.into_bytes(), mode: None, exact_path: None }))
    };
    entries.into_iter().map(file).collect()
}

fn listed_file(field: Field<'_>) -> Read<(String, File)> {
    let mut file = field.object("an object")?;
    // An outcome's files have a `size`.
    file.allow(&["path", "text", "content", "size", "mode", "path_bytes"])?;
    let path = file.need("path")?.text()?;
    let content = match (file.take("text"), file.take("content")) {
        (Some(text), None) => text.text()?.into_bytes(),
        (None, Some(content)) => bytes(content, "not base64; plain text goes in `text`")?,
        _ => return Err(file.owner.error("needs one of `text` and `content`")),
    };
    let mode = |field: Field<'_>| {
        let mode = field.parse().ok().filter(|mode| *mode <= 0o777);
        mode.ok_or_else(|| field.expected("a number from 0 to 511, which is 777 in octal"))
    };
    let exact_path = file.take("path_bytes").map(|field| bytes(field, "not base64")).transpose()?;
    let exact_path = exact_path.map(|bytes| OsString::from_vec(bytes).into());
    Ok((path, File { content, mode: file.take("mode").map(mode).transpose()?, exact_path }))
}

fn bytes(field: Field<'_>, complaint: &str) -> Read<Vec<u8>> {
    let mut encoded = field.clone().text()?;
    encoded.retain(|character| !matches!(character, '\r' | '\n'));
    STANDARD.decode(encoded).map_err(|_| field.error(complaint))
}

fn cases(field: Field<'_>) -> Read<Vec<Case>> {
    let case = |field: Field<'_>| {
        let mut case = field.object("an object")?;
        case.allow(&["name", "stdin", "args", "points", "expected"])?;
        Ok(Case {
            name: case.take("name").map(|name| name.bounded(MAX_ID)?.clone().text()).transpose()?,
            stdin: case.take("stdin").map(Field::text).transpose()?,
            args: case.take("args").map(args).transpose()?,
            points: case.take("points").map_or(Ok(1.0), points)?,
            expected: case.need("expected")?.text()?,
        })
    };
    match field.items()? {
        items if items.is_empty() => Err(field.error("is empty, so any code would pass")),
        items => items.into_iter().map(case).collect(),
    }
}

#[derive(Clone)]
struct Field<'a> {
    /// Empty for the job as a whole.
    name: String,
    raw: &'a RawValue,
}

impl<'a> Field<'a> {
    fn error(&self, cause: &str) -> String {
        if self.name.is_empty() { cause.into() } else { format!("{}: {cause}", self.name) }
    }

    fn expected(&self, wanted: &str) -> String {
        let found = match self.raw.get() {
            text if text.starts_with('{') => "an object",
            text if text.starts_with('[') => "a list",
            text if text.starts_with('"') => "a string",
            text => text,
        };
        self.error(&format!("expected {wanted}, found {found}"))
    }

    fn shaped(&self, opening: char, wanted: &str) -> Read<&Self> {
        if self.raw.get().starts_with(opening) { Ok(self) } else { Err(self.expected(wanted)) }
    }

    fn bounded(&self, most: usize) -> Read<&Self> {
        if self.raw.get().len() <= most {
            Ok(self)
        } else {
            Err(self.error(&format!("is past {most} bytes")))
        }
    }

    fn parse<T: Deserialize<'a>>(&self) -> Read<T> {
        serde_json::from_str(self.raw.get()).map_err(|error| self.error(&cause(&error)))
    }

    fn text(self) -> Read<String> {
        // Its syntax has been checked, which leaves one way to fail.
        self.shaped('"', "a string")?.parse().map_err(|_| self.error("holds a lone surrogate"))
    }

    /// Counts the entries first, which takes no memory.
    fn parse_entries<T: Deserialize<'a>>(&self) -> Read<T> {
        serde_json::Deserializer::from_str(self.raw.get())
            .deserialize_any(Counter)
            .map_err(|error| self.error(&cause(&error)))?;
        self.parse()
    }

    fn items(&self) -> Read<Vec<Self>> {
        let items: Vec<&RawValue> = self.shaped('[', "a list")?.parse_entries()?;
        let item = |(index, raw)| Self { name: format!("{}[{index}]", self.name), raw };
        Ok(items.into_iter().enumerate().map(item).collect())
    }

    fn object(self, wanted: &str) -> Read<Object<'a>> {
        let entries: BTreeMap<_, _> = self.shaped('{', wanted)?.parse_entries()?;
        Ok(Object { owner: self, entries })
    }
}

/// Refuses a list or an object at its first entry too many.
struct Counter;

impl Counter {
    fn count<E: Error>(mut has_next: impl FnMut() -> Result<bool, E>) -> Result<(), E> {
        for _ in 0..=MAX_ITEMS {
            if !has_next()? {
                return Ok(());
            }
        }
        Err(E::custom(format!("has more than {MAX_ITEMS} entries")))
    }
}

impl<'de> Visitor<'de> for Counter {
    type Value = ();

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("a list or an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        Self::count(|| Ok(list.next_element::<IgnoredAny>()?.is_some()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<(), A::Error> {
        Self::count(|| Ok(object.next_entry::<IgnoredAny, IgnoredAny>()?.is_some()))
    }
}

struct Object<'a> {
    owner: Field<'a>,
    entries: BTreeMap<String, &'a RawValue>,
}

impl<'a> Object<'a> {
    fn name_of(&self, key: &str) -> String {
        if self.owner.name.is_empty() { key.into() } else { format!("{}.{key}", self.owner.name) }
    }

    fn allow(&self, known: &[&str]) -> Read<()> {
        match self.entries.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(format!("{}: unknown field; use {}", self.name_of(key), known.join(", "))),
            None => Ok(()),
        }
    }

    fn take(&mut self, key: &str) -> Option<Field<'a>> {
        let raw = self.entries.remove(key).filter(|raw| raw.get() != "null")?;
        Some(Field { name: self.name_of(key), raw })
    }

    fn need(&mut self, key: &str) -> Read<Field<'a>> {
        self.take(key).ok_or_else(|| format!("{}: is missing", self.name_of(key)))
    }
}

/// The message without its place, which counts from the start of a part.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).into()
}

/// A batch has line numbers of its own, which "line 1" would contradict.
fn not_json(error: &serde_json::Error) -> String {
    match error.line() {
        1 => format!("not valid JSON: {} at column {}", cause(error), error.column()),
        _ => format!("not valid JSON: {error}"),
    }
}

//! What a cell is asked to run.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use crate::ground::error::{Context, Error};
use crate::ground::text::script_bytes;
use crate::ground::value::{Handle, Value};
use crate::reach::tree::{Script, Tree};

/// The most source that is read from one script.
const MAX_SCRIPT: u64 = 64 << 20;

/// Source text, or the result of [`Cell::compile`](crate::Cell::compile).
#[derive(Clone, Debug)]
pub struct Code(pub(crate) Value);

impl Code {
    /// A code object as `marshal.dumps` gave it, with that Python's `sys.implementation.cache_tag`.
    /// A cell refuses it if its own tag differs, or if its language is restricted.
    pub fn marshalled(cache_tag: &str, code: impl Into<Vec<u8>>) -> Self {
        Self(Value::Tuple(vec![cache_tag.into(), Value::Bytes(code.into())]))
    }
}

impl From<&str> for Code {
    fn from(source: &str) -> Self {
        Self(source.into())
    }
}

impl From<String> for Code {
    fn from(source: String) -> Self {
        Self(source.into())
    }
}

impl From<&String> for Code {
    fn from(source: &String) -> Self {
        source.as_str().into()
    }
}

/// A handle to a code object.
impl From<Handle> for Code {
    fn from(compiled: Handle) -> Self {
        Self(Value::Handle(compiled))
    }
}

impl From<&Code> for Code {
    fn from(code: &Code) -> Self {
        code.clone()
    }
}

/// What becomes of a last statement that is an expression.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LastValue {
    /// It is the outcome's `value`.
    #[default]
    Return,
    /// It is printed and bound to `_`, as at Python's prompt.
    Print,
    Discard,
    /// As `Print`, and so is every expression statement outside a function or class, also in a loop.
    PrintEach,
}

#[derive(Clone, Debug, Default)]
pub(crate) enum Streams {
    /// Input stays as the last call left it.
    #[default]
    Kept,
    Given(Vec<u8>),
    HostInput,
    Host,
}

/// Whether a program is a file, when it runs to its exit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    Text,
    Sent,
    Hosts,
}

/// Code with its arguments and input, for [`Cell::run`](crate::Cell::run).
#[derive(Clone, Debug)]
#[must_use]
pub struct Program {
    form: &'static str,
    source: Value,
    name: Option<String>,
    file: Origin,
    args: Option<Vec<Value>>,
    last_value: LastValue,
    pub(crate) streams: Streams,
    pub(crate) collects_files: bool,
    pub(crate) wanted_files: Vec<String>,
    pub(crate) is_notebook: bool,
    pub(crate) recovers: bool,
    pub(crate) joins_streams: bool,
    pub(crate) bounds_value: bool,
}

impl Program {
    pub(super) fn new(form: &'static str, source: Value, name: Option<String>) -> Self {
        Self {
            form,
            source,
            name,
            file: Origin::Text,
            args: None,
            last_value: LastValue::default(),
            streams: Streams::default(),
            collects_files: true,
            wanted_files: Vec::new(),
            is_notebook: false,
            recovers: false,
            joins_streams: false,
            bounds_value: false,
        }
    }

    pub fn code(code: impl Into<Code>) -> Self {
        Self::new("code", code.into().0, None)
    }

    /// A script as it was saved: with a BOM, a coding line or in UTF-16.
    ///
    /// `name` becomes `__file__`, except that [`Cell::run_to_exit`](crate::Cell::run_to_exit) gives the script
    /// a file in the cell and uses its path. A name in angle brackets, such as `<stdin>`, gets no file.
    pub fn script(name: impl Into<String>, source: impl Into<Vec<u8>>) -> Result<Self, Error> {
        let name = name.into();
        let source =
            script_bytes(source.into()).map_err(io::Error::other).context(format_args!("read {name}"))?;
        let file = if name.starts_with('<') && name.ends_with('>') { Origin::Text } else { Origin::Sent };
        Ok(Self { file, ..Self::new("script", Value::Bytes(source), Some(name)) })
    }

    /// A script of at most 64 MiB that the host reads from its own file system.
    pub fn file(path: impl AsRef<Path>) -> Result<Self, Error> {
        let name = path.as_ref().to_string_lossy();
        let mut source = Vec::new();
        File::open(&path)
            .and_then(|file| file.take(MAX_SCRIPT + 1).read_to_end(&mut source))
            .and_then(|size| {
                if size as u64 > MAX_SCRIPT { Err(io::Error::other("it is past 64 MiB")) } else { Ok(()) }
            })
            .context(format_args!("read {name}"))?;
        Ok(Self { file: Origin::Hosts, ..Self::script(name, source)? })
    }

    /// Code that is a whole program, though it came without a name.
    pub(crate) fn whole(code: &str) -> Self {
        Self { file: Origin::Sent, ..Self::code(code) }
    }

    /// One of the programs in the runtime's `grading/`, for a [`Dialogue`](super::Dialogue). The cell that runs a
    /// job's code has it as a file.
    pub(crate) fn graded(form: &'static str, code: Option<&str>) -> Self {
        let program = code.map_or_else(|| Self::code(""), |code| Self::whole(code).named("solution.py"));
        Self { form, ..program.without_files() }
    }

    /// A module run as `__main__`, like `python -m`.
    pub fn module(name: impl Into<String>) -> Self {
        Self::new("module", Value::Str(name.into()), None)
    }

    /// The file name that tracebacks show.
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self.file = if self.file == Origin::Hosts { Origin::Sent } else { self.file };
        self
    }

    /// `sys.argv[1:]`.
    pub fn args(mut self, args: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        self.args = Some(args.into_iter().map(|arg| Value::Bytes(arg.into().into_vec())).collect());
        self
    }

    /// The whole of standard input.
    pub fn stdin(mut self, input: impl Into<Vec<u8>>) -> Self {
        self.streams = Streams::Given(input.into());
        self
    }

    /// Feeds the cell from the host's standard input, once it starts to read.
    pub fn host_stdin(mut self) -> Self {
        self.streams = Streams::HostInput;
        self
    }

    /// Like [`host_stdin`](Self::host_stdin), and output goes to the host's streams, not into the outcome.
    pub fn host_streams(mut self) -> Self {
        self.streams = Streams::Host;
        self
    }

    /// Standard error goes with standard output, in the order that they were written in.
    /// [`host_streams`](Self::host_streams) does so by itself if the host's two lead to one place.
    pub fn join_streams(mut self, joins: bool) -> Self {
        self.joins_streams = joins;
        self
    }

    /// A last value whose JSON is longer than the `output` limit is left out, and the outcome has `value_omitted`.
    pub fn bound_value(mut self, bounds: bool) -> Self {
        self.bounds_value = bounds;
        self
    }

    pub fn last_value(mut self, last_value: LastValue) -> Self {
        self.last_value = last_value;
        self
    }

    /// Leaves the outcome's `files` empty, and open figures unsaved.
    pub fn without_files(mut self) -> Self {
        self.collects_files = false;
        self
    }

    /// The outcome's `files` are those at these paths from `/tmp`, whether the run has written them or not, up to
    /// `disk` bytes in all. One that cannot be read is left out.
    pub fn only_files(mut self, paths: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.wanted_files = paths.into_iter().map(Into::into).collect();
        self.without_files()
    }

    /// Runs it as a notebook would. It may use `await` and `display`, and its last value and its figures are
    /// among the outcome's `displays`, whatever else [`last_value`](Self::last_value) does with the first.
    pub fn notebook(mut self, notebook: bool) -> Self {
        self.is_notebook = notebook;
        self
    }

    /// The cell outlives a limit, a crash or `os._exit` in this run, and the outcome's `recovered` is then true. At
    /// `cpu` or `wall` the code is interrupted first. If its process has to end, the variables go back to what they
    /// were before the run, and `undone` is true as well.
    pub fn recover(mut self, recover: bool) -> Self {
        self.recovers = recover;
        self
    }

    pub(super) fn is_command(&self) -> bool {
        self.form == "command"
    }

    pub(crate) fn into_source(self) -> Value {
        Value::Tuple(vec![self.source, self.name.into()])
    }

    /// For a run to the exit: the program's file, the folder that it imports from first, and the modules there.
    pub(crate) fn settle_in(&self, tree: &Tree<'_>) -> Value {
        let source = match &self.source {
            Value::Bytes(source) => source.as_slice(),
            Value::Str(source) => source.as_bytes(),
            _ => &[],
        };
        let name = self.name.as_deref().map(Path::new);
        let script = Script { name, is_hosts: self.file == Origin::Hosts, source };
        let file = if self.file == Origin::Text { None } else { tree.place_script(&script) };
        let folder = tree.first_folder(file.as_deref());
        let modules = folder.as_ref().map_or_else(Vec::new, |folder| tree.modules_in(folder));
        let bytes = |path: Option<PathBuf>| {
            path.map_or(Value::None, |path| Value::Bytes(path.into_os_string().into_vec()))
        };
        Value::Tuple(vec![bytes(file), bytes(folder), modules.into()])
    }

    /// `home` is what [`settle_in`](Self::settle_in) gave, or `None` in a cell that lasts.
    pub(crate) fn into_value(self, room_for_value: Option<u64>, home: Value) -> Value {
        let last_value = match self.last_value {
            LastValue::Return => "return",
            LastValue::Print => "print",
            LastValue::Discard => "discard",
            LastValue::PrintEach => "print each",
        };
        let args = self.args.map_or(Value::None, Value::List);
        let flags = [room_for_value.into(), self.collects_files.into(), self.is_notebook.into(), home];
        let parts = [self.form.into(), self.source, self.name.into(), args, last_value.into()];
        Value::Tuple(parts.into_iter().chain(flags).collect())
    }
}

impl<T: Into<Code>> From<T> for Program {
    fn from(code: T) -> Self {
        Self::code(code)
    }
}

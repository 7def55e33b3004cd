//! The messages. `python/_padded_cell/talk/channel.py` and `gate.py` number the variants in this order.

use serde::{Deserialize, Serialize, Serializer};

/// What travels on a cell's socket, in both directions. The host and the cell take turns on it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Frame<'a> {
    pub kind: Kind,
    /// The serial number of a command and of its answer, or the id of an object.
    pub subject: u64,
    /// An encoded value.
    #[serde(serialize_with = "as_bytes")]
    pub payload: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    // Either side may send these.
    Return,
    Raise,
    Release,
    Call,
    GetAttr,
    // Commands to a cell.
    Eval,
    Exec,
    Run,
    Import,
    Reload,
    Unload,
    AddModule,
    Compile,
    SetAttr,
    Expose,
    Configure,
    Fork,
    Check,
    NewStdin,
    // Commands to a template.
    Warm,
    Spawn,
    Reap,
    // Commands to a cell that lasts.
    Keep,
    Revive,
    Apply,
    /// Says that an awaited call has ended. It has no answer, and may come at any time.
    Ready,
    // From a cell.
    Display,
    /// A call that the cell awaits. The host may finish it later.
    Start,
    /// Takes the result of an awaited call, or gives it up if there is none yet.
    Take,
    /// A program's turn in a dialogue with the host.
    Say,
    /// Tells a cell to send standard error down the pipe of standard output, or to stop. It has no answer.
    JoinStreams,
    /// Comes before the answer of a whole program whose objects need finalising. The host then sends it back, and
    /// the interpreter shuts down.
    ShutDown,
}

/// The `ioctl` that carries a [`Request`] to the supervisor as a seccomp notification. Unlike the
/// socket, that path is open to every thread and process of a cell at any time.
///
/// Its argument is a buffer that starts with its own size as a `u32`, followed by the framed request.
/// The framed reply overwrites the buffer, and a descriptor comes back as the call's result.
pub const GATE_IOCTL: u32 = 0x5043_4c4c;
pub const MAX_REQUEST: usize = 64 * 1024;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request<'a> {
    Open {
        #[serde(serialize_with = "as_bytes")]
        path: &'a [u8],
        mode: &'a str,
        flags: i32,
    },
    Import {
        name: &'a str,
        /// The folders to search, parted by NUL.
        #[serde(serialize_with = "as_bytes")]
        search: &'a [u8],
        importer: Importer,
        known: Known,
        reloading: bool,
    },
    Reload {
        name: &'a str,
    },
    Unload {
        name: &'a str,
    },
    /// Asks whether a name of `os`, `sys` or `builtins` may be used.
    Name {
        module: &'a str,
        name: &'a str,
    },
    /// Collects a standard stream that the host has laid out: the cell's input, or a command's output or error.
    Stream {
        number: u8,
    },
    /// Asks for the file that `execve` would run. `native/exec.c` spells this and its reply out.
    Program {
        #[serde(serialize_with = "as_bytes")]
        path: &'a [u8],
    },
    /// Asks why the last program did not start.
    Unstarted,
    /// Asks for the page that buffers what it prints. `native/prints.c` spells this out.
    PrintPage,
    /// Says that an import has ended, with all the imports that it led to. The name is empty if it failed.
    Imported {
        name: &'a str,
    },
    /// Asks why a name was not found, or with an empty one why the last connection was refused.
    Unreached {
        name: &'a str,
    },
    /// Says that a file is being closed, which the cell's spare still takes to be unfinished.
    Closing {
        fd: u32,
    },
}

/// Whose `import` it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Importer {
    /// The engine's library and installed packages.
    Library,
    /// A module from `ok_path`.
    Module,
    Program,
}

/// What the engine knows of a module without searching.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Known {
    Nothing,
    Builtin,
    Frozen,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply<'a> {
    Granted,
    Refused {
        errno: i32,
        message: &'a str,
    },
    /// An encoded bastion that stands in for a file.
    Object {
        #[serde(serialize_with = "as_bytes")]
        value: &'a [u8],
    },
    Module {
        #[serde(serialize_with = "as_bytes")]
        origin: &'a [u8],
        loader: Loader,
        /// Who the module's own imports are made by.
        role: Importer,
        is_package: bool,
        /// The length of the source's cached bytecode, which follows the frame if it is fresh and fits.
        bytecode_length: u64,
    },
    Program {
        /// The arguments that take the place of the first, each ended by NUL. With none it stays.
        #[serde(serialize_with = "as_bytes")]
        lead: &'a [u8],
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Loader {
    Source,
    Compiled,
    Extension,
    /// Source that a hook supplied, to be read from the returned descriptor.
    Supplied,
}

/// serde would otherwise write a slice one byte at a time.
fn as_bytes<S: Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

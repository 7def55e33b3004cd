//! The questions that a cell's requests put to the host.

use std::ffi::OsString;
use std::fs::File;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use nix::sys::stat::Mode;

use crate::ground::error::Refusal;
use crate::ground::side_table::OpenFile;
use crate::ground::value::Bastion;
use crate::reach::imports::{ImportRequest, Module};
use crate::reach::tree::{Place, Tree, writes};

/// Decides a cell's requests. The default methods apply the [`Policy`](crate::Policy).
///
/// A cell's requests reach its hooks one at a time, on a thread of that cell's own, so a slow hook
/// delays no other cell. A hook that panics refuses the request.
pub trait Hooks: Send + Sync + 'static {
    /// Every opening of a file, from `open`, from an import or from C code.
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        request.by_policy()
    }

    /// The first import of each module.
    fn r_import(&self, request: &ImportRequest<'_>) -> Result<Module, Refusal> {
        request.by_policy()
    }

    /// Comes before the [`r_import`](Self::r_import) that reads the module again.
    fn r_reload(&self, _module: &str) -> Result<(), Refusal> {
        Ok(())
    }

    fn r_unload(&self, _module: &str) -> Result<(), Refusal> {
        Ok(())
    }

    /// Every other operation on a path. It can only refuse: the policy applies as well.
    fn r_path(&self, _request: &PathRequest<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    /// Each start of a program that is on `ok_programs`. It can only refuse.
    fn r_program(&self, _request: &ProgramRequest<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    /// Each connection to a host that is on `ok_hosts`, before anything is sent. It can only refuse.
    fn r_connect(&self, _request: &ConnectRequest<'_>) -> Result<(), Refusal> {
        Ok(())
    }
}

pub struct OpenRequest<'a> {
    pub(crate) tree: &'a Tree<'a>,
    pub(crate) path: PathBuf,
    pub(crate) place: Result<Place<'a>, Refusal>,
    pub(crate) flags: OFlag,
    pub(crate) permissions: Mode,
    pub(crate) mode: &'a str,
}

impl OpenRequest<'_> {
    /// Where the file is in the cell's tree: absolute, with `..` and symlinks resolved.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The mode given to `open`, or the nearest one for a system call.
    pub fn mode(&self) -> &str {
        self.mode
    }

    /// Whether the request could create, empty or change the file.
    pub fn writes(&self) -> bool {
        writes(self.flags)
    }

    /// Whether the file belongs to the engine or lies on `ok_path`, so that imports depend on it.
    pub fn is_library(&self) -> bool {
        self.place.as_ref().is_ok_and(Place::is_library)
    }

    /// Opens the file if the policy allows it.
    pub fn by_policy(&self) -> Result<Opened, Refusal> {
        let place = self.place.as_ref().map_err(Refusal::clone)?;
        self.tree.open(place, self.flags, self.permissions).map(|file| Opened(Content::File(file)))
    }

    /// Opens `relative` beneath a host folder, with the requested access and whatever the policy says.
    /// No `..` or symlink leads out of the folder, and writing counts against `disk`.
    pub fn beneath(&self, folder: impl AsRef<Path>, relative: impl AsRef<Path>) -> Result<Opened, Refusal> {
        let file =
            self.tree.open_beneath(folder.as_ref(), relative.as_ref(), self.flags, self.permissions)?;
        Ok(Opened(Content::File(file)))
    }
}

/// What a cell gets for an `open`.
#[derive(Debug)]
pub struct Opened(pub(crate) Content);

#[derive(Debug)]
pub(crate) enum Content {
    File(OpenFile),
    Bytes(Vec<u8>),
    Object(Bastion),
}

impl Opened {
    /// A file that the host opened. The cell gets all the access that it was opened with.
    ///
    /// It is then closed, which like any `close` releases the host's POSIX locks on that file.
    /// [`OpenRequest::beneath`] does not.
    pub fn file(file: File) -> Self {
        Self(Content::File(OpenFile::Here(file)))
    }

    /// A read-only file with this content.
    pub fn bytes(content: impl Into<Vec<u8>>) -> Self {
        Self(Content::Bytes(content.into()))
    }

    /// An object with a file's methods. Only Python's `open` can return one; C code gets an error.
    pub fn object(bastion: Bastion) -> Self {
        Self(Content::Object(bastion))
    }
}

pub struct PathRequest<'a> {
    pub(crate) operation: &'static str,
    pub(crate) place: &'a Place<'a>,
    pub(crate) writes: bool,
}

impl PathRequest<'_> {
    /// Its name in `os`: `stat`, `listdir`, `mkdir`, `unlink` and so on. `rename` and `link` ask for each path.
    pub fn operation(&self) -> &str {
        self.operation
    }

    /// As for [`OpenRequest::path`].
    pub fn path(&self) -> &Path {
        &self.place.path
    }

    pub fn writes(&self) -> bool {
        self.writes
    }

    /// As for [`OpenRequest::is_library`].
    pub fn is_library(&self) -> bool {
        self.place.is_library()
    }
}

/// Code that has taken over its process can change both parts after the hook has seen them. It can then still
/// start only a listed program.
pub struct ProgramRequest<'a> {
    pub(crate) path: &'a Path,
    pub(crate) args: &'a [OsString],
}

impl ProgramRequest<'_> {
    /// Where the program is in the cell's tree, with symlinks resolved. For a script it is the interpreter.
    pub fn path(&self) -> &Path {
        self.path
    }

    /// Its arguments. The first is the name that it is started by.
    pub fn args(&self) -> &[OsString] {
        self.args
    }
}

pub struct ConnectRequest<'a> {
    pub(crate) host: &'a str,
    pub(crate) address: SocketAddr,
}

impl ConnectRequest<'_> {
    /// The listed name that the cell last looked up to get the address, or else the address itself.
    pub fn host(&self) -> &str {
        self.host
    }

    pub fn port(&self) -> u16 {
        self.address.port()
    }

    /// Exactly what will be dialled.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

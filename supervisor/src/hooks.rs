//! The questions that a cell's requests put to the host.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use padded_cell_hooks::{Importer, Known, Loader};

use crate::Bastion;
use crate::descriptors::hosts_limit;
use crate::side_table::OpenFile;
use crate::tree::{Place, Tree};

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
}

/// The hooks of a cell that was given none.
pub(crate) struct PolicyHooks;

impl Hooks for PolicyHooks {}

/// Why a request failed. The cell gets an `OSError` or an `ImportError` with this message.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", why.as_deref().unwrap_or(errno.desc()))]
pub struct Refusal {
    pub(crate) errno: Errno,
    /// `None` for an ordinary failure, such as a missing file, which the outcome does not list.
    pub(crate) why: Option<String>,
}

impl Refusal {
    /// A `PermissionError` for a file.
    pub fn new(why: impl Into<String>) -> Self {
        Self::because(Errno::EACCES, why)
    }

    pub fn errno(&self) -> i32 {
        self.errno as i32
    }

    pub(crate) fn because(errno: Errno, why: impl Into<String>) -> Self {
        Self { errno, why: Some(why.into()) }
    }

    pub(crate) fn plain(errno: Errno) -> Self {
        Self { errno, why: None }
    }
}

/// For a failure of the supervisor's own call.
impl From<Errno> for Refusal {
    fn from(errno: Errno) -> Self {
        match errno {
            // As `EMFILE` it would pass for the cell's own `open_files`.
            Errno::EMFILE => {
                Self::because(Errno::ENFILE, format!("Too many open files for {}", hosts_limit()))
            }
            _ => Self::plain(errno),
        }
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        match error.raw_os_error().map(Errno::from_raw) {
            // An errno of zero would tell the cell that its call had succeeded.
            None | Some(Errno::UnknownErrno) => Self::because(Errno::EIO, error.to_string()),
            Some(errno) => errno.into(),
        }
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
        crate::tree::writes(self.flags)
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

pub struct ImportRequest<'a> {
    pub(crate) tree: &'a Tree<'a>,
    pub(crate) name: &'a str,
    pub(crate) search: &'a [u8],
    pub(crate) importer: Importer,
    pub(crate) known: Known,
    pub(crate) reloading: bool,
}

impl ImportRequest<'_> {
    /// The module's full, dotted name.
    pub fn name(&self) -> &str {
        self.name
    }

    /// Whether the standard library or an installed package imports it for itself, by the cell's account.
    pub fn is_library(&self) -> bool {
        self.importer == Importer::Library
    }

    pub fn is_reload(&self) -> bool {
        self.reloading
    }

    /// Finds the module if the policy allows it.
    pub fn by_policy(&self) -> Result<Module, Refusal> {
        crate::gate::imports::find(self).map(Module)
    }
}

/// What a cell gets for an `import`.
#[derive(Debug)]
pub struct Module(pub(crate) Found);

#[derive(Debug)]
pub(crate) enum Found {
    /// Built in, frozen, a namespace package, or missing: the engine's own finders take it from here.
    ByEngine,
    File {
        origin: PathBuf,
        loader: Loader,
        role: Importer,
        is_package: bool,
        stamp: crate::gate::imports::Stamp,
    },
    Supplied {
        source: String,
        role: Importer,
        is_package: bool,
    },
}

impl Module {
    pub fn source(source: impl Into<String>) -> Self {
        Self(Found::Supplied { source: source.into(), is_package: false, role: Importer::Module })
    }

    /// A package with this `__init__.py`. Its submodules are further requests.
    pub fn package(source: impl Into<String>) -> Self {
        Self(Found::Supplied { source: source.into(), is_package: true, role: Importer::Module })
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

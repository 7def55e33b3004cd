//! A request for a module, and how the policy finds one.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::sys::stat::SFlag;
use nix::sys::statvfs::{FsFlags, fstatvfs};
use padded_cell_hooks::{Importer, Known, Loader};

use crate::ground::error::Refusal;
use crate::ground::policy::Profile;
use crate::reach::module_lists::{check_builtin, check_loader, is_ok_module};
use crate::reach::tree::{Last, Role, Tree};

const MAX_NAME: usize = 512;
const MAX_FOLDERS: usize = 256;

pub struct ImportRequest<'a> {
    pub(crate) tree: &'a Tree<'a>,
    pub(crate) name: &'a str,
    pub(crate) search: &'a [u8],
    /// What `.` stands for in `search`.
    pub(crate) current_folder: &'a Path,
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
        find(self).map(Module)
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
        stamp: Stamp,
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

    /// Whether it is left to the engine's library or an installed package, and not a file of the user's.
    pub fn is_library(&self) -> bool {
        matches!(self.0, Found::ByEngine | Found::File { role: Importer::Library, .. })
    }

    /// A package with this `__init__.py`. Its submodules are further requests.
    pub fn package(source: impl Into<String>) -> Self {
        Self(Found::Supplied { source: source.into(), is_package: true, role: Importer::Module })
    }
}

/// A file's time and size, as the header of its bytecode holds them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stamp {
    time: u32,
    size: u32,
}

pub(crate) fn check_name(name: &str) -> Result<(), Refusal> {
    let is_plain = |part: &str| !part.is_empty() && !part.contains(['/', '\0']);
    if name.len() <= MAX_NAME && name.split('.').all(is_plain) { Ok(()) } else { Err(Errno::ENOENT.into()) }
}

fn find(request: &ImportRequest<'_>) -> Result<Found, Refusal> {
    let (policy, name) = (request.tree.policy, request.name);
    if request.importer == Importer::Program && !is_ok_module(&policy.ok_modules, name) {
        return Err(Refusal::new("it is not on `ok_modules`"));
    }
    match request.known {
        Known::Builtin => return check_builtin(policy, name, request.importer).map(|()| Found::ByEngine),
        Known::Frozen => return Ok(Found::ByEngine),
        Known::Nothing => {}
    }
    let prefix = format!("{name}.");
    let is_package =
        policy.modules.range(prefix.clone()..).next().is_some_and(|(other, _)| other.starts_with(&prefix));
    if is_package || policy.modules.contains_key(name) {
        let source = policy.modules.get(name).cloned().unwrap_or_default();
        return Ok(Found::Supplied { source, is_package, role: Importer::Module });
    }
    let folders = request.search.split(|&byte| byte == 0).map(|folder| match folder {
        b"." => request.current_folder,
        _ => Path::new(OsStr::from_bytes(folder)),
    });
    for folder in folders.filter(|folder| folder.is_absolute()).take(MAX_FOLDERS) {
        if let Some(found) = find_in(request, folder)? {
            return Ok(found);
        }
    }
    Ok(Found::ByEngine)
}

/// In the order of Python's own finder: a package first, then an extension, source and bytecode.
fn find_in(request: &ImportRequest<'_>, folder: &Path) -> Result<Option<Found>, Refusal> {
    let tree = request.tree;
    let name = request.name.rsplit('.').next().unwrap_or_default();
    let (base, sieve) = (folder.join(name), tree.sieve(folder));
    let is_remote = tree.layout.cover(&base).is_some_and(|(mount, _)| mount.remote.is_some());
    // A server need not answer for a folder, and no machine code is taken from one.
    let is_folder = || tree.resolve(&base, Last::Follow).is_ok_and(|place| place.is(SFlag::S_IFDIR));
    let may_be_package = is_remote || sieve.may_hold(name) && is_folder();
    let extensions = tree.layout.facts.extension_suffixes.iter().filter(|_| !is_remote);
    let mut kinds: Vec<(&str, Loader)> =
        extensions.map(|suffix| (suffix.as_str(), Loader::Extension)).collect();
    kinds.push((".py", Loader::Source));
    kinds.extend((!is_remote || tree.policy.ok_file_types.compiled).then_some((".pyc", Loader::Compiled)));
    let mut refused = None;
    let package = may_be_package.then(|| (base.as_path(), tree.sieve(&base), "__init__", true));
    for (folder, sieve, stem, is_package) in package.into_iter().chain([(folder, sieve, name, false)]) {
        let files = kinds.iter().map(|&(suffix, loader)| ([stem, suffix].concat(), loader));
        for (file, loader) in files.filter(|(file, _)| sieve.may_hold(file)) {
            let origin = folder.join(file);
            match inspect(request, &origin, loader) {
                Ok(Some((role, stamp))) => {
                    return Ok(Some(Found::File { origin, loader, role, is_package, stamp }));
                }
                Ok(None) => {}
                // Source beside a refused extension still serves.
                Err(refusal) if refusal.errno == Errno::ENOENT => refused = refused.or(Some(refusal)),
                Err(refusal) => return Err(refusal),
            }
        }
    }
    refused.map_or(Ok(None), Err)
}

/// `None` if there is no such file.
fn inspect(
    request: &ImportRequest<'_>,
    origin: &Path,
    loader: Loader,
) -> Result<Option<(Importer, Stamp)>, Refusal> {
    let place = match request.tree.resolve(origin, Last::Follow) {
        // A module in another cell's folder would be that cell's way into this one.
        Ok(place) if place.is(SFlag::S_IFREG) && !request.tree.is_borrowed(&place) => place,
        Err(refusal) if refusal.why.as_ref().is_some_and(|why| why.contains("`ok_")) => return Err(refusal),
        _ => return Ok(None),
    };
    let node = place.existing()?;
    let is_noexec = || fstatvfs(node).is_ok_and(|system| system.flags().contains(FsFlags::ST_NOEXEC));
    if loader == Loader::Extension && is_noexec() {
        let is_unpacked = place.mount.host.starts_with(request.tree.layout.scratch.path());
        let advice = if is_unpacked { "give the host another `TMPDIR`" } else { "move it to another" };
        let why = format!("no extension loads from a file system that is mounted `noexec`; {advice}");
        return Err(Refusal::because(Errno::ENOENT, why));
    }
    let stat = &node.stat;
    let stamp = Stamp { time: stat.st_mtime as u32, size: stat.st_size as u32 };
    role_of(request, place.mount.role, loader).map(|role| Some((role, stamp)))
}

/// Whose code a file in such a mount is.
fn role_of(request: &ImportRequest<'_>, mount: Role, loader: Loader) -> Result<Importer, Refusal> {
    let policy = request.tree.policy;
    let role = match mount {
        Role::Library if loader == Loader::Extension => {
            return check_builtin(policy, request.name, request.importer).map(|()| Importer::Library);
        }
        Role::Library => return Ok(Importer::Library),
        Role::SitePackages => Importer::Library,
        Role::Modules => Importer::Module,
        Role::Private(0) if policy.profile == Profile::Standard => Importer::Program,
        // Only a template that is starting up has the host's own tree.
        Role::Support if request.tree.layout.is_for_start_up() => Importer::Library,
        _ => return Err(Refusal::new("its folder is not on `ok_path`")),
    };
    check_loader(policy, loader).map(|()| role)
}

/// A library module's cached bytecode, if its header names the source as it is now.
/// Handing it over with the answer saves the cell four round trips for each module, and a descriptor,
/// whose injection tends to move the cell to another processor.
pub(crate) fn fresh_bytecode(tree: &Tree<'_>, source: &Path, stamp: Stamp, most: usize) -> Option<Vec<u8>> {
    let name = format!("{}.{}.pyc", source.file_stem()?.to_str()?, tree.layout.facts.cache_tag);
    let bytecode = tree.read_bytecode(&source.parent()?.join("__pycache__").join(name), most)?;
    let header = [0, stamp.time, stamp.size].map(u32::to_le_bytes);
    (bytecode.get(4..16)? == header.as_flattened()).then_some(bytecode)
}

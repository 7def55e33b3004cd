//! Gives a whole program a file in the tree, as `python main.py` has.

use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use nix::dir::Dir;
use nix::fcntl::OFlag;
use nix::sys::stat::SFlag;

use super::open::{read_own, reopen};
use super::{HOME, Last, Role, Tree};
use crate::ground::policy::Profile;
use crate::ground::text::script_bytes;

/// How many other names are tried for a script whose own is taken.
const SPARE_NAMES: usize = 100;
const MAX_NEIGHBOURS: usize = 20_000;

pub(crate) struct Script<'a> {
    /// `None` for code that came without one.
    pub name: Option<&'a Path>,
    /// Whether the name is that of the host's file.
    pub is_hosts: bool,
    pub source: &'a [u8],
}

impl Tree<'_> {
    /// Where the script is, or from now on will be. `None` if the cell has left no place for it.
    pub fn place_script(&self, script: &Script<'_>) -> Option<PathBuf> {
        let in_mount = || script.name.filter(|_| script.is_hosts).and_then(|host| self.find_in_mount(host));
        self.find_copy(script).or_else(in_mount).or_else(|| self.add_script(script))
    }

    /// A copy that the host has put in `/tmp`, alone or with a folder above it.
    fn find_copy(&self, script: &Script<'_>) -> Option<PathBuf> {
        self.private.made(0)?;
        let ending = script.name?.components().rev().take_while(|part| matches!(part, Component::Normal(_)));
        let names: Vec<Component<'_>> = ending.collect();
        let path = |count: usize| Path::new(HOME).components().chain(names[..count].iter().rev().copied());
        let is_copy = |path: &PathBuf| {
            let place = self.look(path.clone()).ok().filter(|p| p.is_private() && p.is(SFlag::S_IFREG));
            // No encoding takes more room than this.
            let (most, mut content) = (4 * script.source.len() as u64 + 1024, Vec::new());
            let file = place.and_then(|place| read_own(place.node.as_ref()?).ok());
            file.is_some_and(|file| file.take(most).read_to_end(&mut content).is_ok())
                && script_bytes(content).is_ok_and(|content| content == script.source)
        };
        (1..=names.len()).rev().map(|count| path(count).collect()).find(is_copy)
    }

    fn find_in_mount(&self, host: &Path) -> Option<PathBuf> {
        let host = host.canonicalize().ok()?;
        let file = host.metadata().ok().filter(std::fs::Metadata::is_file)?;
        let mounts = self.mounts_of(&host).into_iter();
        let mut paths = mounts
            .filter(|(mount, _)| matches!(mount.role, Role::Modules | Role::Grant))
            .map(|(_, path)| path);
        paths.find(|path: &PathBuf| {
            let node = self.look(path.clone()).ok().and_then(|place| place.node);
            node.is_some_and(|node| node.key() == (file.dev(), file.ino()))
        })
    }

    fn add_script(&self, script: &Script<'_>) -> Option<PathBuf> {
        let name = Path::new(script.name.and_then(Path::file_name).unwrap_or(OsStr::new("main.py")));
        let stem = name.file_stem()?.to_string_lossy();
        let spares = (1..=SPARE_NAMES).map(|number| PathBuf::from(format!("{stem}_{number}.py")));
        let is_free = |name: &PathBuf| {
            let is_missing = |path: PathBuf| self.look(path).is_ok_and(|place| place.node.is_none());
            // A name of our own choosing must not stand in the way of a module.
            let hides_none =
                |folder: &Path| [name, &name.with_extension("")].map(|n| is_missing(folder.join(n)));
            let mounts = self.layout.mounts.iter().filter(|m| m.role == Role::Modules && m.remote.is_none());
            let mut folders = mounts.map(|mount| mount.at.as_path()).chain([Path::new(HOME)]);
            match script.name {
                Some(_) => is_missing(Path::new(HOME).join(name)),
                None => folders.all(|folder| hides_none(folder) == [true; 2]),
            }
        };
        let name = std::iter::once(name.to_owned()).chain(spares).find(is_free)?;
        self.private.add_script(&name, script.source).ok()?;
        Some(Path::new(HOME).join(name))
    }

    /// The folder that a whole program imports from first: its script's if it may, or else its working folder.
    pub fn first_folder(&self, script: Option<&Path>) -> Option<PathBuf> {
        let may_import = |folder: &&Path| match self.layout.cover(folder).map(|(mount, _)| mount.role) {
            Some(Role::Private(0)) => self.policy.profile == Profile::Standard,
            role => role == Some(Role::Modules),
        };
        script
            .and_then(Path::parent)
            .into_iter()
            .chain([Path::new(HOME)])
            .find(may_import)
            .map(Path::to_owned)
    }

    /// The modules and packages in a folder, which come before any of the library's that are loaded already.
    pub fn modules_in(&self, folder: &Path) -> Vec<String> {
        let module = |name: &str| match name.strip_suffix(".py") {
            Some(module) => Some(module.to_owned()),
            None if name.contains('.') => None,
            None => {
                let init = self.resolve(&folder.join(name).join("__init__.py"), Last::Follow);
                init.is_ok_and(|init| init.is(SFlag::S_IFREG)).then(|| name.to_owned())
            }
        };
        if folder == Path::new(HOME) && self.private.made(0).is_none() {
            return self.private.script_name().and_then(|name| module(name.to_str()?)).into_iter().collect();
        }
        let node = self.look(folder.to_owned()).ok().and_then(|place| place.node);
        let listing = node.and_then(|node| Dir::from_fd(reopen(&node, OFlag::O_RDONLY).ok()?.into()).ok());
        let entries = listing.into_iter().flatten().map_while(Result::ok).take(MAX_NEIGHBOURS);
        entries.filter_map(|entry| module(entry.file_name().to_str().ok()?)).collect()
    }
}

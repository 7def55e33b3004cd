//! The entries of `ok_programs`.

use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access};

use super::error::quoted;
use super::{Engine, Grant, paths};

/// With a list of programs, `processes` is this unless it is said.
pub(super) const PROCESSES: u32 = 16;
const ENGINE_NAMES: [&str; 2] = ["python", "python3"];
const SHELLS: [&str; 2] = ["bash", "sh"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ProgramEntry {
    /// A bare name, or an absolute path.
    pub written: PathBuf,
    pub found: Found,
}

/// Paths are absolute, and keep their symlinks: a program may act on the name that it is started by.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Found {
    Engine,
    File(PathBuf),
    Folder(PathBuf),
}

impl ProgramEntry {
    /// `python` is the policy's. Its environment, if it has one, is searched before `PATH`.
    pub(super) fn resolve(
        written: &Path,
        engine: Engine,
        python: Option<&Path>,
        grants: &[Grant],
    ) -> Result<Self, String> {
        let entry = |found| Ok(Self { written: written.to_owned(), found });
        if ENGINE_NAMES.iter().any(|name| written == Path::new(name)) {
            return match engine {
                Engine::CPython => entry(Found::Engine),
                Engine::RustPython => Err(format!(
                    "{} is the engine, and the embedded one cannot run as a program; set engine = \"cpython\"",
                    quoted(written)
                )),
            };
        }
        let path = if paths::is_bare(written) { find(written, python)? } else { written.to_owned() };
        let (real, metadata) = paths::canonical(&path)?;
        check_unchangeable(&path, grants)?;
        let is_plain = !path.components().any(|part| part == std::path::Component::ParentDir);
        let path = if is_plain { path.components().collect() } else { real.clone() };
        if !metadata.is_dir() {
            let unfit = format!("{} is not an executable file", quoted(&path));
            return if is_executable(&path) { entry(Found::File(path)) } else { Err(unfit) };
        }
        match std::env::temp_dir().canonicalize() {
            Ok(scratch) if scratch.starts_with(&real) => {
                Err(format!("{} holds the cells' own folders; list a folder of programs", quoted(&path)))
            }
            _ => entry(Found::Folder(path)),
        }
    }

    /// What a cell knows it by: the name that starts it, or its folder.
    pub(crate) fn name(&self) -> &Path {
        match &self.found {
            Found::Engine => ENGINE_NAMES[0].as_ref(),
            Found::File(path) => path.file_name().unwrap_or_default().as_ref(),
            Found::Folder(path) => path,
        }
    }

    fn provides(&self, name: &str) -> bool {
        match &self.found {
            Found::Folder(folder) => is_executable(&folder.join(name)),
            _ => self.name() == Path::new(name),
        }
    }
}

/// The kernel looks up the interpreter that a program names, on the host. So no cell may write one, or its link.
pub(crate) fn check_unchangeable(path: &Path, grants: &[Grant]) -> Result<(), String> {
    let link = path.parent().and_then(|folder| Some(folder.canonicalize().ok()?.join(path.file_name()?)));
    let places: Vec<PathBuf> = path.canonicalize().into_iter().chain(link).collect();
    let overlaps = |grant: &&Grant| {
        places.iter().any(|place| place.starts_with(&grant.path) || grant.path.starts_with(place))
    };
    grants.iter().filter(|grant| grant.write).find(overlaps).map_or(Ok(()), |grant| {
        Err(format!(
            "a cell could change {} through the writable grant {}; a script there needs only its interpreter listed",
            quoted(path),
            quoted(&grant.path)
        ))
    })
}

pub(super) fn shell(entries: &[ProgramEntry]) -> Option<&'static str> {
    SHELLS.into_iter().find(|shell| entries.iter().any(|entry| entry.provides(shell)))
}

pub(crate) fn is_executable(path: &Path) -> bool {
    path.is_file() && access(path, AccessFlags::X_OK).is_ok()
}

/// Each executable file of this name on the host's `PATH`.
pub(crate) fn on_path(name: &Path) -> impl Iterator<Item = PathBuf> {
    let folders: Vec<PathBuf> = std::env::var_os("PATH").iter().flat_map(std::env::split_paths).collect();
    let candidates = folders.into_iter().filter(|folder| folder.is_absolute()).map(move |f| f.join(name));
    candidates.filter(|path| is_executable(path))
}

fn find(name: &Path, python: Option<&Path>) -> Result<PathBuf, String> {
    let environment =
        python.and_then(Path::parent).filter(|bin| bin.parent().is_some_and(paths::is_environment));
    let own = environment.map(|bin| bin.join(name)).filter(|path| path.is_absolute() && is_executable(path));
    own.or_else(|| on_path(name).next()).ok_or_else(|| {
        format!(
            "{} is not on PATH; install it, or give a path such as \"./{}\"",
            quoted(name),
            name.display()
        )
    })
}

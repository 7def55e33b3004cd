//! Says which flag brings in a file that a program missed, and that lies where `python` would have found it.
//! The cell chooses the name, so nothing hidden or outside those folders is spoken of.

use std::collections::{HashMap, HashSet};
use std::fs::DirEntry;
use std::path::{Component, Path, PathBuf};

use anyhow::Result;
use padded_cell::{Cell, Exception, Hooks, ImportRequest, Module, Refusal, printable};

/// Keeps a module of the library from passing for the script's neighbour of that name. Each name has its advice.
struct Shadowed(HashMap<String, String>);

impl Hooks for Shadowed {
    fn r_import(&self, request: &ImportRequest<'_>) -> Result<Module, Refusal> {
        let module = request.by_policy()?;
        match self.0.get(request.name()).filter(|_| module.is_library() && !request.is_library()) {
            Some(advice) => Err(Refusal::new(advice)),
            None => Ok(module),
        }
    }
}

pub struct Neighbours {
    /// The script's, as the user named it.
    pub folder: PathBuf,
    /// Whether `--set ok_path=...` would take away no entry that was stated.
    pub may_set_path: bool,
}

impl Neighbours {
    /// For a script. `python` would import a `statistics.py` beside it, and not the library's module.
    pub fn guard_imports(&self, script: &Path, cell: &mut Cell) -> Result<()> {
        let module = |entry: DirEntry| match entry.file_name().into_string().ok()? {
            name if script.file_name() == Some(name.as_ref()) => None,
            name if name.ends_with(".py") => name.strip_suffix(".py").map(String::from),
            // A folder without this file would give way to the library's module.
            name => (!name.contains('.') && entry.path().join("__init__.py").is_file()).then_some(name),
        };
        let entries = std::fs::read_dir(self.folder.join(".")).into_iter().flatten().flatten();
        let neighbours: HashSet<String> = entries.filter_map(module).collect();
        if neighbours.is_empty() {
            return Ok(());
        }
        // The names go from the cell to the host, so that the cell learns nothing of the folder.
        let importer = cell.add_module("_padded_cell.library.importer")?;
        let names: Vec<String> = cell.call_method(&importer, "replaceable_names", [])?.into_serde()?;
        let with_advice = |name: String| self.for_module(&name).map(|advice| (name, advice));
        let shadowed: HashMap<_, _> =
            names.into_iter().filter(|name| neighbours.contains(name)).filter_map(with_advice).collect();
        if !shadowed.is_empty() {
            cell.set_hooks(Shadowed(shadowed))?;
        }
        Ok(())
    }

    pub fn advice(&self, error: &Exception) -> Option<String> {
        let quoted = error.message.split('\'').nth(1);
        match () {
            () if error.is_a("ModuleNotFoundError") => self.for_module(quoted?),
            () if error.is_a("FileNotFoundError") => self.for_file(Path::new(quoted?)),
            () => None,
        }
    }

    fn for_module(&self, name: &str) -> Option<String> {
        // A dotted name means that its package was found.
        let top = Some(name).filter(|name| !name.is_empty() && !name.contains(['.', '/']))?;
        let (package, module) = (self.folder.join(top), self.folder.join(format!("{top}.py")));
        let found =
            if module.is_file() { module } else { Some(package).filter(|package| package.is_dir())? };
        let folder = if self.folder == Path::new("") { ".".into() } else { self.folder.to_string_lossy() };
        let entry = serde_json::Value::from(folder);
        let step = match self.may_set_path {
            true => format!("add --set {}", for_shell(&format!("ok_path=[\"...\", {entry}]"))),
            false => format!("add {entry} to `ok_path`"),
        };
        Some(printable(&format!("{} is not in the cell; to import from its folder, {step}", found.display())))
    }

    fn for_file(&self, path: &Path) -> Option<String> {
        // The program has either looked beside its own file, or in its working folder.
        let (name, host) = match path.strip_prefix("/tmp") {
            Ok(name) => (name, self.folder.join(name)),
            Err(_) => (path, path.to_owned()),
        };
        let is_plain = name.components().all(|part| match part {
            Component::Normal(name) => !name.as_encoded_bytes().starts_with(b"."),
            other => other == Component::CurDir,
        });
        let (shown, name) = (host.to_str()?, name.to_str()?);
        let argument = if host.file_name()? == name { shown.to_owned() } else { format!("{name}={shown}") };
        let advice =
            format!("{shown} is not in the cell; to copy it in, add --file {}", for_shell(&argument));
        (is_plain && host.exists()).then(|| printable(&advice))
    }
}

fn for_shell(text: &str) -> String {
    let is_plain = text.chars().all(|character| character.is_alphanumeric() || "._/=-".contains(character));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', "'\\''")) }
}

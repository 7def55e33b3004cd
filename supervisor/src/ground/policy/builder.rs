//! Stating a policy in code, and checking what was stated.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use super::error::{PolicyError, Said, echo};
use super::file::Source;
use super::hosts::HostEntry;
use super::lists::{self, Kind, List};
use super::programs::{self, ProgramEntry};
use super::setting::Setting;
use super::{Engine, Grant, Limits, Names, PathEntry, Policy, Profile, grant, paths};

/// Makes a [`Policy`]. Its methods are named after the keys of `rexec.toml` and mean the same.
///
/// In a list, `"..."` stands for the profile's own entries. Relative paths start from the current folder.
///
/// ```
/// use padded_cell::{Policy, Profile};
///
/// let policy = Policy::builder().profile(Profile::Classic).ok_sys_names(["...", "version_info"]).build()?;
/// assert_eq!(policy.profile(), Profile::Classic);
/// # Ok::<(), padded_cell::PolicyError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct PolicyBuilder {
    pub(super) engine: Engine,
    pub(super) profile: Profile,
    pub(super) python: Option<Said<PathBuf>>,
    pub(super) worker: Option<Said<PathBuf>>,
    pub(super) main: Option<Said<PathBuf>>,
    pub(super) preload: Option<List>,
    pub(super) templates: Option<usize>,
    pub(super) ok_path: Option<Vec<Said<PathBuf>>>,
    pub(super) ok_builtin_modules: Option<List>,
    pub(super) trusted: List,
    pub(super) ok_posix_names: Option<List>,
    pub(super) ok_sys_names: Option<List>,
    pub(super) ok_file_types: Option<List>,
    pub(super) nok_builtin_names: Option<List>,
    pub(super) ok_modules: Option<List>,
    pub(super) ok_programs: Vec<Said<PathBuf>>,
    pub(super) ok_hosts: Option<List>,
    pub(super) restricted: bool,
    pub(super) grants: Vec<Said<Grant>>,
    pub(super) env: BTreeMap<String, Said<String>>,
    pub(super) limits: Limits,
    /// Until it is said, `processes` depends on `ok_programs`.
    pub(super) says_processes: bool,
    pub(super) audit: Option<Said<PathBuf>>,
    pub(super) modules: BTreeMap<String, String>,
}

impl PolicyBuilder {
    /// Lays a `rexec.toml` over what has been said: only the keys that it names change.
    pub fn file(self, path: impl AsRef<Path>) -> Result<Self, PolicyError> {
        self.source(&Source::read(path.as_ref())?)
    }

    /// Like [`file`](Self::file), for a config's text.
    pub fn toml(self, text: &str) -> Result<Self, PolicyError> {
        self.source(&Source::from_text(text)?)
    }

    /// Like [`file`](Self::file), for an object with a config's keys and shape. A `null` changes nothing.
    ///
    /// The settings can grant anything, so they must not come from someone whose code the policy confines.
    pub fn settings(self, settings: &serde_json::Value) -> Result<Self, PolicyError> {
        self.apply(&Setting::json("", settings), here())
    }

    fn source(self, source: &Source) -> Result<Self, PolicyError> {
        self.apply(&Setting::toml(&source.parse()?, source), source.folder())
    }

    /// The interpreter that cells run.
    pub fn engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// The lists to start from.
    pub fn profile(self, profile: Profile) -> Self {
        Self { profile, ..self }
    }

    /// The executable for [`Engine::CPython`]. A name without a slash is looked for on `PATH`.
    pub fn python(self, path: impl AsRef<Path>) -> Self {
        Self { python: Some(Said::new("python", paths::python(here(), path.as_ref()))), ..self }
    }

    /// The executable that holds [`Engine::RustPython`].
    pub fn worker(self, path: impl AsRef<Path>) -> Self {
        Self { worker: said_path("worker", path.as_ref()), ..self }
    }

    /// The script that runs when the command names none.
    pub fn main(self, path: impl AsRef<Path>) -> Self {
        Self { main: said_path("main", path.as_ref()), ..self }
    }

    /// Modules to import once, in the template.
    pub fn preload(self, modules: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { preload: said_list("preload", modules), ..self }
    }

    /// The most template processes that a busy [`Template`](crate::Template) or pool runs.
    pub fn templates(self, most: NonZero<u8>) -> Self {
        Self { templates: Some(most.get().into()), ..self }
    }

    /// Folders, zip files and http(s) folders to import from. `"..."` is the engine's site-packages.
    pub fn ok_path(self, entries: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        let entries =
            entries.into_iter().map(|entry| Said::new("ok_path", paths::entry(here(), entry.as_ref())));
        Self { ok_path: Some(entries.collect()), ..self }
    }

    /// The built-in modules that may be imported.
    pub fn ok_builtin_modules(self, modules: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { ok_builtin_modules: said_list("ok_builtin_modules", modules), ..self }
    }

    /// Adds one module to whatever `ok_builtin_modules` comes to hold, as the command's `-t` does.
    pub fn trust(mut self, module: impl Into<String>) -> Self {
        self.trusted.push(Said::new("ok_builtin_modules", module.into()));
        self
    }

    /// The functions of `os` that may be used.
    pub fn ok_posix_names(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { ok_posix_names: said_list("ok_posix_names", names), ..self }
    }

    /// The names in `sys` that may be used.
    pub fn ok_sys_names(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { ok_sys_names: said_list("ok_sys_names", names), ..self }
    }

    /// The files that modules may come from: `"source"`, `"extension"`, `"compiled"`.
    pub fn ok_file_types(self, types: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { ok_file_types: said_list("ok_file_types", types), ..self }
    }

    /// The programs that a cell may run: names on the host's `PATH`, files, and folders of them. `"python"` is
    /// the engine.
    pub fn ok_programs(self, entries: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        let said = |entry: &Path| Said::new("ok_programs", paths::program(here(), entry));
        Self { ok_programs: entries.into_iter().map(|entry| said(entry.as_ref())).collect(), ..self }
    }

    /// The hosts that a cell may connect to: names, `*.` and a domain, and addresses. Each may end in `:port`,
    /// and otherwise has 80 and 443.
    pub fn ok_hosts(self, entries: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { ok_hosts: said_list("ok_hosts", entries), ..self }
    }

    /// The builtins that are taken away.
    pub fn nok_builtin_names(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { nok_builtin_names: said_list("nok_builtin_names", names), ..self }
    }

    /// The only modules that a cell's own code may import.
    pub fn ok_modules(self, modules: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { ok_modules: said_list("language.ok_modules", modules), ..self }
    }

    /// Whether code is held to the restricted language.
    pub fn restricted(self, restricted: bool) -> Self {
        Self { restricted, ..self }
    }

    /// Adds a host folder or file to the cell's tree.
    pub fn grant(mut self, grant: Grant) -> Self {
        self.grants.push(Said::new("files", grant));
        self
    }

    /// Sets one variable of the cell's environment.
    pub fn env(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        let name = name.into();
        let value = Said::new(&format!("env.{}", echo(&name)), value.into());
        self.env.insert(name, value);
        self
    }

    /// What a cell may spend. If `processes` is left at 1, a list of programs still raises it to 16.
    pub fn limits(self, limits: Limits) -> Self {
        Self { says_processes: limits.processes != Limits::default().processes, limits, ..self }
    }

    /// The file that the audit log is appended to.
    pub fn audit(self, path: impl AsRef<Path>) -> Self {
        Self { audit: said_path("audit.path", path.as_ref()), ..self }
    }

    /// Adds a module that cells can import, from its dotted name and its source.
    pub fn module(mut self, name: impl Into<String>, source: impl Into<String>) -> Self {
        self.modules.insert(name.into(), source.into());
        self
    }

    /// Checks every name, amount and path, and fills in the rest from the profile.
    pub fn build(self) -> Result<Policy, PolicyError> {
        self.limits.check()?;
        self.check_files()?;
        let mut policy = self.profile.policy();
        self.fill_lists(&mut policy)?;
        if let Some(entries) = &self.ok_path {
            policy.ok_path.clear();
            for entry in entries {
                let entry = entry.check(|entry| PathEntry::resolve(entry))?;
                if !policy.ok_path.contains(&entry) {
                    policy.ok_path.push(entry);
                }
            }
        }
        for (name, value) in &self.env {
            value.check(|value| check_variable(name, value))?;
            policy.env.insert(name.clone(), value.value.clone());
        }
        for name in self.modules.keys() {
            Said::new("module", name).check(|name| Kind::Module.check(name))?;
        }
        let path = |said: &Option<Said<PathBuf>>| said.as_ref().map(|said| said.value.clone());
        policy.grants = grant::resolve_all(&self.grants)?;
        self.fill_programs(&mut policy)?;
        let mut limits = self.limits;
        if policy.lists_programs() && !self.says_processes {
            limits.processes = programs::PROCESSES;
        }
        Ok(Policy {
            engine: self.engine,
            python: path(&self.python),
            worker: path(&self.worker),
            main: path(&self.main),
            audit: path(&self.audit),
            templates: self.templates,
            modules: self.modules.clone(),
            limits,
            restricted: self.restricted,
            said: Box::new(self),
            ..policy
        })
    }

    fn check_files(&self) -> Result<(), PolicyError> {
        // The other engine's executable need not be there, so that one config serves both.
        let executable = match self.engine {
            Engine::RustPython => self.worker.as_ref(),
            Engine::CPython => self.python.as_ref().filter(|python| !paths::is_bare(&python.value)),
        };
        for file in executable.into_iter().chain(&self.main) {
            file.check(|path| paths::check_file(path))?;
        }
        self.audit.iter().try_for_each(|log| log.check(|path| paths::check_creatable(path)))
    }

    fn fill_programs(&self, policy: &mut Policy) -> Result<(), PolicyError> {
        let python = self.python.as_ref().map(|python| python.value.as_path());
        // No profile lists any.
        for entry in self.ok_programs.iter().filter(|entry| entry.value != Path::new(lists::DEFAULTS)) {
            let entry =
                entry.check(|entry| ProgramEntry::resolve(entry, self.engine, python, &policy.grants))?;
            if policy.ok_programs.iter().all(|earlier| earlier.found != entry.found) {
                policy.ok_programs.push(entry);
            }
        }
        Ok(())
    }

    fn fill_lists(&self, policy: &mut Policy) -> Result<(), PolicyError> {
        for (list, names, kind) in [
            (&self.ok_builtin_modules, &mut policy.ok_builtin_modules, Kind::Module),
            (&self.ok_posix_names, &mut policy.ok_posix_names, Kind::Attribute),
            (&self.ok_sys_names, &mut policy.ok_sys_names, Kind::Attribute),
            (&self.ok_modules, &mut policy.ok_modules, Kind::Module),
        ] {
            if let Some(list) = list {
                *names = names.replaced(list, kind)?;
            }
        }
        for module in &self.trusted {
            let module = module.check(|name| Kind::Module.check(name))?;
            if let Names::Only(modules) = &mut policy.ok_builtin_modules {
                modules.insert(module);
            }
        }
        if let Some(list) = &self.nok_builtin_names {
            policy.nok_builtin_names = lists::expand(list, &policy.nok_builtin_names, Kind::Attribute)?;
        }
        if let Some(list) = &self.ok_file_types {
            policy.ok_file_types = policy.ok_file_types.replaced(list)?;
        }
        for entry in self.ok_hosts.iter().flat_map(|list| lists::explicit(list)) {
            policy.ok_hosts.push(entry.check(|entry| HostEntry::parse(entry))?);
        }
        if let Some(list) = &self.preload {
            policy.preload_defaults = lists::has_defaults(list);
            let modules = lists::explicit(list).map(|module| module.check(|name| Kind::Module.check(name)));
            policy.preload = modules.collect::<Result<_, _>>()?;
        }
        Ok(())
    }
}

fn here() -> &'static Path {
    Path::new("")
}

fn said_path(key: &str, path: &Path) -> Option<Said<PathBuf>> {
    Some(Said::new(key, paths::anchored(here(), path)))
}

fn said_list(key: &str, entries: impl IntoIterator<Item = impl AsRef<str>>) -> Option<List> {
    Some(entries.into_iter().map(|entry| Said::new(key, entry.as_ref().to_owned())).collect())
}

fn check_variable(name: &str, value: &str) -> Result<(), String> {
    if name.is_empty() || name.contains(['=', '\0']) {
        return Err("a variable's name cannot be empty, or hold \"=\" or NUL".into());
    }
    if value.contains('\0') {
        return Err("a variable's value cannot hold NUL".into());
    }
    Ok(())
}

//! The keys of a config, and what each says to a builder.

use std::path::Path;

use super::builder::PolicyBuilder;
use super::error::{PolicyError, Said, echo};
use super::grant::Grant;
use super::limits::Limit;
use super::paths;
use super::setting::Setting;

const TOP_LEVEL: &[&str] = &[
    "main",
    "engine",
    "python",
    "worker",
    "profile",
    "preload",
    "templates",
    "ok_path",
    "ok_builtin_modules",
    "ok_posix_names",
    "ok_sys_names",
    "ok_file_types",
    "ok_programs",
    "ok_hosts",
    "nok_builtin_names",
    "files",
    "env",
    "limits",
    "language",
    "audit",
];

/// Each table's name, how a message points to it, and its keys.
const TABLES: &[(&str, &str, &[&str])] = &[
    ("", "at the top, above the first table", TOP_LEVEL),
    ("files", "under [[files]]", &["path", "at", "write"]),
    ("limits", "under [limits]", &Limit::KEYS),
    ("language", "under [language]", &["restricted", "ok_modules"]),
    ("audit", "under [audit]", &["path"]),
];

impl<'a> Setting<'a> {
    /// The entries of one of the config's own tables, without those that are `null`.
    pub fn known_entries(&self) -> Result<Vec<(&'a str, Self)>, PolicyError> {
        let table = TABLES.iter().find(|(name, ..)| *name == self.origin.key);
        let known = table.map_or(&[][..], |(_, _, keys)| keys);
        let mut entries = self.entries()?;
        if let Some((name, setting)) = entries.iter().find(|(name, _)| !known.contains(name)) {
            return Err(setting.error(format!("unknown key; {}", advice(&echo(name), known))));
        }
        entries.retain(|(_, setting)| !setting.is_null());
        Ok(entries)
    }

    pub fn unknown(&self) -> PolicyError {
        self.error("unknown key")
    }
}

fn advice(name: &str, known: &[&str]) -> String {
    if let Some((_, place, _)) = TABLES.iter().find(|(_, _, keys)| keys.contains(&name)) {
        return format!("{name} belongs {place}");
    }
    let name = name.to_lowercase();
    let likeness = |key: &str| strsim::jaro_winkler(&name, key) + strsim::sorensen_dice(&name, key);
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    format!("the nearest known key is {}", nearest.unwrap_or(&"none"))
}

impl PolicyBuilder {
    /// A value or list replaces what was said before; a table is merged key by key.
    pub(super) fn apply(mut self, settings: &Setting, folder: &Path) -> Result<Self, PolicyError> {
        let path = |setting: &Setting| Ok(setting.text()?.map(|path| paths::anchored(folder, path.as_ref())));
        for (name, setting) in settings.known_entries()? {
            match name {
                "main" => self.main = Some(path(&setting)?),
                "engine" => self.engine = setting.choice()?,
                "python" => {
                    self.python = Some(setting.text()?.map(|python| paths::python(folder, python.as_ref())));
                }
                "worker" => self.worker = Some(path(&setting)?),
                "profile" => self.profile = setting.choice()?,
                "preload" => self.preload = Some(setting.texts()?),
                "templates" => {
                    let count = setting
                        .as_number()
                        .filter(|count| count.fract() == 0.0 && (1.0..=255.0).contains(count));
                    self.templates =
                        Some(count.ok_or_else(|| setting.expected("a whole number from 1 to 255"))? as usize);
                }
                "ok_path" => {
                    let entry = |said: Said<String>| said.map(|entry| paths::entry(folder, entry.as_ref()));
                    self.ok_path = Some(setting.texts()?.into_iter().map(entry).collect());
                }
                "ok_builtin_modules" => self.ok_builtin_modules = Some(setting.texts()?),
                "ok_posix_names" => self.ok_posix_names = Some(setting.texts()?),
                "ok_sys_names" => self.ok_sys_names = Some(setting.texts()?),
                "ok_file_types" => self.ok_file_types = Some(setting.texts()?),
                "ok_programs" => {
                    let entry = |said: Said<String>| said.map(|entry| paths::program(folder, entry.as_ref()));
                    self.ok_programs = setting.texts()?.into_iter().map(entry).collect();
                }
                "ok_hosts" => self.ok_hosts = Some(setting.texts()?),
                "nok_builtin_names" => self.nok_builtin_names = Some(setting.texts()?),
                "files" => {
                    let grants = setting.items("a list of tables, written [[files]]")?;
                    self.grants =
                        grants.iter().map(|table| grant(table, folder)).collect::<Result<_, _>>()?;
                }
                "env" => {
                    for (name, value) in setting.entries()?.iter().filter(|(_, value)| !value.is_null()) {
                        self.env.insert((*name).to_owned(), value.text()?);
                    }
                }
                "limits" => {
                    self.limits = self.limits.with(&setting, None)?;
                    let says_it = |(name, _): &(&str, Setting)| *name == Limit::Processes.key();
                    self.says_processes |= setting.known_entries()?.iter().any(says_it);
                }
                "language" => {
                    for (name, setting) in setting.known_entries()? {
                        match name {
                            "restricted" => self.restricted = setting.flag()?,
                            "ok_modules" => self.ok_modules = Some(setting.texts()?),
                            _ => return Err(setting.unknown()),
                        }
                    }
                }
                "audit" => {
                    for (_, setting) in setting.known_entries()? {
                        self.audit = Some(path(&setting)?);
                    }
                }
                _ => return Err(setting.unknown()),
            }
        }
        Ok(self)
    }
}

/// One `[[files]]` table as it was written.
pub(super) struct GrantKeys {
    pub path: Option<Said<String>>,
    pub at: Option<Said<String>>,
    pub write: Option<Said<bool>>,
}

impl GrantKeys {
    pub fn read(table: &Setting) -> Result<Self, PolicyError> {
        let mut keys = Self { path: None, at: None, write: None };
        for (name, setting) in table.known_entries()? {
            match name {
                "path" => keys.path = Some(setting.text()?),
                "at" => keys.at = Some(setting.text()?),
                "write" => keys.write = Some(Said { value: setting.flag()?, origin: setting.origin }),
                _ => return Err(setting.unknown()),
            }
        }
        Ok(keys)
    }
}

fn grant(table: &Setting, folder: &Path) -> Result<Said<Grant>, PolicyError> {
    let keys = GrantKeys::read(table)?;
    let path = keys.path.ok_or_else(|| table.error("a grant needs a path"))?;
    let at = keys.at.map(|at| at.check(|at| super::grant::place(at.as_ref()))).transpose()?;
    Ok(path.map(|path| Grant {
        path: paths::anchored(folder, path.as_ref()),
        at: at.unwrap_or_default(),
        write: keys.write.is_some_and(|write| write.value),
    }))
}

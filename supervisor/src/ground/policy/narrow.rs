//! A subcell's policy, from its parent's and from settings that the parent cell wrote.
//!
//! The settings are untrusted. Nothing here looks at the file system, and no message holds a host path.

use std::path::Path;

use super::error::{PolicyError, Said, quoted};
use super::hosts::HostEntry;
use super::keys::GrantKeys;
use super::lists::{self, DEFAULTS, Kind};
use super::programs::ProgramEntry;
use super::setting::Setting;
use super::{Grant, Names, PathEntry, Policy, PolicyBuilder, Profile, grant};

const MAX_HOSTS: usize = 256;

impl Policy {
    /// This policy with less allowed. An absent key, or `"..."` in a list, keeps what is inherited.
    pub(crate) fn narrowed(&self, settings: &serde_json::Value) -> Result<Self, PolicyError> {
        let mut entries = Setting::json("", settings).known_entries()?;
        // The profile decides what the other keys inherit.
        entries.sort_by_key(|(name, _)| *name != "profile");
        let mut child = Self { main: None, ..self.clone() };
        for (name, setting) in &entries {
            self.narrow_key(&mut child, name, setting)?;
        }
        child.said = Box::new(child.restated());
        Ok(child)
    }

    /// This policy without the ways in which a cell can change or reach anything outside itself.
    pub(crate) fn sealed(&self) -> Self {
        let mut sealed = self.clone();
        sealed.close_ways_out();
        sealed
    }

    pub(crate) fn has_ways_out(&self) -> bool {
        !self.ok_hosts.is_empty() || self.grants.iter().any(|grant| grant.write)
    }

    fn narrow_key(&self, child: &mut Self, name: &str, setting: &Setting) -> Result<(), PolicyError> {
        match name {
            "profile" => match (self.profile, setting.choice()?) {
                (Profile::Standard, Profile::Classic) => child.make_classic(),
                (parent, asked) if parent == asked => {}
                (_, asked) => return Err(setting.error(beyond_parent(&asked.to_string()))),
            },
            "ok_builtin_modules" => {
                narrow_names(&mut child.ok_builtin_modules, &self.ok_builtin_modules, setting, Kind::Module)?;
            }
            "ok_posix_names" => {
                narrow_names(&mut child.ok_posix_names, &self.ok_posix_names, setting, Kind::Attribute)?;
            }
            "ok_sys_names" => {
                narrow_names(&mut child.ok_sys_names, &self.ok_sys_names, setting, Kind::Attribute)?
            }
            "ok_file_types" => {
                child.ok_file_types = child.ok_file_types.replaced(&setting.texts()?)?;
                let mut asked = child.ok_file_types.names();
                if let Some(extra) =
                    asked.find(|asked| !self.ok_file_types.names().any(|held| held == *asked))
                {
                    return Err(setting.error(beyond_parent(extra)));
                }
            }
            "nok_builtin_names" => {
                let names = lists::expand(&setting.texts()?, &child.nok_builtin_names, Kind::Attribute)?;
                if let Some(missing) = self.nok_builtin_names.difference(&names).next() {
                    return Err(setting.error(format!("{}, so it must stay listed", beyond_parent(missing))));
                }
                child.nok_builtin_names = names;
            }
            "ok_path" => {
                let is_called = |entry: &PathEntry, asked: &Path| entry.written() == asked;
                child.ok_path = narrow_entries(&self.ok_path, &child.ok_path, setting, is_called)?;
            }
            "ok_programs" => {
                let is_called =
                    |entry: &ProgramEntry, asked: &Path| [entry.name(), &entry.written].contains(&asked);
                child.ok_programs =
                    narrow_entries(&self.ok_programs, &child.ok_programs, setting, is_called)?;
            }
            "ok_hosts" => child.ok_hosts = self.narrow_hosts(&child.ok_hosts, setting)?,
            "files" => child.grants = self.narrow_grants(setting)?,
            "limits" => child.limits = self.limits.with(setting, Some(&self.limits))?,
            "language" => self.narrow_language(child, setting)?,
            _ => return Err(setting.error("a subcell cannot set this key")),
        }
        Ok(())
    }

    fn make_classic(&mut self) {
        let classic = Profile::Classic.policy();
        self.profile = Profile::Classic;
        self.ok_builtin_modules = self.ok_builtin_modules.intersection(&classic.ok_builtin_modules);
        self.ok_posix_names = self.ok_posix_names.intersection(&classic.ok_posix_names);
        self.ok_sys_names = self.ok_sys_names.intersection(&classic.ok_sys_names);
        self.nok_builtin_names.extend(classic.nok_builtin_names);
        self.ok_file_types.compiled &= classic.ok_file_types.compiled;
        self.ok_path.retain(|entry| *entry != PathEntry::SitePackages);
        self.ok_programs.clear();
        self.close_ways_out();
    }

    fn close_ways_out(&mut self) {
        self.ok_hosts.clear();
        for grant in &mut self.grants {
            grant.write = false;
        }
    }

    fn narrow_language(&self, child: &mut Self, table: &Setting) -> Result<(), PolicyError> {
        for (name, setting) in table.known_entries()? {
            match name {
                "restricted" => {
                    child.restricted = setting.flag()?;
                    if self.restricted && !child.restricted {
                        return Err(setting.error("the parent cell is restricted, so a subcell must be"));
                    }
                }
                "ok_modules" => {
                    narrow_names(&mut child.ok_modules, &self.ok_modules, &setting, Kind::Module)?
                }
                _ => return Err(setting.unknown()),
            }
        }
        Ok(())
    }

    fn narrow_hosts(
        &self,
        inherited: &[HostEntry],
        setting: &Setting,
    ) -> Result<Vec<HostEntry>, PolicyError> {
        let list = setting.texts()?;
        let mut entries = if lists::has_defaults(&list) { inherited.to_vec() } else { Vec::new() };
        for asked in lists::explicit(&list) {
            let entry = asked.check(|entry| HostEntry::parse(entry))?;
            let is_held = |&port: &u16| self.ok_hosts.iter().any(|held| held.allows(&entry.host, port));
            if !entry.ports().iter().all(is_held) {
                return Err(setting.error(beyond_parent(&asked.value)));
            }
            entries.push(entry);
            // The settings are a cell's, and each of its connections is compared with every entry.
            if entries.len() > self.ok_hosts.len().max(MAX_HOSTS) {
                return Err(setting.error(format!("a subcell may list {MAX_HOSTS} hosts at most")));
            }
        }
        Ok(entries)
    }

    fn narrow_grants(&self, setting: &Setting) -> Result<Vec<Grant>, PolicyError> {
        let mut grants: Vec<Grant> = Vec::new();
        for table in setting.items("a list of tables")? {
            let keys = GrantKeys::read(&table)?;
            // A cell knows a grant only by where it sees it, so `path` and `at` say the same.
            let mut places =
                keys.at.iter().chain(&keys.path).map(|at| at.check(|at| grant::place(at.as_ref())));
            let at = places.next().ok_or_else(|| table.error("a subcell's grant needs `at`"))??;
            if places.next().transpose()?.is_some_and(|path| path != at) {
                return Err(table.error("a subcell sees a grant at the same place as its parent"));
            }
            let held = self.grants.iter().find(|grant| grant.at == at);
            let held =
                held.ok_or_else(|| table.error(format!("the parent cell has no grant at {}", quoted(&at))))?;
            let write = keys.write.filter(|write| write.value);
            if let Some(write) = write.as_ref().filter(|_| !held.write) {
                return Err(write.origin.error(format!("the parent cell cannot write to {}", quoted(&at))));
            }
            if grants.iter().any(|grant| grant.at == at) {
                return Err(table.error(format!("there are two grants at {}", quoted(&at))));
            }
            grants.push(Grant { write: write.is_some(), ..held.clone() });
        }
        // A grant covers part of any grant above it. Dropping it would lay that part open.
        for held in &self.grants {
            let above = grants.iter().any(|kept| held.at.starts_with(&kept.at));
            if above && !grants.iter().any(|kept| kept.at == held.at) {
                grants.push(Grant { write: false, ..held.clone() });
            }
        }
        Ok(grants)
    }

    /// A builder that says all that was narrowed, so that `to_builder` does not widen it again.
    fn restated(&self) -> PolicyBuilder {
        let listed = |names: &Names| names.listed().unwrap_or_else(|| vec![DEFAULTS.to_owned()]);
        let said = PolicyBuilder { main: None, trusted: Vec::new(), grants: Vec::new(), ..self.to_builder() };
        let said = (self.grants.iter().cloned().fold(said, PolicyBuilder::grant))
            .profile(self.profile)
            .ok_path(self.ok_path.iter().map(PathEntry::written))
            .ok_builtin_modules(listed(&self.ok_builtin_modules))
            .ok_posix_names(listed(&self.ok_posix_names))
            .ok_sys_names(listed(&self.ok_sys_names))
            .ok_modules(listed(&self.ok_modules))
            .ok_file_types(self.ok_file_types.names())
            .nok_builtin_names(&self.nok_builtin_names)
            .restricted(self.restricted)
            .ok_hosts(self.ok_hosts())
            .ok_programs(self.ok_programs.iter().map(|entry| &entry.written));
        PolicyBuilder { limits: self.limits, says_processes: true, ..said }
    }
}

fn narrow_names(names: &mut Names, parent: &Names, setting: &Setting, kind: Kind) -> Result<(), PolicyError> {
    let list = setting.texts()?;
    *names = names.replaced(&list, kind)?;
    match lists::explicit(&list).find(|name| !parent.allows(&name.value)) {
        Some(extra) => Err(setting.error(beyond_parent(&extra.value))),
        None => Ok(()),
    }
}

fn narrow_entries<T: Clone + PartialEq>(
    parents: &[T],
    inherited: &[T],
    setting: &Setting,
    is_called: impl Fn(&T, &Path) -> bool,
) -> Result<Vec<T>, PolicyError> {
    let mut entries = Vec::new();
    for Said { value: asked, .. } in setting.texts()? {
        let found = if asked == DEFAULTS {
            inherited
        } else {
            let held = parents.iter().find(|entry| is_called(entry, asked.as_ref()));
            std::slice::from_ref(held.ok_or_else(|| setting.error(beyond_parent(&asked)))?)
        };
        for entry in found {
            if !entries.contains(entry) {
                entries.push(entry.clone());
            }
        }
    }
    Ok(entries)
}

fn beyond_parent(asked: &str) -> String {
    format!("the parent cell is not allowed {}", quoted(asked))
}

//! A policy in plain words.

use super::{Engine, Limit, Names, PathEntry, Policy, Profile};

impl Policy {
    /// What code may do under this policy, in plain sentences, as for a model's tool description.
    ///
    /// It holds only paths that a cell can see, and no value from `[env]`.
    pub fn describe(&self) -> String {
        let parts = [
            self.describe_imports(),
            self.describe_hosts(),
            self.describe_language(),
            self.describe_files(),
            self.describe_limits(),
        ];
        let paragraphs = parts.iter().filter(|sentences| !sentences.is_empty());
        Vec::from_iter(paragraphs.map(|sentences| sentences.join(" "))).join("\n")
    }

    fn describe_imports(&self) -> Vec<String> {
        let engine = match self.engine {
            Engine::RustPython => "RustPython, which cannot load C extensions such as numpy",
            Engine::CPython => "CPython",
        };
        let mut text = vec![format!("Code runs as Python 3 on {engine}."), self.describe_programs()];
        if let Some(modules) = self.ok_modules.listed() {
            text.push(format!("Modules that it may import: {}.", series(modules)));
        } else {
            let installed = self.engine == Engine::CPython && self.ok_path.contains(&PathEntry::SitePackages);
            let packages = if installed { " and installed packages" } else { "" };
            text.push(format!("It may import the standard library{packages}."));
            let folders = self.ok_path.iter().filter(|entry| **entry != PathEntry::SitePackages);
            let places = folders.map(|entry| entry.written().display().to_string());
            push_series(&mut text, "It may also import from", places);
            push_series(&mut text, "The host provides these modules:", self.modules.keys().cloned());
        }
        text
    }

    fn describe_programs(&self) -> String {
        let names = series(self.ok_programs.iter().map(|entry| match entry.name() {
            folder if folder.is_absolute() => format!("those in {}", folder.display()),
            name => name.display().to_string(),
        }));
        match (self.lists_hosts(), self.lists_programs()) {
            (false, false) => "It has no network and cannot start other programs or install packages.".into(),
            (false, true) => {
                format!(
                    "It has no network and cannot install packages. It can start only these programs: {names}."
                )
            }
            (true, false) => "It cannot start other programs or install packages.".into(),
            (true, true) => format!("It can start only these programs: {names}."),
        }
    }

    fn describe_hosts(&self) -> Vec<String> {
        if !self.lists_hosts() {
            return Vec::new();
        }
        let (hosts, traffic) = (series(self.ok_hosts()), self.limits.show(Limit::Network));
        let mut text = vec![
            format!(
                "It can make TCP connections only to these hosts, on ports 80 and 443 unless one is given: {hosts}."
            ),
            format!(
                "It may have {} at one time, and send and receive {traffic} in each call.",
                self.limits.connections
            ),
        ];
        text.extend(
            (self.engine == Engine::RustPython).then(|| "There is no ssl module, and so no https.".into()),
        );
        text
    }

    fn describe_language(&self) -> Vec<String> {
        let mut text = Vec::new();
        if self.restricted {
            text.push("The language is restricted: no exec, no eval, no names that begin with \"_\".".into());
        }
        for (what, names) in [
            ("Built-in modules", &self.ok_builtin_modules),
            ("Functions of os", &self.ok_posix_names),
            ("Names in sys", &self.ok_sys_names),
        ] {
            if let Names::Only(names) = names {
                text.push(format!("{what} that are allowed: {}.", series(names.iter().cloned())));
            }
        }
        push_series(&mut text, "These builtins are removed:", self.nok_builtin_names.iter().cloned());
        text
    }

    fn describe_files(&self) -> Vec<String> {
        let access = match self.profile {
            Profile::Standard => "private and writable",
            Profile::Classic => "private and read-only",
        };
        let mut text = vec![format!("The working folder is /tmp, which is {access}.")];
        for (lead, write) in [("Code may read", false), ("Code may read and write", true)] {
            let grants = self.grants.iter().filter(|grant| grant.write == write);
            push_series(&mut text, lead, grants.map(|grant| grant.at.display().to_string()));
        }
        text.push("Other files of the host are out of reach.".into());
        text
    }

    fn describe_limits(&self) -> Vec<String> {
        let show = |limit| self.limits.show(limit);
        let others = [Limit::Memory, Limit::Output, Limit::Disk, Limit::Threads, Limit::Processes];
        vec![
            format!("Each call may use {} of CPU time and last {}.", show(Limit::Cpu), show(Limit::Wall)),
            format!("Other limits: {}.", series(others.map(|limit| format!("{limit} {}", show(limit))))),
        ]
    }
}

fn series(items: impl IntoIterator<Item = String>) -> String {
    let items: Vec<_> = items.into_iter().collect();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}

/// Adds a sentence unless there is nothing to list.
fn push_series(text: &mut Vec<String>, lead: &str, items: impl Iterator<Item = String>) {
    let mut items = items.peekable();
    if items.peek().is_some() {
        text.push(format!("{lead} {}.", series(items)));
    }
}

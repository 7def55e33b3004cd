//! The part of a policy that can change what a program does.

use std::path::Path;

use serde_json::{Map, Value, json};

use super::{Limit, Policy};

impl Policy {
    /// Batches store a digest of this. So a key that is added later must be left out while it has its default.
    pub(crate) fn conditions(&self) -> Value {
        let Self {
            engine,
            profile,
            preload,
            preload_defaults,
            ok_path,
            modules,
            ok_builtin_modules,
            ok_posix_names,
            ok_sys_names,
            ok_modules,
            nok_builtin_names,
            ok_file_types,
            ok_programs,
            grants,
            env,
            limits,
            restricted,
            ok_hosts: _,
            // The engine says what it is, wherever it was found.
            python: _,
            worker: _,
            // No program can tell these.
            main: _,
            templates: _,
            audit: _,
            said: _,
        } = self;
        let text = |path: &Path| Value::from(path.to_string_lossy());
        let limits = Limit::ALL.map(|limit| (limit.key().to_owned(), limits.get(limit).into()));
        let files = grants.iter().map(|grant| json!([text(&grant.path), text(&grant.at), grant.write]));
        json!({
            "engine": engine.to_string(),
            "profile": profile.to_string(),
            "preload": [preload, preload_defaults],
            "ok_path": Value::from_iter(ok_path.iter().map(|entry| text(entry.written()))),
            "modules": modules,
            "ok_builtin_modules": ok_builtin_modules.listed(),
            "ok_posix_names": ok_posix_names.listed(),
            "ok_sys_names": ok_sys_names.listed(),
            "ok_modules": ok_modules.listed(),
            "nok_builtin_names": nok_builtin_names,
            "ok_file_types": Value::from_iter(ok_file_types.names()),
            "ok_programs": Value::from_iter(ok_programs.iter().map(|entry| text(&entry.written))),
            "ok_hosts": self.ok_hosts(),
            "files": Value::from_iter(files),
            "env": Vec::from_iter(env.keys()),
            "limits": Map::from_iter(limits),
            "restricted": restricted,
        })
    }
}

//! What each profile allows when nothing else is said.

use std::collections::{BTreeMap, BTreeSet};

use super::{Engine, FileTypes, Limits, Names, PathEntry, Policy, PolicyBuilder, Profile};

/// The manual's list. `imageop`, `parser` and `regex` have left Python.
const CLASSIC_BUILTIN_MODULES: &[&str] = &[
    "_md5",      // was md5
    "_operator", // was operator
    "_sha1",     // was sha
    "_sre",
    "_string", // was strop
    "_struct", // was struct
    "array",
    "audioop",
    "binascii",
    "cmath",
    "errno",
    "marshal",
    "math",
    "select",
    "time",
];

const CLASSIC_POSIX_NAMES: &[&str] = &[
    "error", "fstat", "getcwd", "getegid", "geteuid", "getgid", "getpid", "getppid", "getuid", "listdir",
    "lstat", "readlink", "stat", "times", "uname",
];

/// `maxsize` was `maxint`.
const CLASSIC_SYS_NAMES: &[&str] = &["copyright", "exit", "maxsize", "platform", "ps1", "ps2", "version"];

const CLASSIC_NOK_BUILTIN_NAMES: &[&str] = &["__import__", "open", "reload"];

impl Profile {
    pub(super) fn policy(self) -> Policy {
        let standard = Policy {
            engine: Engine::default(),
            profile: self,
            python: None,
            worker: None,
            main: None,
            preload: Vec::new(),
            preload_defaults: true,
            templates: None,
            ok_path: vec![PathEntry::SitePackages],
            modules: BTreeMap::new(),
            ok_builtin_modules: Names::All,
            ok_posix_names: Names::All,
            ok_sys_names: Names::All,
            ok_modules: Names::All,
            nok_builtin_names: BTreeSet::new(),
            ok_file_types: FileTypes { source: true, compiled: false, extension: true },
            ok_programs: Vec::new(),
            ok_hosts: Vec::new(),
            grants: Vec::new(),
            env: BTreeMap::new(),
            limits: Limits::default(),
            restricted: false,
            audit: None,
            said: Box::new(PolicyBuilder::default().profile(self)),
        };
        match self {
            Self::Standard => standard,
            Self::Classic => Policy {
                ok_path: Vec::new(),
                ok_builtin_modules: Names::Only(set(CLASSIC_BUILTIN_MODULES)),
                ok_posix_names: Names::Only(set(CLASSIC_POSIX_NAMES)),
                ok_sys_names: Names::Only(set(CLASSIC_SYS_NAMES)),
                nok_builtin_names: set(CLASSIC_NOK_BUILTIN_NAMES),
                ..standard
            },
        }
    }
}

fn set(names: &[&str]) -> BTreeSet<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

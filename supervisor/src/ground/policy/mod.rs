//! What a cell may do: the policy, and the ways of stating one.

mod builder;
mod choices;
mod conditions;
mod describe;
mod error;
mod file;
mod grant;
pub(crate) mod hosts;
mod keys;
mod limits;
mod lists;
mod narrow;
mod paths;
mod profiles;
pub(crate) mod programs;
mod setting;
#[cfg(test)]
mod tests;
mod units;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

pub use builder::PolicyBuilder;
pub use choices::{Engine, Profile};
pub use error::PolicyError;
pub use grant::Grant;
use hosts::HostEntry;
pub use limits::{Limit, Limits};
pub(crate) use lists::{FileTypes, Names};
pub(crate) use paths::{PathEntry, normalised};
use programs::ProgramEntry;

/// What a cell may import, call, open and spend. Every value in it has been checked.
///
/// ```
/// use padded_cell::Policy;
///
/// let policy = Policy::from_toml("[limits]\ncpu = '2s'")?;
/// assert_eq!(policy.limits().cpu.as_secs(), 2);
/// # Ok::<(), padded_cell::PolicyError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Policy {
    pub(crate) engine: Engine,
    pub(crate) profile: Profile,
    /// Absolute, or a bare name to look for on `PATH`. Symlinks stay: a virtual environment's is one.
    pub(crate) python: Option<PathBuf>,
    pub(crate) worker: Option<PathBuf>,
    pub(crate) main: Option<PathBuf>,
    pub(crate) preload: Vec<String>,
    /// Whether the engine's own choice of modules is preloaded too.
    pub(crate) preload_defaults: bool,
    /// `None` leaves it to the number of cores.
    pub(crate) templates: Option<usize>,
    pub(crate) ok_path: Vec<PathEntry>,
    /// In-memory modules: dotted name to source.
    pub(crate) modules: BTreeMap<String, String>,
    pub(crate) ok_builtin_modules: Names,
    pub(crate) ok_posix_names: Names,
    pub(crate) ok_sys_names: Names,
    pub(crate) ok_modules: Names,
    pub(crate) nok_builtin_names: BTreeSet<String>,
    pub(crate) ok_file_types: FileTypes,
    pub(crate) ok_programs: Vec<ProgramEntry>,
    pub(crate) ok_hosts: Vec<HostEntry>,
    pub(crate) grants: Vec<Grant>,
    pub(crate) env: BTreeMap<String, String>,
    pub(crate) limits: Limits,
    pub(crate) restricted: bool,
    pub(crate) audit: Option<PathBuf>,
    said: Box<PolicyBuilder>,
}

impl Default for Policy {
    fn default() -> Self {
        Profile::Standard.policy()
    }
}

impl Policy {
    /// Reads a `rexec.toml`. Relative paths in it start from its folder.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, PolicyError> {
        Self::builder().file(path)?.build()
    }

    /// Reads the text of a `rexec.toml`. Relative paths in it start from the current folder.
    pub fn from_toml(text: &str) -> Result<Self, PolicyError> {
        Self::builder().toml(text)?.build()
    }

    /// A builder that starts from the default policy.
    pub fn builder() -> PolicyBuilder {
        PolicyBuilder::default()
    }

    /// A builder that holds what was said to make this policy. What was left to the profile still is.
    pub fn to_builder(&self) -> PolicyBuilder {
        (*self.said).clone()
    }

    /// The interpreter that cells run.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// The profile that the lists start from.
    pub fn profile(&self) -> Profile {
        self.profile
    }

    /// What a cell may spend.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The variables of `[env]`.
    pub fn env(&self) -> &BTreeMap<String, String> {
        &self.env
    }

    /// The script that runs when the command names none.
    pub fn main(&self) -> Option<&Path> {
        self.main.as_deref()
    }

    /// Whether code is held to the restricted language.
    pub fn restricted(&self) -> bool {
        self.restricted
    }

    /// The name of a shell that is on `ok_programs`, if there is one: `bash`, or else `sh`.
    pub fn shell(&self) -> Option<&str> {
        programs::shell(&self.ok_programs)
    }

    /// Whether `ok_programs` has any entry.
    pub fn lists_programs(&self) -> bool {
        !self.ok_programs.is_empty()
    }

    /// The entries of `ok_hosts`, with names in ASCII and lower case.
    pub fn ok_hosts(&self) -> Vec<String> {
        self.ok_hosts.iter().map(HostEntry::to_string).collect()
    }

    pub(crate) fn lists_hosts(&self) -> bool {
        !self.ok_hosts.is_empty()
    }

    pub(crate) fn lists_engine(&self) -> bool {
        self.ok_programs.iter().any(|entry| entry.found == programs::Found::Engine)
    }
}

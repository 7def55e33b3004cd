//! A template as the host holds it.

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::Cell;
use crate::ground::error::Error;
use crate::ground::policy::Policy;
use crate::ground::scratch;
use crate::ground::threads::lock;
use crate::template::Team;

/// Makes cells under one policy, each in about the time of a `fork`. Clones share its processes.
///
/// It never runs users' code. If it is killed, the next cell comes from a new one. When one process cannot keep up,
/// it starts more, up to the policy's `templates`. All have the same hash seed, which is random unless `[env]` has
/// `PYTHONHASHSEED`.
#[derive(Clone)]
pub struct Template(Arc<Shared>);

struct Shared {
    policy: Policy,
    team: Mutex<Team>,
}

impl Template {
    pub fn new(policy: Policy) -> Result<Self, Error> {
        let team = Mutex::new(Team::start(&policy)?);
        Ok(Self(Arc::new(Shared { policy, team })))
    }

    /// Makes `~/.cache/padded-cell`, or that folder in `XDG_CACHE_HOME`, where templates keep the cells' runtime.
    pub fn cache_folder() -> io::Result<PathBuf> {
        scratch::cache_folder()
    }

    pub fn policy(&self) -> &Policy {
        &self.0.policy
    }

    /// The version of Python that the engine reports, such as `3.13.0`.
    pub fn python_version(&self) -> String {
        lock(&self.0.team).first().terms.layout.facts.version.clone()
    }

    /// All that the policy and the engine contribute to a program's result, apart from the values in `[env]` and the
    /// content of files. Its form is only for comparing.
    pub fn conditions(&self) -> serde_json::Value {
        let terms = lock(&self.0.team).first().terms.clone();
        let packages = terms.layout.facts.site_packages.iter().map(|folder| folder.to_string_lossy());
        serde_json::json!([self.0.policy.conditions(), terms.layout.facts.version, Vec::from_iter(packages)])
    }

    /// The version of Landlock's interface that confines the cells.
    pub fn landlock_abi(&self) -> i32 {
        lock(&self.0.team).first().landlock_abi
    }

    /// If imports have taken most of its cells' time so far, a sentence with the `preload` that would mend it.
    pub fn preload_advice(&self) -> Option<String> {
        let times = lock(&self.0.team).first().terms.import_times.clone();
        times.advice(&self.0.policy)
    }

    pub fn cell(&self) -> Result<Cell, Error> {
        let process = lock(&self.0.team).next();
        match Cell::from_template(&process) {
            Err(_) if process.has_ended() => {
                let process = lock(&self.0.team).replace(&process)?;
                Cell::from_template(&process)
            }
            made => made,
        }
    }
}

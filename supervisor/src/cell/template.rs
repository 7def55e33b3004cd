//! A template as the host holds it.

use std::sync::{Arc, Mutex};

use super::Cell;
use crate::ground::error::Error;
use crate::ground::policy::Policy;
use crate::ground::threads::lock;
use crate::template::{Preload, TemplateProcess, start};

/// Makes cells under one policy, each in about the time of a `fork`. Clones share the process.
///
/// It never runs users' code. If it is killed, the next cell comes from a new one.
#[derive(Clone)]
pub struct Template(Arc<Shared>);

struct Shared {
    policy: Policy,
    process: Mutex<Arc<TemplateProcess>>,
}

impl Template {
    pub fn new(policy: Policy) -> Result<Self, Error> {
        let process = Mutex::new(start(&policy, Preload::ForMany)?);
        Ok(Self(Arc::new(Shared { policy, process })))
    }

    pub fn policy(&self) -> &Policy {
        &self.0.policy
    }

    /// The version of Python that the engine reports, such as `3.13.0`.
    pub fn python_version(&self) -> String {
        lock(&self.0.process).terms.layout.facts.version.clone()
    }

    /// The version of Landlock's interface that confines the cells.
    pub fn landlock_abi(&self) -> i32 {
        lock(&self.0.process).landlock_abi
    }

    pub fn cell(&self) -> Result<Cell, Error> {
        let process = lock(&self.0.process).clone();
        match Cell::from_template(&process) {
            Err(_) if process.has_ended() => Cell::from_template(&self.replace(&process)?),
            made => made,
        }
    }

    fn replace(&self, ended: &Arc<TemplateProcess>) -> Result<Arc<TemplateProcess>, Error> {
        let mut current = lock(&self.0.process);
        if Arc::ptr_eq(&current, ended) {
            *current = start(&self.0.policy, Preload::ForMany)?;
        }
        Ok(current.clone())
    }
}

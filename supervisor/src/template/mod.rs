//! The warm, confined process that cells are forked from.

mod origin;
mod start;

use std::sync::{Arc, Mutex};

pub(crate) use origin::{Newborn, Origin, Remains};
pub(crate) use start::{Preload, configuration, set_resource_limits};

use crate::{Cell, Error, Policy, lock};

/// Makes cells under one policy, each in about the time of a `fork`. Clones share the process.
///
/// It never runs users' code. If it is killed, the next cell comes from a new one.
#[derive(Clone)]
pub struct Template(Arc<Shared>);

struct Shared {
    policy: Policy,
    origin: Mutex<Arc<Origin>>,
}

impl Template {
    pub fn new(policy: Policy) -> Result<Self, Error> {
        let origin = Mutex::new(start::start(&policy, Preload::ForMany)?);
        Ok(Self(Arc::new(Shared { policy, origin })))
    }

    pub fn policy(&self) -> &Policy {
        &self.0.policy
    }

    /// The version of Python that the engine reports, such as `3.13.0`.
    pub fn python_version(&self) -> String {
        lock(&self.0.origin).terms.layout.facts.version.clone()
    }

    /// The version of Landlock's interface that confines the cells.
    pub fn landlock_abi(&self) -> i32 {
        lock(&self.0.origin).landlock_abi
    }

    pub fn cell(&self) -> Result<Cell, Error> {
        let origin = lock(&self.0.origin).clone();
        origin
            .cell()
            .or_else(|error| if origin.has_ended() { self.replace(&origin)?.cell() } else { Err(error) })
    }

    fn replace(&self, ended: &Arc<Origin>) -> Result<Arc<Origin>, Error> {
        let mut current = lock(&self.0.origin);
        if Arc::ptr_eq(&current, ended) {
            *current = start::start(&self.0.policy, Preload::ForMany)?;
        }
        Ok(current.clone())
    }
}

/// A cell from a template that will make no other.
pub(crate) fn single_cell(policy: &Policy) -> Result<Cell, Error> {
    start::start(policy, Preload::ForOne)?.cell()
}

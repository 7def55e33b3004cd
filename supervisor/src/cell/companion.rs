//! Cells that are made for the sake of another, and that end if the host stops that one.

use std::sync::Arc;

use padded_cell_hooks::Kind;

use super::Cell;
use crate::ground::error::Error;
use crate::template::configuration;
use crate::tenant::{Fate, Terms};

impl Cell {
    /// A new cell with this one's `/tmp`, hooks and present limits. It finds no module in that folder.
    pub(crate) fn companion(&self) -> Result<Self, Error> {
        // The two must have one layout, and each of a pool's templates has its own.
        let fits = |cell: &Self| Arc::ptr_eq(&cell.template, &self.template);
        let (ready, lease) = self.lease.as_ref().map(|lease| lease.for_companion(&fits)).unzip();
        let cell = ready.flatten().map_or_else(|| self.sibling(self.tenant.terms.clone()), Ok)?;
        let mut cell = self.lead(cell)?;
        cell.lease = lease;
        cell.tenant.inherit_callbacks(&self.tenant);
        cell.tenant.private.borrow_home(&self.tenant.private);
        if cell.tenant.has_hooks() {
            cell.tell(Kind::Configure, &configuration(&cell.tenant.terms, true))?;
        }
        Ok(cell)
    }

    /// A new cell with this one's present limits, which can write to no grant and reach no host.
    ///
    /// `None` if this one has hooks. They would pass on what the new cell asks, and without them it could do more.
    pub(crate) fn sealed_companion(&self) -> Result<Option<Self>, Error> {
        if self.tenant.has_hooks() {
            return Ok(None);
        }
        let open = &self.tenant.terms;
        let mut terms = Terms::new(open.policy.sealed(), open.layout.sealed(), open.audit.clone());
        terms.inherited_memory = open.inherited_memory.clone();
        self.lead(self.sibling(Arc::new(terms))?).map(Some)
    }

    fn sibling(&self, terms: Arc<Terms>) -> Result<Self, Error> {
        Self::from_process(&self.template.spawn()?, terms, self.policy().limits, |_| Ok(()))
    }

    fn lead(&self, mut cell: Self) -> Result<Self, Error> {
        cell.lower_limits(self.limits())?;
        let (original, stopper) = (Arc::downgrade(&self.tenant), cell.stopper());
        cell.on_wait(move || {
            if original.upgrade().is_none_or(|tenant| matches!(tenant.fate(), Some(Fate::Stopped))) {
                stopper.kill();
            }
        });
        Ok(cell)
    }
}

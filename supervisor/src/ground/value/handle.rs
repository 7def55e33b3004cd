//! Objects that stay in a cell, and the host's objects that a cell has on loan.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use super::{Bastion, ValueError};
use crate::ground::threads::lock;

/// A cell that keeps every bastion it is given cannot grow the host past this many.
const MAX_LOANS: usize = 100_000;

/// An object in a cell, which lives until the last clone of its handle is dropped.
#[derive(Clone)]
pub struct Handle(Arc<Held>);

struct Held {
    id: u64,
    type_name: String,
    repr: String,
    traits: (i64, u16),
    cell: Weak<Mutex<Tables>>,
}

impl Handle {
    pub fn type_name(&self) -> &str {
        &self.0.type_name
    }

    /// The object's `repr` when it crossed, cut short if it was long.
    pub fn repr(&self) -> &str {
        &self.0.repr
    }

    /// For the Python package: the object's hash, and a bit for each special method that it has.
    #[doc(hidden)]
    pub fn traits(&self) -> (i64, u16) {
        self.0.traits
    }
}

impl PartialEq for Handle {
    fn eq(&self, other: &Self) -> bool {
        self.0.id == other.0.id && self.0.cell.ptr_eq(&other.0.cell)
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Handle").field(&self.0.repr).finish()
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        if let Some(tables) = self.cell.upgrade() {
            let released = &mut lock(&tables).released;
            // Past the bound the cell merely keeps an object that nobody will ask for.
            if released.len() < MAX_LOANS {
                released.push(self.id);
            }
        }
    }
}

#[derive(Default)]
struct Tables {
    lent: Lent,
    last_loan: u64,
    released: Vec<u64>,
}

/// The bastions that a cell holds at one moment.
#[derive(Clone, Default)]
pub(crate) struct Lent {
    bastions: HashMap<u64, Bastion>,
    weight: usize,
}

/// How many loans a bastion counts as. A cell chooses the labels of a stand-in, which can be long.
fn weight(bastion: &Bastion) -> usize {
    1 + bastion.stands_for().map_or(0, |handle| (handle.type_name().len() + handle.repr().len()) / 128)
}

/// One cell's ids. They mean nothing in any other cell.
#[derive(Default)]
pub(crate) struct Loans(Arc<Mutex<Tables>>);

impl Loans {
    /// Handles that the host has dropped since the last time.
    pub fn take_released(&self) -> Vec<u64> {
        std::mem::take(&mut lock(&self.0).released)
    }

    /// An id that no bastion will have.
    pub fn reserve(&self) -> u64 {
        let mut tables = lock(&self.0);
        tables.last_loan += 1;
        tables.last_loan
    }

    pub fn holds(&self, handle: &Handle) -> bool {
        handle.0.cell.as_ptr() == Arc::as_ptr(&self.0)
    }

    pub fn take_back(&self, id: u64) {
        // Dropped outside the lock, because a bastion may hold handles.
        let mut tables = lock(&self.0);
        let bastion = tables.lent.bastions.remove(&id);
        tables.lent.weight -= bastion.as_ref().map_or(0, weight);
        drop(tables);
    }

    pub fn take_all_back(&self) {
        self.restore(Lent::default());
    }

    pub fn lent(&self) -> Lent {
        lock(&self.0).lent.clone()
    }

    pub fn restore(&self, lent: Lent) {
        let replaced = std::mem::replace(&mut lock(&self.0).lent, lent);
        drop(replaced);
    }

    /// The same tables, for a spare: handles stay valid in a recovered cell.
    pub fn share(&self) -> Self {
        Self(self.0.clone())
    }

    /// A forked cell holds the same bastions under the same ids.
    pub fn copy_from(&self, original: &Self) {
        let (original, mut copy) = (lock(&original.0), lock(&self.0));
        (copy.lent, copy.last_loan) = (original.lent.clone(), original.last_loan);
    }

    pub(super) fn handle_id(&self, handle: &Handle) -> Result<u64, ValueError> {
        if self.holds(handle) {
            Ok(handle.0.id)
        } else {
            Err(ValueError::new("a handle is valid only in the cell that it came from"))
        }
    }

    pub(super) fn handle(&self, id: u64, type_name: String, repr: String, traits: (i64, u16)) -> Handle {
        Handle(Arc::new(Held { id, type_name, repr, traits, cell: Arc::downgrade(&self.0) }))
    }

    /// The id of a new loan, and whether the bastion is a function.
    pub fn lend(&self, bastion: &Bastion) -> Result<(u64, bool), ValueError> {
        let mut tables = lock(&self.0);
        if tables.lent.weight >= MAX_LOANS {
            return Err(ValueError::new(format_args!("a cell can hold at most {MAX_LOANS} bastions")));
        }
        tables.lent.weight += weight(bastion);
        tables.last_loan += 1;
        let id = tables.last_loan;
        tables.lent.bastions.insert(id, bastion.clone());
        Ok((id, bastion.is_function()))
    }

    pub fn bastion(&self, id: u64) -> Option<Bastion> {
        lock(&self.0).lent.bastions.get(&id).cloned()
    }
}

//! A cell's subcells, which spend its budgets and end with it.

use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use nix::unistd::Pid;

use super::{Fate, Link, Tenant};
use crate::ground::threads::lock;
use crate::reach::tree::Spent;

#[derive(Default)]
pub(super) struct Family {
    link: OnceLock<Link>,
    subcells: Mutex<Subcells>,
}

#[derive(Default)]
struct Subcells {
    living: Vec<Weak<Tenant>>,
    departed_cpu: Duration,
    has_had_any: bool,
}

impl Subcells {
    fn iter(&self) -> impl Iterator<Item = Arc<Tenant>> {
        self.living.iter().filter_map(Weak::upgrade)
    }
}

impl Tenant {
    /// `None` for a cell of the host's.
    pub fn link(&self) -> Option<&Link> {
        self.family.link.get()
    }

    /// This cell, its parent, and so on up to the host's.
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |tenant| Some(&*tenant.link()?.parent))
    }

    pub(super) fn root(&self) -> &Self {
        self.lineage().last().unwrap_or(self)
    }

    pub fn set_link(&self, link: Link) {
        let _ = self.family.link.set(link);
    }

    pub fn adopt(&self, subcell: &Arc<Self>) {
        let mut subcells = lock(&self.family.subcells);
        subcells.living.push(Arc::downgrade(subcell));
        subcells.has_had_any = true;
        drop(subcells);
        if self.fate().is_some() {
            subcell.end(Fate::Stopped);
        }
    }

    /// Leaves what a dead subcell has spent on its parent's books.
    pub fn leave_family(&self) {
        let Some(link) = self.link() else { return };
        link.close();
        let mut subcells = lock(&link.parent.family.subcells);
        subcells.departed_cpu += self.cpu();
        subcells.living.retain(|other| !std::ptr::eq(other.as_ptr(), self));
        drop(subcells);
        // Its `/tmp` goes with it, but the ledger cannot tell that from what it left on the host.
        if self.terms.policy.grants.iter().any(|grant| grant.write) || self.has_hooks() {
            let spent = self.private.ledger().spent();
            link.parent.private.ledger().take_over(spent);
        }
    }

    pub(super) fn end_subcells(&self) {
        lock(&self.family.subcells).iter().for_each(|subcell| subcell.end(Fate::Stopped));
    }

    pub(super) fn is_orphan(&self) -> bool {
        self.link().is_some_and(|link| link.parent.process.ends_within(Duration::ZERO))
    }

    pub(super) fn has_had_subcells(&self) -> bool {
        lock(&self.family.subcells).has_had_any
    }

    /// All the cells beneath this one.
    pub(super) fn descendants(&self) -> Vec<Arc<Self>> {
        let subcells: Vec<Arc<Self>> = lock(&self.family.subcells).iter().collect();
        subcells.into_iter().flat_map(|subcell| subcell.descendants().into_iter().chain([subcell])).collect()
    }

    /// The sum of a measure over all the cells beneath this one.
    fn beneath<T: std::iter::Sum>(&self, measure: &impl Fn(&Self) -> T) -> T {
        self.descendants().iter().map(|subcell| measure(subcell)).sum()
    }

    pub fn count_subcells(&self) -> usize {
        self.beneath(&|_| 1)
    }

    /// Since the cell was made, with that of its subcells.
    pub(super) fn cpu(&self) -> Duration {
        let own = lock(&self.census).cpu();
        own + self.cpu_of_subcells()
    }

    pub(super) fn cpu_of_subcells(&self) -> Duration {
        let subcells = lock(&self.family.subcells);
        subcells.departed_cpu + subcells.iter().map(|subcell| subcell.cpu()).sum::<Duration>()
    }

    /// Unless it `is_exact`, it may be too high.
    pub(super) fn memory_of_subcells(&self, is_exact: bool) -> u64 {
        self.beneath(&|subcell| {
            let used = subcell.memory_used(if is_exact { 0 } else { subcell.memory_limit() });
            used.saturating_sub(*subcell.terms.inherited_memory.get().unwrap_or(&0))
        })
    }

    pub(super) fn disk_of_subcells(&self) -> Spent {
        self.beneath(&|subcell| subcell.private.ledger().spent())
    }

    /// Whether every cell up to the host's has room for one more. A subcell's first is paid for by `subcells`.
    pub(super) fn has_room_for_task(&self, is_process: bool, asking: Pid) -> bool {
        let count = |tenant: &Self| match is_process {
            true => lock(&tenant.census).processes(Some(asking)),
            false => lock(&tenant.census).threads(asking),
        };
        self.lineage().all(|tenant| {
            let most = if is_process { tenant.limits().processes } else { tenant.limits().threads };
            count(tenant) + tenant.beneath(&|subcell| count(subcell).saturating_sub(1)) < most as usize
        })
    }

    /// Counts the supervisor's own CPU time against a cell and those above it.
    pub fn charge(&self, cpu: Duration) {
        self.lineage().for_each(|tenant| lock(&tenant.meter).charged += cpu);
    }
}

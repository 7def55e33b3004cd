//! A cell's subcells, which spend its budgets and end with it.

use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use nix::unistd::Pid;

use super::{Fate, Link, Tenant};
use crate::lock;
use crate::tree::Spent;

#[derive(Default)]
pub(super) struct Family {
    link: OnceLock<Link>,
    /// Locked before anything of a subcell's is, never after.
    subcells: Mutex<Subcells>,
}

#[derive(Default)]
struct Subcells {
    living: Vec<Weak<Tenant>>,
    departed_cpu: Duration,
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

    pub fn root(&self) -> &Self {
        self.lineage().last().unwrap_or(self)
    }

    pub fn set_link(&self, link: Link) {
        let _ = self.family.link.set(link);
    }

    pub fn adopt(&self, subcell: &Arc<Self>) {
        lock(&self.family.subcells).living.push(Arc::downgrade(subcell));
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
        // Its `/tmp` goes with it, but the ledger cannot tell that from what it left on the host.
        if self.terms.policy.grants.iter().any(|grant| grant.write) || lock(&self.root().hooks).is_some() {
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

    /// The sum of a measure over all the cells beneath this one.
    fn beneath<T: std::iter::Sum>(&self, measure: &impl Fn(&Self) -> T) -> T {
        let subcells = lock(&self.family.subcells);
        subcells.iter().flat_map(|subcell| [measure(&subcell), subcell.beneath(measure)]).sum()
    }

    pub fn count_subcells(&self) -> usize {
        self.beneath(&|_| 1)
    }

    /// Since the cell was made, with that of its subcells.
    pub(super) fn cpu(&self) -> Duration {
        let own = self.census().cpu();
        own + self.cpu_of_subcells()
    }

    pub(super) fn cpu_of_subcells(&self) -> Duration {
        let subcells = lock(&self.family.subcells);
        subcells.departed_cpu + subcells.iter().map(|subcell| subcell.cpu()).sum::<Duration>()
    }

    pub(super) fn memory_of_subcells(&self) -> u64 {
        self.beneath(&|subcell| {
            let (limit, inherited) = (subcell.memory_limit(), subcell.terms.inherited_memory.get());
            subcell.census().memory(limit).saturating_sub(*inherited.unwrap_or(&0))
        })
    }

    pub(super) fn disk_of_subcells(&self) -> Spent {
        self.beneath(&|subcell| subcell.private.ledger().spent())
    }

    /// Whether every cell up to the host's has room for one more. A subcell's first is paid for by `subcells`.
    pub fn has_room_for_task(&self, is_process: bool, asking: Pid) -> bool {
        let count = |tenant: &Self| match is_process {
            true => tenant.census().processes(Some(asking)),
            false => tenant.census().threads(asking),
        };
        self.lineage().all(|tenant| {
            let most = if is_process { tenant.limits().processes } else { tenant.limits().threads };
            count(tenant) + tenant.beneath(&|subcell| count(subcell).saturating_sub(1)) < most as usize
        })
    }

    /// Counts the supervisor's own CPU time against a cell and those above it.
    pub fn charge(&self, cpu: Duration) {
        self.lineage().for_each(|tenant| tenant.meter().charged += cpu);
    }
}

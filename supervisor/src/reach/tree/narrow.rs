//! A subcell's tree, cut from its parent's. No host path is looked up again: a cell may have changed it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layout::is_support;
use super::mount::open_root;
use super::skeleton::bridge;
use super::{HOME, Layout, Mount, Role};
use crate::ground::policy::{PathEntry, Policy, Profile};

impl Layout {
    /// `policy` is narrowed from `parent`, which this layout serves.
    pub fn narrowed(&self, parent: &Policy, policy: &Policy) -> io::Result<Self> {
        let is_standard = policy.profile == Profile::Standard;
        let (mut kept, mut dropped) = (Vec::new(), Vec::new());
        for mount in &self.mounts {
            let grant = policy.grants.iter().find(|grant| grant.at == mount.at);
            let role = match mount.role {
                Role::Grant if grant.is_none() => None,
                Role::Modules | Role::SitePackages if !is_on_path(mount, policy) => {
                    grant.map(|_| Role::Grant)
                }
                Role::Program => {
                    self.programs.narrowed_role(&mount.at, policy).or(grant.map(|_| Role::Grant))
                }
                // A grant above a system folder had opened up the whole of it.
                Role::Support if !is_support(&mount.at, &self.facts) && lost_grant(mount, parent, policy) => {
                    Some(Role::SharedObjects)
                }
                role => Some(role),
            };
            let write = match role {
                Some(Role::Private(_)) => is_standard,
                _ => grant.is_some_and(|grant| grant.write),
            };
            match role {
                Some(role) if (role, write) == (mount.role, mount.write) => kept.push(mount.clone()),
                Some(role) => kept.push(Arc::new(mount.with_access(role, write && mount.write))),
                None => dropped.push(mount.at.as_path()),
            }
        }
        let masks = dropped.iter().filter_map(|at| self.mask(at, &kept).transpose());
        let mut mounts: Vec<Arc<Mount>> = masks.map(|mask| mask.map(Arc::new)).collect::<io::Result<_>>()?;
        mounts.extend(kept);
        mounts.sort_by_key(|mount| std::cmp::Reverse(mount.at.as_os_str().len()));
        let is_searched = |at: &&PathBuf| match mounts.iter().find(|mount| mount.at == **at) {
            _ if *at == Path::new(HOME) => is_standard,
            mount => mount.is_some_and(|mount| mount.is_library()),
        };
        let search = self.search.iter().filter(is_searched).cloned().collect();
        Ok(self.with_mounts(mounts, search))
    }

    /// The same tree, in which nothing but a cell's own folders can change, and no server is asked for a module.
    pub fn sealed(&self) -> Self {
        let seal = |mount: &Arc<Mount>| match mount.role {
            Role::Private(_) => mount.clone(),
            role => Arc::new(mount.with_access(role, false)),
        };
        self.with_mounts(self.mounts.iter().map(seal).collect(), self.search.clone())
    }

    fn with_mounts(&self, mounts: Vec<Arc<Mount>>, search: Vec<PathBuf>) -> Self {
        Self {
            search,
            mounts,
            facts: self.facts.clone(),
            programs: self.programs.clone(),
            scratch: self.scratch.clone(),
            skeleton: self.skeleton.clone(),
            bridge: self.bridge.clone(),
            archives: self.archives.clone(),
        }
    }

    /// What stands in the place of a mount, so that taking it away uncovers nothing.
    fn mask(&self, at: &Path, kept: &[Arc<Mount>]) -> io::Result<Option<Mount>> {
        if kept.iter().any(|mount| mount.at.starts_with(at)) {
            return bridge(at, &self.skeleton.path).map(Some);
        }
        let above = kept.iter().find(|mount| at.starts_with(&mount.at));
        if above.is_some_and(|mount| matches!(mount.role, Role::Private(_))) {
            return Ok(None);
        }
        // A file that is never made, so that nothing exists at or beneath the place.
        let (host, root) = (self.scratch.new_name(), Arc::new(open_root(self.scratch.path())?));
        Ok(Some(Mount { host, root, is_file: true, ..bridge(at, &self.skeleton.path)? }))
    }
}

fn is_on_path(mount: &Mount, policy: &Policy) -> bool {
    policy.ok_path.iter().any(|entry| match entry {
        PathEntry::SitePackages => mount.role == Role::SitePackages,
        PathEntry::Folder(path) if path == Path::new(HOME) => mount.host == *path,
        PathEntry::Folder(path) | PathEntry::Zip(path) => *path == mount.at,
        PathEntry::Url(url) => mount.remote.as_ref().is_some_and(|remote| remote.folder == *url),
    })
}

fn lost_grant(mount: &Mount, parent: &Policy, policy: &Policy) -> bool {
    let mut above = parent.grants.iter().filter(|grant| mount.at.starts_with(&grant.at));
    above.any(|held| policy.grants.iter().all(|grant| grant.at != held.at))
}

impl Mount {
    fn with_access(&self, role: Role, write: bool) -> Self {
        let (at, host, root) = (self.at.clone(), self.host.clone(), self.root.clone());
        // A grant follows no link for the cell.
        let trusts_links = self.trusts_links && role != Role::Grant;
        Self { at, host, role, write, root, trusts_links, remote: None, ..*self }
    }
}

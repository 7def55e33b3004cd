//! The empty folders and files that stand for mounts, so that the folders above them can be listed.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::layout::beneath;
use super::{Mount, Role};
use crate::ground::threads::lock;

/// All of a template's cells share it, so no writable mount may lead into it.
#[derive(Debug, Default)]
pub(crate) struct Skeleton {
    pub path: PathBuf,
    /// Made on first use: few programs look, and making and removing them is a sixth of a cold start.
    unmade: Mutex<Vec<Placeholder>>,
}

#[derive(Debug)]
pub(super) struct Placeholder {
    pub at: PathBuf,
    pub is_file: bool,
}

impl Skeleton {
    pub(super) fn new(path: PathBuf, mounts: &[Mount]) -> Self {
        let unmade = mounts.iter().map(|mount| Placeholder { at: mount.at.clone(), is_file: mount.is_file });
        Self { path, unmade: Mutex::new(unmade.collect()) }
    }

    pub(super) fn fill(&self) -> io::Result<()> {
        let mut unmade = lock(&self.unmade);
        unmade.iter().try_for_each(|placeholder| placeholder.make(&self.path))?;
        unmade.clear();
        Ok(())
    }
}

impl Placeholder {
    pub fn make(&self, root: &Path) -> io::Result<()> {
        let path = beneath(root, &self.at);
        match path.parent() {
            Some(parent) if self.is_file => fs::create_dir_all(parent).and_then(|()| fs::write(&path, "")),
            _ => fs::create_dir_all(path),
        }
    }
}

/// A mount that shows the skeleton at a place, in front of whatever else is there.
pub(super) fn bridge(at: &Path, skeleton: &Path) -> io::Result<Mount> {
    Ok(Mount { host: beneath(skeleton, at), ..Mount::new(at, skeleton, Role::Bridge)? })
}

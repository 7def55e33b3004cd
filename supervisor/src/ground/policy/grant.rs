//! Host files and folders that appear in a cell's tree.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use super::error::{PolicyError, Said, quoted};
use super::paths;

/// A host folder, or a single file, that cells may use: one `[[files]]` table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    /// In a policy, canonical.
    pub(crate) path: PathBuf,
    /// In a policy, absolute and normalised. Before that, empty stands for the default.
    pub(crate) at: PathBuf,
    pub(crate) write: bool,
}

impl Grant {
    /// Lets cells read `path` and everything beneath it.
    pub fn read(path: impl AsRef<Path>) -> Self {
        Self { path: paths::anchored(Path::new(""), path.as_ref()), at: PathBuf::new(), write: false }
    }

    /// Lets cells read, change, create and remove everything beneath `path`.
    pub fn write(path: impl AsRef<Path>) -> Self {
        Self { write: true, ..Self::read(path) }
    }

    /// The absolute path at which cells see it. The default is its path on the host.
    #[must_use]
    pub fn at(self, path: impl AsRef<Path>) -> Self {
        Self { at: path.as_ref().to_owned(), ..self }
    }

    /// The grant as a policy holds it, and whether it is a folder.
    fn resolve(&self) -> Result<(Self, bool), String> {
        let (path, metadata) = paths::canonical(&self.path)?;
        if !metadata.is_dir() && !metadata.is_file() {
            return Err(format!("{} is neither a folder nor a regular file", quoted(&self.path)));
        }
        let at = if !self.at.as_os_str().is_empty() {
            place(&self.at)?
        } else if self.path.components().any(|part| part == Component::ParentDir) {
            // After a symlink, only the file system knows where `..` leads.
            path.clone()
        } else {
            place(&self.path)?
        };
        // An outcome lists all that is in /tmp as the cell's own work, and cells must not share it unawares.
        if at == Path::new("/tmp") {
            return Err(
                "/tmp is each cell's private folder; set `at` to another place, such as /tmp/host".into()
            );
        }
        if at == Path::new("/") && !metadata.is_dir() {
            return Err("only a folder can be granted at /".into());
        }
        Ok((Self { path, at, write: self.write }, metadata.is_dir()))
    }
}

pub(super) fn resolve_all(said: &[Said<Grant>]) -> Result<Vec<Grant>, PolicyError> {
    let mut is_folder = BTreeMap::new();
    let mut grants = Vec::new();
    for said in said {
        let (grant, folder) = said.check(Grant::resolve)?;
        if is_folder.insert(grant.at.clone(), folder).is_some() {
            return Err(said.origin.error(format!("there are two grants at {}", quoted(&grant.at))));
        }
        grants.push(grant);
    }
    for (grant, said) in grants.iter().zip(said) {
        if let Some(file) = grant.at.ancestors().skip(1).find(|above| is_folder.get(*above) == Some(&false)) {
            let cause = format!("{} lies beneath {}, which is a file", quoted(&grant.at), quoted(file));
            return Err(said.origin.error(cause));
        }
    }
    Ok(grants)
}

/// Normalises a path in the cell's tree, without looking at any file system.
pub(super) fn place(at: &Path) -> Result<PathBuf, String> {
    if !at.is_absolute() || at.as_os_str().as_bytes().contains(&0) {
        return Err(format!("expected an absolute path such as \"/data\", found {}", quoted(at)));
    }
    Ok(paths::normalised(at))
}

//! The folders that applets come from, and the hooks that hold each applet to its own.

use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::ensure;
use padded_cell::{Hooks, OpenRequest, Opened, PathRequest, Refusal};
use url::Url;

use super::Host;
use super::relay::Pass;
use crate::lock;

/// Where a cell sees the http(s) entries of its `ok_path`.
const REMOTES_AT: &str = "/opt/ok_path";
const MAX_WATCHED: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Codebase {
    Local(PathBuf),
    Remote(Url),
}

impl Codebase {
    /// Applets of one origin share a cell. Each local folder is an origin of its own.
    pub fn is_same_origin(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Remote(one), Self::Remote(other)) => one.origin() == other.origin(),
            _ => self == other,
        }
    }

    pub fn entry(&self, pass: &Pass) -> PathBuf {
        match self {
            Self::Local(folder) => folder.clone(),
            Self::Remote(folder) => pass.entry(folder).into(),
        }
    }

    /// Where a cell sees the folder, given its position on `ok_path`.
    pub fn in_cell(&self, position: usize) -> PathBuf {
        match self {
            Self::Local(folder) => folder.clone(),
            Self::Remote(_) => Path::new(REMOTES_AT).join(position.to_string()),
        }
    }

    /// Says why the module cannot be had, in plainer words than a failed import would.
    pub fn check(&self, module: &str, host: &Host, edits: &Edits) -> anyhow::Result<()> {
        let file = format!("{module}.py");
        match self {
            Self::Local(folder) => {
                edits.watch(&folder.join(&file));
                ensure!(folder.join(&file).is_file(), "its codebase has no {file}");
            }
            Self::Remote(folder) => {
                let mut url = folder.clone();
                url.path_segments_mut().into_iter().for_each(|mut path| _ = path.pop_if_empty().push(&file));
                let is_inside = |next: &Url| next.as_str().starts_with(folder.as_str());
                let (url, answer) = host.site.fetcher().follow(url, is_inside)?;
                ensure!(
                    answer.location.is_none(),
                    "cannot fetch {url}: a redirect leads out of the codebase"
                );
                ensure!(
                    answer.status.is_success(),
                    "cannot fetch {url}: the server answered {}",
                    answer.status
                );
            }
        }
        Ok(())
    }
}

type Stamp = Option<[i64; 4]>;

fn stamp(path: &Path) -> Stamp {
    let file = path.symlink_metadata().ok()?;
    Some([file.ino().cast_signed(), file.size().cast_signed(), file.mtime(), file.mtime_nsec()])
}

/// The local files that a cell has asked for, as they were then.
#[derive(Clone, Default)]
pub struct Edits(Arc<Mutex<HashMap<PathBuf, Stamp>>>);

impl Edits {
    fn watch(&self, path: &Path) {
        let mut files = lock(&self.0);
        if files.len() < MAX_WATCHED {
            files.entry(path.to_owned()).or_insert_with(|| stamp(path));
        }
    }

    /// Whether any has changed. If so, all are forgotten.
    pub fn take(&self) -> bool {
        let mut files = lock(&self.0);
        let has_changed = files.iter().any(|(path, then)| stamp(path) != *then);
        if has_changed {
            files.clear();
        }
        has_changed
    }
}

/// The hooks of an origin's cell.
#[derive(Clone, Default)]
pub struct OwnFolder {
    /// The folder, in the cell, of the applet that was called last.
    pub current: Arc<Mutex<PathBuf>>,
    pub edits: Edits,
}

fn is_remote(path: &Path) -> bool {
    path.parent().is_some_and(|parent| parent.starts_with(REMOTES_AT))
}

impl OwnFolder {
    fn admit(&self, path: &Path) -> Result<(), Refusal> {
        if is_remote(path) && !path.starts_with(&*lock(&self.current)) {
            return Err(Refusal::new("it is in another applet's folder"));
        }
        Ok(())
    }
}

impl Hooks for OwnFolder {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        let path = request.path();
        self.admit(path)?;
        let is_own = path.starts_with(&*lock(&self.current));
        // The policy's own words would advise a grant, which applets never get.
        if is_own && request.writes() {
            return Err(Refusal::new("an applet's folder is read-only; it can write in /tmp"));
        }
        if is_own && !path.starts_with(REMOTES_AT) {
            self.edits.watch(path);
        }
        request.by_policy()
    }

    fn r_path(&self, request: &PathRequest<'_>) -> Result<(), Refusal> {
        self.admit(request.path())?;
        // The listing would have only the files that happen to have been fetched.
        if request.operation() == "listdir" && is_remote(request.path()) {
            return Err(Refusal::new("a server's folder cannot be listed"));
        }
        Ok(())
    }
}

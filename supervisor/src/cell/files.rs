//! The host's way into a cell's tree.

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::SystemTime;

use nix::errno::Errno;

use super::Cell;
use super::run::LIMIT_EXIT;
use crate::gate::files::{self, Opening};
use crate::ground::error::{Error, Refusal};
use crate::ground::outcome::{Change, Outcome, Refused, Status};
use crate::ground::policy::Limit;
use crate::ground::text::printable;
use crate::reach::tree::{Collected, HOME, flags_of_mode};
use crate::tenant::Listing;

impl Cell {
    /// Writes a file into the cell's `/tmp`, making its folders. The path is from there, or starts with `/tmp`.
    pub fn put_file(&mut self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> Result<(), Error> {
        Ok(self.tenant.tree().put_file(path.as_ref(), content.as_ref())?)
    }

    /// Makes a folder in the cell's `/tmp`, unless it is there.
    pub fn put_folder(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        Ok(self.tenant.tree().put_folder(path.as_ref())?)
    }

    /// Makes a symlink in the cell's `/tmp`. Its target is read in the cell's tree, never on the host.
    pub fn put_link(&mut self, path: impl AsRef<Path>, target: impl AsRef<Path>) -> Result<(), Error> {
        Ok(self.tenant.tree().put_link(path.as_ref(), target.as_ref())?)
    }

    /// Sets the nine permission bits of a file or folder in the cell's `/tmp`.
    pub fn set_mode(&mut self, path: impl AsRef<Path>, mode: u32) -> Result<(), Error> {
        Ok(self.tenant.tree().set_mode(path.as_ref(), mode)?)
    }

    /// Sets the time at which something in the cell's `/tmp` was last modified.
    pub fn set_modified(&mut self, path: impl AsRef<Path>, time: SystemTime) -> Result<(), Error> {
        Ok(self.tenant.tree().set_modified(path.as_ref(), time)?)
    }

    /// Reads a regular file from the cell's `/tmp`, also after the cell has ended. No symlink is followed.
    pub fn read_file(&self, path: impl AsRef<Path>) -> Result<Vec<u8>, Error> {
        Ok(self.tenant.tree().read_file(path.as_ref())?)
    }

    /// Opens a file as the cell's own `open` would, through its hooks. A relative path is from `/tmp`.
    pub fn r_open(&mut self, path: impl AsRef<Path>, mode: &str) -> Result<File, Error> {
        let flags = flags_of_mode(mode)
            .ok_or_else(|| Refusal::because(Errno::EINVAL, format!("invalid mode: {mode:?}")))?;
        let (path, asker) = (Path::new(HOME).join(path), self.tenant.pid());
        let opening =
            Opening { path: &path, flags, permissions: 0o666, mode, listing: Listing::Listed, asker };
        Ok(files::open(&self.tenant, &opening)?.into_file()?.into_host_file().map_err(Refusal::from)?)
    }
}

/// A run is not `ok` if any of its files had to stay behind.
pub(super) fn add_files(outcome: &mut Outcome, collected: Collected) {
    (outcome.files, outcome.other_changes) = (collected.files, collected.others);
    let mut left_out = outcome.other_changes.iter().filter_map(|change| match change {
        Change::LeftOut { path, why } => Some((path, why)),
        _ => None,
    });
    let Some((path, why)) = left_out.next() else { return };
    let rest = Some(left_out.count()).filter(|count| *count > 0).map(|count| format!(" and {count} more"));
    let what = format!("return {}", Path::new(HOME).join(path).display());
    outcome.refused.push(Refused { what: printable(&what) + &rest.unwrap_or_default(), why: printable(why) });
    if outcome.status == Status::Ok {
        (outcome.status, outcome.limit, outcome.exit_code) = (Status::Limit, Some(Limit::Disk), LIMIT_EXIT);
    }
}

/// The supervisor can read whatever a cell makes, so a failure is the host's.
pub(super) fn unread(refusal: Refusal) -> Error {
    let cause = io::Error::new(io::Error::from(refusal.errno).kind(), refusal);
    Error::Host { step: "read a cell's files".into(), cause }
}

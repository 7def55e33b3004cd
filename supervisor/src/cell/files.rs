//! The host's way into a cell's tree.

use std::fs::File;
use std::path::Path;

use nix::errno::Errno;

use super::Cell;
use crate::gate::files::{self, Opening};
use crate::ground::error::{Error, Refusal};
use crate::reach::tree::{HOME, flags_of_mode};
use crate::tenant::Listing;

impl Cell {
    /// Writes a file into the cell's `/tmp`, making its folders. The path is from there, or starts with `/tmp`.
    pub fn put_file(&mut self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> Result<(), Error> {
        Ok(self.tenant.tree().put_file(path.as_ref(), content.as_ref())?)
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

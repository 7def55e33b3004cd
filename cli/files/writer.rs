//! Makes one file, folder or symlink on the host, in place of nothing but another of its kind.

use std::fs::{self, Metadata, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, fchown, symlink};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::{AccessFlags, access};
use padded_cell::OutputFile;

use super::slot::Slot;

pub struct Writer {
    umask: u32,
}

impl Writer {
    pub fn new() -> Result<Self> {
        Ok(Self { umask: umask().context("cannot read the umask")? })
    }

    /// The cell's permissions, but none for others that the umask withholds and the host's file lacks. A file
    /// that the cell has never seen does not become readable or writable to more users.
    fn mode(&self, wanted: u32, hosts: Option<Existing<'_>>) -> u32 {
        wanted
            & match hosts.map(|hosts| (hosts.about.mode(), hosts.is_ours)) {
                None => !self.umask,
                Some((old, true)) => !self.umask | old,
                Some((old, false)) => 0o700 | old | (old & 0o044) >> 2,
            }
    }

    pub fn make_folder(&self, slot: &Slot, hosts: Option<Existing<'_>>, mode: u32) -> Result<()> {
        // The user must be able to look into it and to remove it.
        let mode = self.mode(mode, hosts) | 0o700;
        match hosts {
            None => fs::DirBuilder::new().mode(mode).create(slot.path())?,
            Some(hosts) if !hosts.about.is_dir() => {
                bail!("the host has something there that is not a folder")
            }
            Some(Existing { about, is_ours: true }) => {
                slot.open()?.set_permissions(Permissions::from_mode(about.mode() & 0o7000 | mode))?;
            }
            Some(_) => {}
        }
        Ok(())
    }

    /// Gives the file's mode. It replaces the old file in one step, so that a full disk costs the user nothing, and
    /// nothing is written through a hard link.
    pub fn make_file(&self, slot: &Slot, hosts: Option<Existing<'_>>, file: &OutputFile) -> Result<u32> {
        if let Some(Existing { about, is_ours }) = hosts {
            ensure!(about.is_file(), "the host has something there that is not a regular file");
            ensure!(
                is_ours || access(&slot.path(), AccessFlags::W_OK).is_ok(),
                "the host's file is read-only"
            );
        }
        let new = tempfile::Builder::new().prefix(".padded-cell-").tempfile_in(slot.folder());
        let new = new.map_err(|error| io::Error::from(error.kind()))?;
        let mut content = new.as_file();
        content.write_all(&file.content)?;
        // Not every user may give a file away, and not every file system has owners, modes and times.
        let _ = hosts.map(|hosts| fchown(content, Some(hosts.about.uid()), Some(hosts.about.gid())));
        let _ = content.set_permissions(Permissions::from_mode(self.mode(file.mode, hosts)));
        let _ = content.set_modified(file.modified);
        Ok(new.persist(slot.path()).map_err(io::Error::from)?.metadata()?.mode())
    }

    /// `stays_inside` says that of the host's own link there.
    pub fn make_link(
        slot: &Slot,
        hosts: Option<Existing<'_>>,
        target: &Path,
        stays_inside: impl FnOnce() -> bool,
    ) -> Result<()> {
        if let Some(Existing { about, is_ours }) = hosts {
            ensure!(about.is_symlink(), "the host has something there that is not a symlink");
            ensure!(is_ours || stays_inside(), "the host has a symlink there that leads out of the folder");
            fs::remove_file(slot.path())?;
        }
        Ok(symlink(target, slot.path())?)
    }
}

/// What the host has where something is to be saved.
#[derive(Clone, Copy)]
pub struct Existing<'a> {
    pub about: &'a Metadata,
    /// The cell was given it, or an earlier run made it.
    pub is_ours: bool,
}

/// The call of that name can only read it by changing it, under the other threads.
fn umask() -> Result<u32> {
    let status = fs::read("/proc/self/status")?;
    let status = String::from_utf8_lossy(&status);
    let digits = status.lines().find_map(|line| line.strip_prefix("Umask:")).context("/proc lacks it")?;
    Ok(u32::from_str_radix(digits.trim(), 8)?)
}

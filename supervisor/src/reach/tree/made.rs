//! Files and symlinks that the supervisor writes for a template's tree.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{fs, io};

use nix::unistd::{getgid, getuid};

use super::{Mount, Role};
use crate::ground::scratch::Scratch;

/// Mounts, with the folder that holds the files and symlinks that the host lacks.
pub(super) struct Made {
    folder: PathBuf,
    pub mounts: Vec<Mount>,
}

impl Made {
    pub fn new(scratch: &Scratch) -> io::Result<Self> {
        Ok(Self { folder: scratch.new_folder()?, mounts: Vec::new() })
    }

    pub fn hosts_if_present(&mut self, file: &Path) -> io::Result<()> {
        if file.is_file() {
            self.add(Mount::new(file, file, Role::Setting)?);
        }
        Ok(())
    }

    /// A folder such as `/usr/bin` can bring hundreds of files, so those of one folder share its descriptor.
    pub fn add(&mut self, mut mount: Mount) {
        let is_beside =
            |other: &&Mount| mount.is_file && other.is_file && other.host.parent() == mount.host.parent();
        if let Some(other) = self.mounts.iter().find(is_beside) {
            mount.root = other.root.clone();
        }
        self.mounts.push(mount);
    }

    fn make(&mut self, at: &Path, make: impl FnOnce(&Path) -> io::Result<()>) -> io::Result<()> {
        let host = self.folder.join(self.mounts.len().to_string());
        make(&host)?;
        self.add(Mount { host, is_file: true, ..Mount::new(at, &self.folder, Role::Setting)? });
        Ok(())
    }

    pub fn link(&mut self, at: impl AsRef<Path>, target: impl AsRef<Path>) -> io::Result<()> {
        self.make(at.as_ref(), |host| symlink(target, host))
    }

    pub fn file(&mut self, at: &str, content: impl AsRef<[u8]>) -> io::Result<()> {
        self.make(at.as_ref(), |host| fs::write(host, content))
    }
}

/// Those that the runtime gives `pwd` and `grp`. Programs and database drivers ask libc who their user is.
pub(super) fn accounts(scratch: &Scratch) -> io::Result<Vec<Mount>> {
    let (mut made, user, group) = (Made::new(scratch)?, getuid(), getgid());
    made.file(
        "/etc/passwd",
        format!("cell:x:{user}:{group}::/tmp:/bin/false\nroot:x:0:0::/root:/bin/false\n"),
    )?;
    made.file("/etc/group", format!("cell:x:{group}:\nroot:x:0:\n"))?;
    Ok(made.mounts)
}

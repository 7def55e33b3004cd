//! A name beneath a host folder, reached through no symlink. The folder may also be a grant, which a cell can change
//! at any moment.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{OFlag, openat};
use nix::sys::stat::{Mode, mkdirat};

const FLAGS: OFlag = OFlag::O_NOFOLLOW.union(OFlag::O_CLOEXEC).union(OFlag::O_NONBLOCK);

pub struct Slot {
    parent: OwnedFd,
    name: PathBuf,
}

impl Slot {
    /// `path` is from `root`, and has only plain names.
    pub fn find(root: &Path, path: &Path) -> io::Result<Self> {
        Self::reach(root, path, |_, _| Ok(()))
    }

    /// The same, but it makes the folders that are missing.
    pub fn make(root: &Path, path: &Path) -> io::Result<Self> {
        Self::reach(root, path, |parent, name| match mkdirat(parent, name, Mode::from_bits_truncate(0o777)) {
            Err(Errno::EEXIST) => Ok(()),
            made => made,
        })
    }

    fn reach(root: &Path, path: &Path, prepare: fn(&OwnedFd, &Path) -> nix::Result<()>) -> io::Result<Self> {
        let flags = OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
        let mut parent = nix::fcntl::open(root, flags, Mode::empty())?;
        for name in path.parent().into_iter().flatten().map(Path::new) {
            prepare(&parent, name)?;
            parent = openat(&parent, name, flags | FLAGS, Mode::empty())?;
        }
        Ok(Self { parent, name: path.file_name().ok_or(Errno::EINVAL)?.into() })
    }

    /// A path to the very folder that holds the name, for as long as this lives.
    pub fn folder(&self) -> PathBuf {
        Path::new("/proc/self/fd").join(self.parent.as_raw_fd().to_string())
    }

    /// For the calls that do not follow a symlink at the end of a path.
    pub fn path(&self) -> PathBuf {
        self.folder().join(&self.name)
    }

    pub fn occupant(&self) -> io::Result<Option<Metadata>> {
        match fs::symlink_metadata(self.path()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            found => found.map(Some),
        }
    }

    pub fn open(&self) -> io::Result<File> {
        Ok(openat(&self.parent, &self.name, FLAGS, Mode::empty())?.into())
    }
}

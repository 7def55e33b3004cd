//! What a cell was given from the folder that its files are saved in. Only that may be removed there.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use sha2::{Digest, Sha256};

/// By their paths, which are the same from the cell's `/tmp` as from that folder.
pub type Given = HashMap<PathBuf, Original>;

pub struct Original {
    /// What the host had there when the cell got it, or when the cell's version was last saved.
    pub stamp: Stamp,
    /// A file that was named by itself is the program's input, which it may use up without harm to the user.
    pub came_with_folder: bool,
}

/// It goes by content, since an edit can keep a file's size and time.
#[derive(PartialEq, Eq, Hash)]
pub enum Stamp {
    File { digest: [u8; 32], size: u64, mode: u32 },
    Folder,
    Link(PathBuf),
}

impl Stamp {
    pub fn of_file(content: &[u8], mode: u32) -> Self {
        Self::File { digest: Sha256::digest(content).into(), size: content.len() as u64, mode: mode & 0o777 }
    }

    /// Whether the host still has just this at a path.
    pub fn is_at(&self, path: &Path) -> io::Result<bool> {
        let now = fs::symlink_metadata(path)?;
        Ok(match self {
            Self::Folder => now.is_dir(),
            Self::Link(target) => now.is_symlink() && fs::read_link(path)? == *target,
            Self::File { size, .. } if now.is_file() && now.len() == *size => {
                let (flags, mut content) = (OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK, Vec::new());
                let file = File::options().read(true).custom_flags(flags.bits()).open(path)?;
                file.take(size + 1).read_to_end(&mut content)?;
                Self::of_file(&content, now.permissions().mode()) == *self
            }
            Self::File { .. } => false,
        })
    }
}

//! Tells whether a lost process has only added to a file that it was writing from start to end, such as an archive. If
//! so, the spare can go on from where it was. `library/unfinished.py` names these files, and does the rest.

use std::collections::HashMap;
use std::io::Read;

use nix::fcntl::OFlag;
use nix::unistd::Pid;

use super::copying::Held;
use crate::reach::tree::{Node, digest};
use crate::tenant::Tenant;

/// No more than this is read for one spare.
const MAX_BYTES: u64 = 32 << 20;

/// By descriptor, as the files were when the last spare was made.
#[derive(Default)]
pub(super) struct Unfinished(HashMap<i32, Content>);

#[derive(Clone, Copy)]
struct Content {
    /// The file's inode and time of change.
    marks: (u64, i64, i64),
    size: u64,
    digest: u64,
}

/// How a lost process left its descriptors.
#[derive(Default)]
pub(super) struct Endings {
    pub closed: Vec<i32>,
    /// It never closed these, and their files still begin as they did.
    pub intact: Vec<i32>,
}

impl Unfinished {
    /// For a new spare, whose runtime has named these descriptors. A file that has not changed is not read again.
    pub fn renew(&self, tenant: &Tenant, spare: Pid, files: &[Held], named: &[i32]) -> Self {
        let mut left = MAX_BYTES;
        let content = |Held { fd, descriptor, stat }: &Held| {
            let (marks, size) = ((stat.st_ino, stat.st_ctime, stat.st_ctime_nsec), stat.st_size as u64);
            let is_at_end = descriptor.position == size && !descriptor.flags.contains(OFlag::O_APPEND);
            left = left.checked_sub(size).filter(|_| is_at_end)?;
            let known = self.0.get(fd).filter(|known| (known.marks, known.size) == (marks, size));
            let digest =
                known.map(|known| known.digest).or_else(|| digest_of_start(tenant, spare, *fd, size))?;
            Some((*fd, Content { marks, size, digest }))
        };
        Self(files.iter().filter(|held| named.contains(&held.fd)).filter_map(content).collect())
    }

    pub fn endings(&self, original: &Tenant, spare: &Tenant) -> Endings {
        let closed = original.closed_descriptors();
        let is_intact = |(fd, content): &(&i32, &Content)| {
            !closed.contains(fd)
                && digest_of_start(spare, spare.pid(), **fd, content.size) == Some(content.digest)
        };
        Endings { intact: self.0.iter().filter(is_intact).map(|(fd, _)| *fd).collect(), closed }
    }
}

fn digest_of_start(tenant: &Tenant, process: Pid, fd: i32, size: u64) -> Option<u64> {
    let file = tenant.tree().open_again(&Node::held_by(process, fd).ok()?, OFlag::O_RDONLY).ok()?;
    file.with(move |file| digest(file.take(size))).ok()?.ok()
}

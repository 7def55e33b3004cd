//! Content that the host gives a cell as a file. Each is a copy in memory, which a mapping can keep for ever.

use std::fs::File;
use std::os::fd::AsFd;

use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::Node;
use super::holding::Use;
use super::open::reopen;
use crate::ground::descriptors::sealed;
use crate::ground::error::Refusal;
use crate::ground::policy::Limits;
use crate::ground::side_table::{OpenFile, SideTable, path_to};

/// The files that the cell may still hold, with their sizes.
#[derive(Debug, Default)]
pub(crate) struct Gifts(Vec<(OpenFile, u64)>);

impl Gifts {
    pub(super) fn append(&mut self, others: Self) {
        self.0.extend(others.0);
    }

    /// One gift may have any size. Together, those that a cell holds must fit in its limits.
    pub(super) fn give(
        &mut self,
        side: &SideTable,
        content: &[u8],
        limits: &Limits,
    ) -> Result<File, Refusal> {
        let paths: Vec<_> = self.0.iter().map(|(file, _)| file.path()).collect();
        let is_held = |path: &std::path::PathBuf| {
            Node::reached(path).is_ok_and(|node| node.use_by_anyone() == Use::Open)
        };
        let mut held = side.run(move |_| paths.iter().map(is_held).collect::<Vec<_>>())?.into_iter();
        self.0.retain(|_| held.next() == Some(true));
        let (held, size) = (self.0.iter().map(|(_, size)| size).sum::<u64>(), content.len() as u64);
        if self.0.len() >= limits.open_files as usize {
            return Err(Refusal::because(Errno::EMFILE, "the cell has reached its `open_files` limit"));
        }
        if held > 0 && held + size > limits.memory {
            let why = "the host's content that the cell holds fills its `memory` limit";
            return Err(Refusal::because(Errno::ENOMEM, why));
        }
        // A lease sees only descriptors that were opened by path.
        let given = reopen(&sealed(content)?, OFlag::O_RDONLY)?;
        let path = path_to(given.as_fd());
        self.0.push((side.run(move |side| Node::reached(&path).map(|node| side.keep(node.fd)))??, size));
        Ok(given)
    }
}

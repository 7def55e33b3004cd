//! Content that the host gives a cell as a file. Each is a copy in memory, which a mapping can keep for ever.

use std::fs::File;
use std::os::fd::AsFd;

use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::open::reopen;
use crate::gate::files::sealed;
use crate::{Limits, Refusal, sys};

/// The files that the cell may still hold, with their sizes.
#[derive(Debug, Default)]
pub(crate) struct Gifts(Vec<(File, u64)>);

impl Gifts {
    /// One gift may have any size. Together, those that a cell holds must fit in its limits.
    pub fn give(&mut self, content: &[u8], limits: &Limits) -> Result<File, Refusal> {
        self.0.retain(|(file, _)| sys::is_open_elsewhere(file.as_fd()) == Ok(true));
        let (held, size) = (self.0.iter().map(|(_, size)| size).sum::<u64>(), content.len() as u64);
        if self.0.len() >= limits.open_files as usize {
            return Err(Refusal::because(Errno::EMFILE, "the cell has reached its `open_files` limit"));
        }
        if held > 0 && held + size > limits.memory {
            return Err(Refusal::because(
                Errno::ENOMEM,
                "the host's content that the cell holds fills its `memory` limit",
            ));
        }
        // A lease sees only descriptors that were opened by path.
        let kept = reopen(&sealed(content)?, OFlag::O_RDONLY)?;
        let given = reopen(&kept, OFlag::O_RDONLY)?;
        self.0.push((kept, size));
        Ok(given)
    }
}

//! The kernel's limit on a file's size, which is the backstop for `disk` between two looks.
//!
//! It bounds an offset, where `disk` bounds what is added. So it rises by the size of the largest of the host's
//! files that the cell has set out to change. Only the soft limit can rise again, so the supervisor keeps that one
//! within bounds, and shows the cell a hard limit to match.

use nix::errno::Errno;
use nix::sys::resource::Resource;
use nix::unistd::Pid;

use super::Tenant;
use crate::ground::sys;

impl Tenant {
    /// One byte more than fits, so that a write past `disk` shows on the ledger.
    fn file_size_bound(&self) -> u64 {
        let largest = self.private.ledger().largest_shared();
        largest.saturating_add(self.limits().disk + 1)
    }

    /// Lets one of the cell's processes write at the end of the files that the cell has opened.
    pub fn allow_appending(&self, process: Pid) -> nix::Result<()> {
        if self.private.ledger().largest_shared() == 0 {
            return Ok(());
        }
        let ([soft, hard], bound) = (sys::limits(process, Resource::RLIMIT_FSIZE)?, self.file_size_bound());
        // A limit that the program has lowered for itself stays.
        if soft > self.limits().disk && soft < bound {
            sys::lower_limits(process, Resource::RLIMIT_FSIZE, [bound, hard])?;
        }
        Ok(())
    }

    /// Does what `prlimit` would for one of the cell's processes, and gives the limits that it had.
    pub fn swap_file_size(&self, process: Pid, new: Option<[u64; 2]>) -> nix::Result<[u64; 2]> {
        let [soft, hard] = sys::limits(process, Resource::RLIMIT_FSIZE)?;
        let shown = self.file_size_bound().max(soft).min(hard);
        let wanted = match new {
            None => return Ok([soft, shown]),
            Some([new_soft, new_hard]) if new_soft > new_hard => return Err(Errno::EINVAL),
            Some([_, new_hard]) if new_hard > shown => return Err(Errno::EPERM),
            Some([new_soft, new_hard]) if new_hard == shown => [new_soft, hard],
            Some(lower) => lower,
        };
        sys::lower_limits(process, Resource::RLIMIT_FSIZE, wanted).map(|_| [soft, shown])
    }
}

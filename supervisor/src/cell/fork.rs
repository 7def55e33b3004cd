//! An independent copy of a warm cell.

use std::io::{self, Seek, SeekFrom};
use std::sync::atomic::Ordering;
use std::time::Duration;

use nix::fcntl::{OFlag, open};
use nix::sys::stat::{Mode, SFlag};
use nix::unistd::getpgid;
use padded_cell_hooks::Kind;

use super::Cell;
use crate::error::Context;
use crate::template::Newborn;
use crate::tenant::procfs::{self, Fields};
use crate::tenant::{Fate, Tenant};
use crate::tree::Node;
use crate::{Error, Limit, Refusal, Value, lock};

const TIMEOUT: Duration = Duration::from_secs(10);

impl Cell {
    /// A new cell with a copy of this one's memory and `/tmp`, the same hooks and bastions, and fresh
    /// randomness. Only the main thread is copied, and handles stay with the original.
    pub fn fork(&mut self) -> Result<Self, Error> {
        if self.depth > 0 {
            return Err(Refusal::new("a cell cannot be forked in the middle of a call").into());
        }
        let lease = self.lease.as_ref().map(crate::pool::Lease::another).transpose()?;
        let original = self.tenant().clone();
        // It forks twice and the middle process exits, which leaves the copy to the template.
        let births = original.expect_birth(2);
        let forked = self.kept(Kind::Fork, &Value::None);
        let call = forked.as_ref().ok().and_then(|_| births.recv_timeout(TIMEOUT).ok());
        *lock(&original.nursery) = None;
        let newborn = call.or_else(|| births.try_recv().ok()).map(|call| self.remains.origin.newborn(call));
        let copy = forked.and_then(|_| self.raise_copy(newborn.as_ref()));
        drop(newborn);
        self.check_no_process_was_kept();
        copy.map(|mut copy| {
            copy.lease = lease;
            copy
        })
    }

    fn raise_copy(&self, newborn: Option<&Newborn>) -> Result<Self, Error> {
        let (original, broken) =
            (self.tenant(), || Error::Crashed("it did not fork as it was asked to".into()));
        let is_the_templates = |newborn: &&Newborn| {
            let status = Fields::read(newborn.pid(), "status");
            let family =
                status.map(|status| (status.pid("PPid"), status.number("Threads"), status.pid("Tgid")));
            family == Some((Some(self.remains.origin.pid()), Some(1), Some(newborn.pid())))
        };
        let newborn = newborn.filter(is_the_templates).ok_or_else(broken)?;
        let mut copy =
            newborn.raise(original.terms.clone(), self.limits(), |copy| inherit(copy, original, newborn))?;
        copy.kept(Kind::Eval, &"None".into())?;
        if getpgid(Some(newborn.pid())) == Ok(newborn.pid()) { Ok(copy) } else { Err(broken()) }
    }

    /// The two forks were allowed beyond `processes`, so a cell that used them for itself ends.
    fn check_no_process_was_kept(&self) {
        let (tenant, most) = (self.tenant(), self.limits().processes as usize);
        for _ in 0..200 {
            if self.is_closed || tenant.census().processes(None) <= most {
                return;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        tenant.end(Fate::Limit(Limit::Processes));
    }
}

fn inherit(copy: &Tenant, original: &Tenant, newborn: &Newborn) -> Result<(), Error> {
    copy.loans.copy_from(&original.loans);
    copy.umask.store(original.umask.load(Ordering::Relaxed), Ordering::Relaxed);
    lock(&copy.hooks).clone_from(&lock(&original.hooks));
    lock(&copy.observer).clone_from(&lock(&original.observer));
    copy.census().inherit(&mut original.census());
    copy.memory().mappings.inherit(&original.memory().mappings);
    copy.tree().copy_private(&original.tree())?;
    procfs::descriptors(newborn.pid())
        .try_for_each(|fd| reopen(copy, original, newborn, fd))
        .context("copy a cell's files")
}

/// A forked descriptor shares its position, and points into the original's `/tmp`.
fn reopen(copy: &Tenant, original: &Tenant, newborn: &Newborn, fd: i32) -> io::Result<()> {
    let pid = newborn.pid();
    let node = Node::new(open(
        format!("/proc/{pid}/fd/{fd}").as_str(),
        OFlag::O_PATH | OFlag::O_CLOEXEC,
        Mode::empty(),
    )?)?;
    if !node.is(SFlag::S_IFREG) && !node.is(SFlag::S_IFDIR) {
        return Ok(());
    }
    let info = Fields::read(pid, &format!("fdinfo/{fd}")).ok_or(io::ErrorKind::NotFound)?;
    // Standard input is sealed, whatever its descriptor says.
    let flags = info.flags().filter(|_| fd != 0).unwrap_or(OFlag::O_RDONLY);
    let file = copy.tree().counterpart(&original.tree(), &node, flags).map_err(io::Error::other)?;
    if node.is(SFlag::S_IFREG) {
        let position = SeekFrom::Start(info.number("pos").unwrap_or(0));
        file.with(move |mut file| file.seek(position))??;
    }
    Ok(newborn.give(&file, fd)?)
}

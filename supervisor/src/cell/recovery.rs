//! Lets a cell outlive a run that ends its process. `tenant/spares.rs` holds the copy that takes over.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use nix::sys::stat::SFlag;
use padded_cell_hooks::Kind;

use super::Cell;
use super::fork::replace;
use super::streams::Sink;
use crate::ground::channel::Channel;
use crate::ground::error::{Context, Error, Refusal};
use crate::ground::outcome::Refused;
use crate::ground::policy::Limit;
use crate::ground::side_table::OpenFile;
use crate::ground::value::{Lent, Value};
use crate::reach::tree::Node;
use crate::template::{NewProcess, configuration, set_resource_limits};
use crate::tenant::{Fate, Forks, Listing, Tenant, procfs};

const SOCKET: i32 = 3;
/// A killed process frees a gigabyte in well under this time.
const DYING: Duration = Duration::from_secs(10);

/// The cell as it was before a run.
pub(super) struct Spare {
    tenant: Arc<Tenant>,
    channel: Channel,
    lent: Lent,
    /// Whether the cell had other threads or processes, which a spare lacks.
    lacks_tasks: bool,
}

impl Cell {
    /// `None` if the cell cannot be copied, which must not keep it from running. An error has ended it.
    pub(super) fn keep_spare(&mut self, sink: Sink) -> Result<Option<Spare>, Error> {
        // What its threads have printed since the last call belongs to this run.
        let outer = std::mem::replace(&mut self.streams.sink, sink);
        let (lent, ask) =
            (self.tenant.loans.lent(), |cell: &mut Self| cell.command(Kind::Keep, &Value::None));
        let kept = self.with_new_process(Forks::Borrowing, ask, Self::park);
        self.streams.sink = outer;
        if kept.is_err() {
            self.tenant.discard_spare();
        }
        self.tenant.bury_spares(DYING);
        match kept {
            Ok((tenant, channel)) => {
                Ok(Some(Spare { tenant, channel, lent, lacks_tasks: self.tenant.has_other_tasks() }))
            }
            Err(error) if self.is_closed => Err(error),
            Err(error) => {
                let why = Refusal::new(format!("it could not be copied before this run: {error}"));
                self.tenant.record("recover", "the cell", Some(&why), Listing::Listed);
                Ok(None)
            }
        }
    }

    fn park(&self, process: NewProcess) -> Result<(Arc<Tenant>, Channel), Error> {
        // The run could die in the middle of a frame.
        let (channel, socket) = Channel::pair().context("make a cell's socket")?;
        process.give(&as_file(socket), SOCKET).context("give a spare its socket")?;
        let mut others = procfs::descriptors(process.pid()).filter(|fd| ![0, SOCKET].contains(fd));
        others.try_for_each(|fd| self.part(&process, fd)).context("copy a cell's files")?;
        Ok((process.park(&self.tenant)?, channel))
    }

    /// When the cell closes a descriptor, its spare must not keep a lock held or a reader waiting.
    fn part(&self, process: &NewProcess, fd: i32) -> io::Result<()> {
        let node = Node::held_by(process.pid(), fd)?;
        if node.is(SFlag::S_IFREG) {
            // One that can no longer be opened stays shared.
            let _ = replace(process, fd, &node, |flags| self.tenant.tree().open_again(&node, flags));
        } else if node.is(SFlag::S_IFSOCK) || node.is(SFlag::S_IFIFO) && !self.streams.is_output(&node.stat) {
            // A library's handler for a fork may have given the spare one of its own.
            let is_shared =
                Node::held_by(self.tenant.pid(), fd).is_ok_and(|held| held.stat.st_ino == node.stat.st_ino);
            // Both reading and writing fail on this end of a pipe.
            if is_shared {
                process.give(&as_file(io::pipe()?.1), fd)?;
            }
        }
        Ok(())
    }

    /// After a run. Says whether the spare has taken the cell's place.
    pub(super) fn settle_spare(&mut self, spare: Spare) -> bool {
        let original = self.tenant.clone();
        let is_wanted = self.is_closed && !matches!(original.fate(), Some(Fate::Stopped));
        if is_wanted && self.stopper.follow(&spare.tenant) {
            let why = if !spare.tenant.take_over(&original) {
                "it added to its files while it was past its `disk` limit".into()
            } else if let Err(error) = self.revive(spare) {
                self.close();
                format!("its spare did not take over: {error}")
            } else {
                return true;
            };
            original.record("recover", "the cell", Some(&Refusal::new(why)), Listing::Listed);
        }
        original.discard_spare();
        original.bury_spares(if self.is_closed { DYING } else { Duration::ZERO });
        false
    }

    /// Code that waits for a lost thread cannot tell, so the outcome must.
    pub(super) fn explain_wait(&self, limit: Option<Limit>) -> Option<Refused> {
        let why = "they were lost when it was recovered; if the code waits for them, make its pool of workers anew, \
                   or use a new cell or session for a library that keeps its own, as polars does";
        let what = "the cell's earlier threads and processes";
        (self.has_lost_tasks && limit == Some(Limit::Wall))
            .then(|| Refused { what: what.into(), why: why.into() })
    }

    fn revive(&mut self, Spare { tenant, channel, lent, lacks_tasks }: Spare) -> Result<(), Error> {
        tenant.loans.restore(lent);
        (self.tenant, self.channel, self.is_closed, self.is_connected) =
            (tenant.clone(), channel, false, true);
        self.streams.start_afresh();
        self.has_lost_tasks |= lacks_tasks;
        // A callback may have lowered the limits, or set hooks.
        if self.is_alive() {
            set_resource_limits(tenant.pid(), &tenant.limits())
                .and_then(|()| tenant.allow_appending(tenant.pid()))
                .context("set resource limits")?;
        }
        if tenant.has_hooks() {
            self.tell(Kind::Configure, &configuration(&tenant.terms, true))?;
        }
        self.template.wake(&tenant);
        tenant.record("recover", "the cell", None, Listing::Quiet);
        self.command(Kind::Revive, &Value::None).map(drop)
    }
}

fn as_file(fd: impl Into<OwnedFd>) -> OpenFile {
    OpenFile::Here(File::from(fd.into()))
}

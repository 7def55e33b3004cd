//! Makes a cell's spare, and has it take over. `tenant/spares.rs` holds its process.

use std::fs;
use std::io;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};

use nix::sys::stat::SFlag;
use nix::sys::time::TimeSpec;
use nix::time::{ClockId, clock_gettime};
use padded_cell_hooks::Kind;

use super::Cell;
use super::copying::{Held, SOCKET, as_file, break_stream, is_stream};
use super::open_files::Occasion;
use super::repairs::Orders;
use crate::ground::channel::Channel;
use crate::ground::error::{Context, Error, Refusal};
use crate::ground::value::{Lent, Value};
use crate::reach::tree::Node;
use crate::template::NewProcess;
use crate::tenant::held::Descriptor;
use crate::tenant::{Listing, Tenant, procfs};

/// A killed process frees a gigabyte in well under this time.
pub(super) const DYING: Duration = Duration::from_secs(10);
/// The clock that gives files their times moves at least twice in this time.
const TWO_TICKS: Duration = Duration::from_millis(20);

/// The cell as it was at one moment.
pub(super) struct Spare {
    tenant: Arc<Tenant>,
    channel: Channel,
    takes_orders: bool,
    files: Vec<Held>,
    copied_at: TimeSpec,
    lent: Lent,
    /// Whether the cell had other threads or processes, which a spare lacks.
    lacks_tasks: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum When {
    Always,
    /// Only if the program has left something running that could end the cell between calls.
    IfBusy,
}

impl Cell {
    /// Replaces the cell's spare. A cell that cannot be copied goes on without one. If an error has ended the cell, it
    /// keeps the spare that it had.
    pub(super) fn keep_spare(&mut self, when: When) -> Result<(), Error> {
        let is_certain = when == When::Always || self.tenant.has_living_children();
        let (lent, copied_at, mut named) =
            (self.tenant.loans.lent(), self.time_after_last_write(), Vec::new());
        let ask = |cell: &mut Self| {
            let answer: Option<Vec<i32>> = cell.command(Kind::Keep, &is_certain.into())?.into_serde()?;
            named = answer.ok_or_else(|| Refusal::new("it saw no need"))?;
            Ok(Value::None)
        };
        match self.with_new_process(ask, |cell, process| cell.park(process, lent, copied_at)) {
            Ok(spare) => {
                let earlier = &self.session.unfinished;
                self.session.unfinished =
                    earlier.renew(&self.tenant, spare.tenant.pid(), &spare.files, &named);
                self.session.spare = Some(spare);
            }
            Err(error) if self.is_closed => return Err(error),
            Err(error) => {
                self.drop_spare();
                if when == When::Always {
                    let why = Refusal::new(format!("it could not be copied before this run: {error}"));
                    self.tenant.record("recover", "the cell", Some(&why), Listing::Listed);
                }
            }
        }
        self.tenant.bury_spares(if when == When::Always { DYING } else { Duration::ZERO });
        Ok(())
    }

    pub(super) fn drop_spare(&mut self) {
        self.tenant.discard_spare();
        self.session.spare = None;
    }

    /// A time that no write so far has got, and that no later one will be before. The clock moves in ticks of some
    /// milliseconds, so this waits if the cell has only just written.
    fn time_after_last_write(&self) -> TimeSpec {
        let last =
            self.tenant.private.ledger().changed_at().and_then(|at| at.duration_since(UNIX_EPOCH).ok());
        let (last, began) = (last.map(TimeSpec::from), Instant::now());
        loop {
            let now = clock_gettime(ClockId::CLOCK_REALTIME_COARSE).unwrap_or(TimeSpec::new(0, 0));
            if last.is_none_or(|last| now > last) || began.elapsed() > TWO_TICKS {
                return now;
            }
            std::thread::sleep(Duration::from_micros(250));
        }
    }

    fn park(&self, process: NewProcess, lent: Lent, copied_at: TimeSpec) -> Result<Spare, Error> {
        // The run could die in the middle of a frame.
        let (channel, socket) = Channel::pair().context("make a cell's socket")?;
        process.give(&as_file(socket), SOCKET).context("give a spare its socket")?;
        let others = procfs::descriptors(process.pid()).filter(|fd| ![0, SOCKET].contains(fd));
        let files =
            others.filter_map(|fd| self.part(&process, fd).transpose()).collect::<io::Result<Vec<_>>>();
        let (files, takes_orders) = (files.context("copy a cell's files")?, process.takes_orders());
        let (tenant, lacks_tasks) = (process.park(&self.tenant)?, self.tenant.has_other_tasks());
        Ok(Spare { tenant, channel, takes_orders, files, copied_at, lent, lacks_tasks })
    }

    /// When the cell closes a descriptor, its spare must not keep a lock held or a reader waiting.
    fn part(&self, process: &NewProcess, fd: i32) -> io::Result<Option<Held>> {
        let node = Node::held_by(process.pid(), fd)?;
        let is_file = node.is(SFlag::S_IFREG) && !self.tenant.is_replacement(fd, &node);
        if is_file || node.is(SFlag::S_IFDIR) {
            let held = Held::read(&self.tenant, process, fd, &node)?;
            // One that can no longer be opened stays shared.
            let _ = held.replace(process, |flags| self.tenant.tree().open_again(&node, flags));
            return Ok(is_file.then_some(held));
        }
        if is_stream(&node) && !self.streams.is_output(&node.stat) {
            break_stream(&self.tenant, process, fd, &node)?;
        }
        Ok(None)
    }

    /// For a cell whose process has been reaped.
    pub(super) fn wake_spare(&mut self, spare: Spare) -> Result<(), Error> {
        let Spare { tenant, channel, takes_orders, files, copied_at, lent, lacks_tasks } = spare;
        let (original, occasion) = (self.tenant.clone(), Occasion::Recovery { copied_at });
        tenant.loans.restore(lent);
        self.go_on_as(&tenant, channel)?;
        self.session.has_lost_tasks |= lacks_tasks;
        self.template.wake(&tenant);
        let endings = self.session.unfinished.endings(&original, &tenant);
        let orders = Orders::new(takes_orders.then(|| self.channel.as_fd()));
        let mut locked = locked_files(&tenant, &files);
        let mended = self.mend_files(&files, occasion, orders).context("put its open files right")?;
        locked.retain(|(fd, _)| mended.iter().all(|one| one.fd != *fd));
        self.greet(mended, occasion, endings)?;
        // The libraries' handlers for a fork have run by now. Only one of a descriptor's duplicates has its lock.
        let is_held = |fd: i32| Descriptor::read(tenant.pid(), fd).is_some_and(|now| !now.locks.is_empty());
        let (held, lost): (Vec<_>, Vec<_>) = locked.iter().partition(|(fd, _)| is_held(*fd));
        let lost = lost.iter().map(|(_, path)| path);
        self.tell_of_lost_locks(lost.filter(|path| held.iter().all(|(_, other)| other != *path)));
        Ok(())
    }
}

fn locked_files(tenant: &Tenant, files: &[Held]) -> Vec<(i32, PathBuf)> {
    let path = |fd| tenant.tree().path_of(&fs::read_link(format!("/proc/{}/fd/{fd}", tenant.pid())).ok()?);
    let locked = files.iter().filter(|held| !held.descriptor.locks.is_empty());
    locked.filter_map(|held| Some((held.fd, path(held.fd)?))).collect()
}

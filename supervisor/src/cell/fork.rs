//! An independent copy of a warm cell.

use std::io::{self, Seek, SeekFrom, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::sys::stat::SFlag;
use nix::unistd::getpgid;
use padded_cell_hooks::Kind;

use super::Cell;
use crate::ground::error::{Context, Error, Refusal, Trouble};
use crate::ground::policy::Limit;
use crate::ground::side_table::OpenFile;
use crate::ground::value::Value;
use crate::reach::tree::Node;
use crate::template::NewProcess;
use crate::tenant::procfs::{self, Fields};
use crate::tenant::{Fate, Forks, OWN_MEMORY, Tenant};

const TIMEOUT: Duration = Duration::from_secs(10);

impl Cell {
    /// A new cell with a copy of this one's memory and `/tmp`, the same hooks and bastions, and fresh
    /// randomness. Only the main thread is copied, and handles and connections stay with the original.
    pub fn fork(&mut self) -> Result<Self, Error> {
        if self.depth > 0 {
            return Err(Refusal::new("a cell cannot be forked in the middle of a call").into());
        }
        let lease = self.lease.as_ref().map(|lease| lease.another()).transpose()?;
        let ask = |cell: &mut Self| cell.kept(Kind::Fork, &Value::None);
        let mut copy = self.with_new_process(Forks::Twice, ask, Self::make_copy)?;
        copy.lease = lease;
        Ok(copy)
    }

    /// Has the cell fork, through `ask`, and gives `settle` the new process, which waits in `setsid`.
    pub(super) fn with_new_process<T>(
        &mut self,
        how: Forks,
        ask: impl FnOnce(&mut Self) -> Result<Value, Error>,
        settle: impl FnOnce(&Self, NewProcess) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let arrivals = self.tenant.expect_new_cell(how);
        let forked = ask(self);
        let call = forked.as_ref().ok().and_then(|_| arrivals.recv_timeout(TIMEOUT).ok());
        self.tenant.stop_expecting();
        let process = call.or_else(|| arrivals.try_recv().ok()).map(|call| self.template.new_process(call));
        let process = forked.and_then(|_| process.filter(|new| self.stands_alone(new)).ok_or_else(misforked));
        let process =
            process.map_err(|error| if self.is_closed || self.has_template() { error } else { orphaned() });
        let settled = process.and_then(|process| settle(self, process));
        self.check_no_process_was_kept();
        settled
    }

    /// Whether it is the template's child, with one thread, no child, and no more memory than the cell may have.
    fn stands_alone(&self, process: &NewProcess) -> bool {
        let Some(status) = Fields::read(process.pid(), "status") else { return false };
        let family = (status.pid("PPid"), status.number("Threads"), status.pid("Tgid"));
        family == (Some(self.template.pid()), Some(1), Some(process.pid()))
            && self.tenant.could_hold(status.bytes(&OWN_MEMORY))
            && !self.tenant.has_child_of(process.pid())
    }

    fn make_copy(&self, process: NewProcess) -> Result<Self, Error> {
        let mut copy = Self::from_process(&process, self.tenant.terms.clone(), self.limits(), |copy| {
            inherit(copy, &self.tenant, &process)
        })?;
        copy.kept(Kind::Eval, &"None".into())?;
        if getpgid(Some(process.pid())) == Ok(process.pid()) { Ok(copy) } else { Err(misforked()) }
    }

    /// The two forks were allowed beyond `processes`, so a cell that used them for itself ends.
    fn check_no_process_was_kept(&self) {
        let (tenant, most) = (&self.tenant, self.limits().processes as usize);
        for _ in 0..200 {
            if self.is_closed || tenant.count_processes() <= most {
                return;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        tenant.end(Fate::Limit(Limit::Processes));
    }
}

fn orphaned() -> Error {
    Trouble::new("copy the cell", io::Error::other("its template was killed")).into()
}

fn misforked() -> Error {
    Error::Crashed("it did not fork as it was asked to".into())
}

fn inherit(copy: &Tenant, original: &Tenant, process: &NewProcess) -> Result<(), Error> {
    copy.inherit(original)?;
    let reopen = |fd| reopen(copy, original, process, fd);
    procfs::descriptors(process.pid()).try_for_each(reopen).context("copy a cell's files")
}

/// A forked descriptor shares its position, and points into the original's `/tmp`.
fn reopen(copy: &Tenant, original: &Tenant, process: &NewProcess, fd: i32) -> io::Result<()> {
    let node = Node::held_by(process.pid(), fd)?;
    // Two cells on one connection would take each other's answers. A client that finds it reset makes another.
    if let Some(socket) = original.socket(node.stat.st_ino).filter(|_| node.is(SFlag::S_IFSOCK)) {
        let (mut closed, peer) = UnixStream::pair()?;
        // With a byte unread the peer's close is a reset, so that half of an answer cannot pass for the whole.
        closed.write_all(&[0]).map(|()| drop(peer))?;
        copy.add_socket(socket.succeeded_by(closed.as_fd())?);
        return replace(process, fd, &node, |flags| {
            closed.set_nonblocking(flags.contains(OFlag::O_NONBLOCK))?;
            Ok(OpenFile::Here(OwnedFd::from(closed).into()))
        });
    }
    if !node.is(SFlag::S_IFREG) && !node.is(SFlag::S_IFDIR) {
        return Ok(());
    }
    replace(process, fd, &node, |flags| copy.tree().counterpart(&original.tree(), &node, flags))
}

/// Gives a new process another open file in place of `node`, with the same flags and position.
pub(super) fn replace(
    process: &NewProcess,
    fd: i32,
    node: &Node,
    open: impl FnOnce(OFlag) -> Result<OpenFile, Refusal>,
) -> io::Result<()> {
    let info = Fields::read(process.pid(), &format!("fdinfo/{fd}")).ok_or(io::ErrorKind::NotFound)?;
    // Standard input is sealed, whatever its descriptor says.
    let flags = info.flags().filter(|_| fd != 0).unwrap_or(OFlag::O_RDONLY);
    let file = open(flags).map_err(io::Error::other)?;
    if node.is(SFlag::S_IFREG) {
        let position = SeekFrom::Start(info.number("pos").unwrap_or(0));
        file.with(move |mut file| file.seek(position))??;
    }
    Ok(process.give(&file, fd)?)
}

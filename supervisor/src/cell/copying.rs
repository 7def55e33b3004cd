//! What a fork and a spare have in common: a new process that is a copy of the cell's, and shares no open file with it.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::fd::OwnedFd;
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::sys::stat::{FileStat, SFlag};

use super::Cell;
use crate::ground::error::{Error, Refusal, Trouble};
use crate::ground::policy::Limit;
use crate::ground::side_table::OpenFile;
use crate::ground::value::Value;
use crate::reach::tree::Node;
use crate::template::NewProcess;
use crate::tenant::held::Descriptor;
use crate::tenant::procfs::Fields;
use crate::tenant::{Fate, Forks, OWN_MEMORY, Tenant};

pub(super) const SOCKET: i32 = 3;
const TIMEOUT: Duration = Duration::from_secs(10);

/// A regular file or a folder that a copy has open, as it was when the copy was made.
pub(super) struct Held {
    pub fd: i32,
    /// With the locks that the original had on it.
    pub descriptor: Descriptor,
    pub stat: FileStat,
}

impl Cell {
    /// Has the cell fork, through `ask`, and gives `settle` the new process, which waits in `setsid`.
    pub(super) fn with_new_process<T>(
        &mut self,
        ask: impl FnOnce(&mut Self) -> Result<Value, Error>,
        settle: impl FnOnce(&Self, NewProcess) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let arrivals = self.tenant.expect_new_cell(Forks::Twice);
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

pub(super) fn misforked() -> Error {
    Error::Crashed("it did not fork as it was asked to".into())
}

impl Held {
    pub fn read(original: &Tenant, process: &NewProcess, fd: i32, node: &Node) -> io::Result<Self> {
        let mut descriptor = Descriptor::read(process.pid(), fd).ok_or(io::ErrorKind::NotFound)?;
        // A fork does not inherit the locks of `fcntl`.
        if let Some(its) = Descriptor::read(original.pid(), fd).filter(|its| its.inode == descriptor.inode) {
            descriptor.locks = its.locks;
        }
        if fd == 0 {
            // Standard input is sealed, whatever its descriptor says.
            descriptor.flags = OFlag::O_RDONLY;
        }
        Ok(Self { fd, descriptor, stat: node.stat })
    }

    /// Gives the new process another open file in its place, with the same flags and position.
    pub fn replace(
        &self,
        process: &NewProcess,
        open: impl FnOnce(OFlag) -> Result<OpenFile, Refusal>,
    ) -> io::Result<()> {
        let file = open(self.descriptor.flags).map_err(io::Error::other)?;
        if self.descriptor.position != 0 {
            let position = SeekFrom::Start(self.descriptor.position);
            file.with(move |mut file| file.seek(position))??;
        }
        Ok(process.give(&file, self.fd)?)
    }
}

pub(super) fn is_stream(node: &Node) -> bool {
    node.is(SFlag::S_IFSOCK) || node.is(SFlag::S_IFIFO)
}

/// Two processes on one pipe or socket would take each other's bytes, and neither could close it.
pub(super) fn break_stream(original: &Tenant, process: &NewProcess, fd: i32, node: &Node) -> io::Result<()> {
    // A library's handler for a fork may have given the copy one of its own.
    if Node::held_by(original.pid(), fd).is_ok_and(|held| held.stat.st_ino == node.stat.st_ino) {
        // Both reading and writing fail on this end of a pipe.
        process.give(&as_file(io::pipe()?.1), fd)?;
    }
    Ok(())
}

pub(super) fn as_file(fd: impl Into<OwnedFd>) -> OpenFile {
    OpenFile::Here(File::from(fd.into()))
}

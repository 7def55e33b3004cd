//! Takes the file that a parent's override has given, with no more access than the parent has.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::fd::{AsFd, AsRawFd};

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::{Mode, SFlag};
use nix::unistd::{Pid, gettid};

use crate::ground::side_table::{OpenFile, path_to};
use crate::ground::sys;
use crate::reach::tree::Node;
use crate::tenant::Tenant;
use crate::tenant::procfs::Fields;

/// The parent has not been reaped, so its id is its own.
pub(super) fn regular_file(parent: &Tenant, fd: i32) -> io::Result<OpenFile> {
    let process = parent.pid();
    let taken = parent.private.side.run(move |side| {
        let file = File::from(sys::pidfd_getfd(sys::pidfd_open(process)?.as_fd(), fd)?);
        if file.metadata()?.is_file() { Ok(side.keep(file)) } else { Err(io::Error::from(Errno::EBADF)) }
    })?;
    match taken {
        // Container runtimes refuse the call.
        Err(error) if matches!(error.raw_os_error(), Some(libc::EPERM | libc::ENOSYS)) => {
            open_again(parent, fd)
        }
        taken => taken,
    }
}

/// The two then no longer share a position.
fn open_again(parent: &Tenant, fd: i32) -> io::Result<OpenFile> {
    let info = |process: Pid, fd: i32| Fields::read(process, &format!("fdinfo/{fd}")).ok_or(Errno::EBADF);
    let node = Node::held_by(parent.pid(), fd)?;
    let (theirs, ours) = (info(parent.pid(), fd)?, info(gettid(), node.as_fd().as_raw_fd())?);
    // The parent can put another file at that number at any moment.
    let agree = |name| ours.text(name).is_some() && ours.text(name) == theirs.text(name);
    let is_same = agree("mnt_id") && agree("ino");
    let flags = theirs.flags().filter(|_| is_same && node.is(SFlag::S_IFREG)).ok_or(Errno::EBADF)?;
    let writes = flags & OFlag::O_ACCMODE != OFlag::O_RDONLY;
    if writes && !parent.lineage().any(|cell| cell.tree().is_counted(&node)) {
        return Err(io::Error::other(
            "without `pidfd_getfd`, a hook's own file is passed on only for reading",
        ));
    }
    let (path, position) = (path_to(node.as_fd()), theirs.number("pos").unwrap_or(0));
    parent.private.side.run(move |side| {
        let flags = flags & (OFlag::O_ACCMODE | OFlag::O_APPEND) | OFlag::O_CLOEXEC;
        let mut file = File::from(open(&path, flags, Mode::empty())?);
        file.seek(SeekFrom::Start(position)).map(|_| side.keep(file))
    })?
}

//! An independent copy of a warm cell.

use std::collections::HashSet;
use std::ffi::CString;
use std::io::{self, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;

use nix::dir::Dir;
use nix::fcntl::OFlag;
use nix::sys::stat::SFlag;
use nix::unistd::getpgid;
use padded_cell_hooks::Kind;

use super::Cell;
use super::copying::{Held, SOCKET, as_file, break_stream, is_stream, misforked};
use super::open_files::Occasion;
use super::program::Streams;
use super::repairs::Orders;
use super::streams::Sink;
use super::unfinished::Endings;
use crate::ground::error::{Context, Error, Refusal};
use crate::ground::value::Value;
use crate::reach::tree::Node;
use crate::template::NewProcess;
use crate::tenant::held::Mapping;
use crate::tenant::{Tenant, procfs};

impl Cell {
    /// A new cell with a copy of this one's memory and `/tmp`, the same hooks and bastions, and fresh
    /// randomness. Only the main thread is copied, and handles, pipes and connections stay with the original.
    pub fn fork(&mut self) -> Result<Self, Error> {
        if self.depth > 0 {
            return Err(Refusal::new("a cell cannot be forked in the middle of a call").into());
        }
        let lease = self.lease.as_ref().map(|lease| lease.another()).transpose()?;
        self.come_back()?;
        let command = |cell: &mut Self| cell.command(Kind::Fork, &Value::None);
        let ask = |cell: &mut Self| cell.with_streams(Streams::Kept, Sink::Default, false, command);
        let mut copy = self.with_new_process(ask, Self::make_copy)?;
        copy.lease = lease;
        Ok(copy)
    }

    fn make_copy(&self, process: NewProcess) -> Result<Self, Error> {
        let mut files = Vec::new();
        let mut copy = Self::from_process(&process, self.tenant.terms.clone(), self.limits(), |copy| {
            copy.inherit(&self.tenant)?;
            let mut descriptors = procfs::descriptors(process.pid()).filter(|fd| !(1..=SOCKET).contains(fd));
            descriptors.try_for_each(|fd| reopen(copy, &self.tenant, &process, fd, &mut files)).context(STEP)
        })?;
        copy.session.has_lost_tasks = self.session.has_lost_tasks || self.tenant.has_other_tasks();
        copy.session.revivals = self.session.revivals;
        copy.session.stale_files.clone_from(&self.session.stale_files);
        let orders = Orders::new(process.takes_orders().then(|| copy.channel.as_fd()));
        keep_inodes(&copy.tenant, &files, &orders).context(STEP)?;
        copy_mappings(&copy.tenant, &self.tenant, &files, &orders).context(STEP)?;
        let mended = copy.mend_files(&files, Occasion::Fork, orders).context(STEP)?;
        copy.greet(mended, Occasion::Fork, Endings::default())?;
        if getpgid(Some(process.pid())) == Ok(process.pid()) { Ok(copy) } else { Err(misforked()) }
    }
}

const STEP: &str = "copy a cell's files";

/// A forked descriptor shares its position, and points into the original's `/tmp`.
fn reopen(
    copy: &Tenant,
    original: &Tenant,
    process: &NewProcess,
    fd: i32,
    files: &mut Vec<Held>,
) -> io::Result<()> {
    let node = Node::held_by(process.pid(), fd)?;
    // Two cells on one connection would take each other's answers. A client that finds it reset makes another.
    if let Some(socket) = original.socket(node.stat.st_ino).filter(|_| node.is(SFlag::S_IFSOCK)) {
        let (mut closed, peer) = UnixStream::pair()?;
        // With a byte unread the peer's close is a reset, so that half of an answer cannot pass for the whole.
        closed.write_all(&[0]).map(|()| drop(peer))?;
        copy.add_socket(socket.succeeded_by(closed.as_fd())?);
        return Held::read(original, process, fd, &node)?.replace(process, |flags| {
            closed.set_nonblocking(flags.contains(OFlag::O_NONBLOCK))?;
            Ok(as_file(closed))
        });
    }
    if is_stream(&node) && fd != 0 {
        return break_stream(original, process, fd, &node);
    }
    if !node.is(SFlag::S_IFREG) && !node.is(SFlag::S_IFDIR) || original.is_replacement(fd, &node) {
        return Ok(());
    }
    let held = Held::read(original, process, fd, &node)?;
    // A file without a name must be copied only once.
    let is_same =
        |other: &&Held| (other.stat.st_dev, other.stat.st_ino) == (node.stat.st_dev, node.stat.st_ino);
    held.replace(process, |flags| match files.iter().find(is_same) {
        Some(first) => copy.tree().open_again(&Node::held_by(process.pid(), first.fd)?, flags),
        None => copy.tree().counterpart(&original.tree(), &node, flags),
    })?;
    if node.is(SFlag::S_IFREG) {
        files.push(held);
    } else if let position @ 1.. = held.descriptor.position {
        // A copy of a folder may list its names in another order, and then a listing that has begun cannot go on.
        let new = Node::held_by(process.pid(), fd)?;
        if new.stat.st_ino != node.stat.st_ino
            && names_from(copy, &new, position)? != names_from(original, &node, position)?
        {
            process.give(&as_file(io::pipe()?.1), fd)?;
        }
    }
    Ok(())
}

/// The names that a listing of one of a cell's own folders has yet to give.
fn names_from(tenant: &Tenant, folder: &Node, position: u64) -> io::Result<HashSet<CString>> {
    let folder = tenant.tree().open_again(folder, OFlag::O_RDONLY).map_err(io::Error::other)?;
    let mut folder = folder.into_host_file()?;
    folder.seek(SeekFrom::Start(position))?;
    let names = Dir::from_fd(folder.into())?.into_iter().map(|entry| Ok(entry?.file_name().to_owned()));
    names.collect()
}

/// SQLite, for one, stops writing to a file whose name leads to another inode than the one that it opened.
fn keep_inodes(copy: &Tenant, files: &[Held], orders: &Orders<'_>) -> io::Result<()> {
    for (index, Held { fd, stat: old, .. }) in files.iter().enumerate() {
        let new = Node::held_by(copy.pid(), *fd)?.stat;
        let is_first = files[..index].iter().all(|other| other.stat.st_ino != old.st_ino);
        if is_first && new.st_dev == old.st_dev && new.st_ino != old.st_ino {
            orders.swap_inodes(new.st_dev, new.st_ino, old.st_ino)?;
        }
    }
    Ok(())
}

/// A forked mapping still shows the original's file or shared memory.
fn copy_mappings(copy: &Tenant, original: &Tenant, files: &[Held], orders: &Orders<'_>) -> io::Result<()> {
    let mut copied = Vec::new();
    for mapping in Mapping::all_of(copy.pid())? {
        let flags = if mapping.writes_to_file() { OFlag::O_RDWR } else { OFlag::O_RDONLY };
        let is_deleted = mapping.path.as_os_str().as_bytes().ends_with(b" (deleted)");
        let held = files.iter().find(|held| is_deleted && held.stat.st_ino == mapping.inode);
        let held = held.map(|held| Node::held_by(copy.pid(), held.fd)).transpose()?;
        let file = match held.filter(|node| copy.tree().is_counted(node)) {
            Some(node) => Some(copy.tree().open_again(&node, flags)),
            None => copy.tree().counterpart_by_name(&original.tree(), &mapping.path, flags),
        };
        if let Some(file) = file {
            let file = file.map_err(io::Error::other)?.into_host_file()?;
            // A private mapping has pages of its own. Those past the file's end cannot be read.
            let in_file = file.metadata()?.len().saturating_sub(mapping.offset).min(mapping.length);
            orders.remap(&mapping, Some(file.as_fd()), if mapping.is_shared { 0 } else { in_file })?;
        } else if is_deleted && mapping.writes_to_file() {
            orders.remap(&mapping, None, mapping.length)?;
        } else {
            continue;
        }
        copied.push((mapping.start, mapping.inode));
    }
    let is_left = |mapping: &Mapping| copied.contains(&(mapping.start, mapping.inode));
    match !copied.is_empty() && Mapping::all_of(copy.pid())?.iter().any(is_left) {
        true => Err(io::Error::other("it has kept a mapping of its original's")),
        false => Ok(()),
    }
}

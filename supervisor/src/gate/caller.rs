//! The thread that made a call: its memory, its descriptors and its working folder.

use std::ffi::OsString;
use std::io::{IoSlice, IoSliceMut};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;
use nix::sys::stat::SFlag;
use nix::sys::uio::{RemoteIoVec, process_vm_readv, process_vm_writev};

use crate::ground::error::Refusal;
use crate::ground::jail::Table;
use crate::ground::sys::{Listener, Notification};
use crate::reach::tree::{Node, Tree};
use crate::tenant::Tenant;

const PAGE: u64 = 4096;
const PATH_MAX: usize = libc::PATH_MAX as usize;

/// Which of the supervisor's threads is answering.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Thread {
    /// All cells wait on it, so it does nothing slow.
    Shared,
    Own,
}

pub(super) struct Caller<'a> {
    pub tenant: &'a Tenant,
    pub call: &'a Notification,
    pub listener: &'a Arc<Listener>,
    pub table: Table,
    pub thread: Thread,
    /// Whether it has its lane's turn, which a change to files takes.
    pub may_change: bool,
}

impl<'a> Caller<'a> {
    pub fn tree(&self) -> Tree<'a> {
        self.tenant.tree_for(self.call.thread)
    }

    /// What was learnt through the thread's id is the caller's only if the caller is still waiting.
    fn confirm(&self) -> nix::Result<()> {
        if self.listener.is_waiting(self.call) { Ok(()) } else { Err(Errno::ESRCH) }
    }

    pub fn read(&self, address: u64, buffer: &mut [u8]) -> nix::Result<()> {
        let remote = [RemoteIoVec { base: address as usize, len: buffer.len() }];
        let count = process_vm_readv(self.call.thread, &mut [IoSliceMut::new(buffer)], &remote)?;
        if count == remote[0].len { self.confirm() } else { Err(Errno::EFAULT) }
    }

    /// Reads a little, and no further than the page, since the next may not be mapped.
    pub fn read_some<'b>(&self, address: u64, buffer: &'b mut [u8; 512]) -> nix::Result<&'b [u8]> {
        let length = ((PAGE - address % PAGE) as usize).min(buffer.len());
        self.read(address, &mut buffer[..length]).map(|()| &buffer[..length])
    }

    pub fn write(&self, address: u64, bytes: &[u8]) -> nix::Result<()> {
        self.write_joined(address, [bytes])
    }

    pub fn write_joined<const N: usize>(&self, address: u64, pieces: [&[u8]; N]) -> nix::Result<()> {
        self.confirm()?;
        let remote = [RemoteIoVec { base: address as usize, len: pieces.iter().map(|p| p.len()).sum() }];
        let count = process_vm_writev(self.call.thread, &pieces.map(IoSlice::new), &remote)?;
        if count == remote[0].len { Ok(()) } else { Err(Errno::EFAULT) }
    }

    /// Copies a path out, once. Nothing reads it from the cell again.
    pub fn text(&self, address: u64) -> nix::Result<PathBuf> {
        let (text, is_whole) = self.string(address, PATH_MAX)?;
        if is_whole { Ok(OsString::from_vec(text).into()) } else { Err(Errno::ENAMETOOLONG) }
    }

    /// The start of a C string, and whether that is all of it and shorter than `most`.
    pub fn string(&self, mut address: u64, most: usize) -> nix::Result<(Vec<u8>, bool)> {
        let mut text = Vec::new();
        while text.len() < most {
            let mut buffer = [0; 512];
            let piece = self.read_some(address, &mut buffer)?;
            let end = piece.iter().position(|&byte| byte == 0);
            text.extend_from_slice(&piece[..end.unwrap_or(piece.len())]);
            if end.is_some() && text.len() < most {
                return Ok((text, true));
            }
            address = address.wrapping_add(piece.len() as u64);
        }
        Ok((text, false))
    }

    pub fn descriptor(&self, fd: i32) -> nix::Result<Node> {
        let node = Node::held_by(self.call.thread, fd);
        let node = node.map_err(|errno| if errno == Errno::ENOENT { Errno::EBADF } else { errno })?;
        self.confirm().map(|()| node)
    }

    pub fn working_folder(&self) -> PathBuf {
        self.tenant.working_folder(self.call.thread)
    }

    /// A path as the `*at` calls take it, from the root of the tree.
    pub fn absolute(&self, folder: i32, path: &Path) -> Result<PathBuf, Refusal> {
        match folder {
            _ if path.as_os_str().is_empty() => Err(Errno::ENOENT.into()),
            _ if path.as_os_str().len() >= PATH_MAX => Err(Errno::ENAMETOOLONG.into()),
            _ if path.is_absolute() => Ok(path.to_owned()),
            libc::AT_FDCWD => Ok(self.working_folder().join(path)),
            _ => match self.descriptor(folder)? {
                node if node.is(SFlag::S_IFDIR) => Ok(self.tree().locate(&node)?.path.join(path)),
                _ => Err(Errno::ENOTDIR.into()),
            },
        }
    }
}

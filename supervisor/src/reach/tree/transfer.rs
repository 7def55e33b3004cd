//! Files into and out of a cell's own folders. No symlink or special file that a cell left is followed.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use nix::dir::Dir;
use nix::errno::Errno;
use nix::fcntl::{OFlag, readlinkat};
use nix::sys::stat::{Mode, SFlag};
use nix::sys::time::TimeSpec;

use super::ledger::{Kind, Spent};
use super::open::{read_own, reopen};
use super::private::PRIVATE;
use super::resolve::open_plainly;
use super::{HOME, Mount, Node, Place, Tree};
use crate::ground::error::Refusal;
use crate::ground::outcome::OutputFile;
use crate::ground::side_table::{OpenFile, path_to};

const WRITE: OFlag = OFlag::O_WRONLY.union(OFlag::O_CREAT).union(OFlag::O_TRUNC);

/// Visits everything beneath a root, each folder before what it holds.
fn walk(
    root: BorrowedFd<'_>,
    mut visit: impl FnMut(&Path, &Node) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let mut folders = vec![PathBuf::new()];
    while let Some(folder) = folders.pop() {
        let listing = open_plainly(root, &folder, OFlag::O_DIRECTORY, Mode::empty()).and_then(Dir::from_fd);
        for entry in listing.into_iter().flatten().map_while(Result::ok) {
            let name = OsStr::from_bytes(entry.file_name().to_bytes());
            let path = folder.join(name);
            let found = open_plainly(root, &path, OFlag::O_PATH | OFlag::O_NOFOLLOW, Mode::empty())
                .and_then(Node::new);
            if let Some(node) = found.ok().filter(|_| name != "." && name != "..") {
                visit(&path, &node)?;
                folders.extend(node.is(SFlag::S_IFDIR).then_some(path));
            }
        }
    }
    Ok(())
}

/// Bytes that are not UTF-8 become `%XX`, so that names that differ only in them stay apart.
fn as_text(path: &Path) -> String {
    let mut text = String::new();
    for chunk in path.as_os_str().as_bytes().utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|byte| format!("%{byte:02X}")));
    }
    text
}

/// A path in `/tmp`, given from there or in full.
fn in_home(path: &Path) -> Result<PathBuf, Refusal> {
    let rest = path.strip_prefix(HOME).unwrap_or(path);
    if rest.file_name().is_none()
        || !rest.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
    {
        return Err(Refusal::because(Errno::EINVAL, "a cell's files are named from its /tmp, with no `..`"));
    }
    Ok(Path::new(HOME).join(rest).components().collect())
}

impl Tree<'_> {
    /// Lets the host write to a private folder even where the cell may not.
    fn as_host<T>(
        &self,
        path: &Path,
        act: impl FnOnce(&Place<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let place = self.look(path.to_owned())?;
        if !place.is_private() {
            return act(&place);
        }
        let root = place.mount.root.clone();
        let (at, host) = (place.mount.at.clone(), place.mount.host.clone());
        let mount = Mount { at, host, root, write: true, remote: None, ..*place.mount };
        act(&Place { mount: &mount, ..place })
    }

    pub fn put_file(&self, path: &Path, content: &[u8]) -> Result<(), Refusal> {
        let path = in_home(path)?;
        let replaced =
            self.look(path.clone()).ok().and_then(|place| place.node).filter(|n| n.is(SFlag::S_IFREG));
        let used =
            self.private.ledger().settled_bytes() - i128::from(replaced.map_or(0, |node| node.stat.st_size));
        if used + content.len() as i128 > self.private.max_bytes().into() {
            return Err(Refusal::because(Errno::ENOSPC, "it does not fit in the cell's `disk` limit"));
        }
        let folders: Vec<&Path> =
            path.ancestors().skip(1).take_while(|folder| *folder != Path::new(HOME)).collect();
        for folder in folders.into_iter().rev() {
            let make = |place: &Place<'_>| self.make_folder(place, Mode::from_bits_truncate(0o755));
            self.as_host(folder, |place| if place.node.is_some() { Ok(()) } else { make(place) })?;
        }
        let file = self.as_host(&path, |place| self.open(place, WRITE, Mode::from_bits_truncate(0o644)))?;
        self.private.ledger().note_hosts_write(content.len() as u64);
        match file {
            OpenFile::Here(mut file) => Ok(file.write_all(content)?),
            granted => {
                let content = content.to_owned();
                Ok(granted.with(move |mut file| file.write_all(&content))??)
            }
        }
    }

    pub fn read_file(&self, path: &Path) -> Result<Vec<u8>, Refusal> {
        let place = self.look(in_home(path)?)?;
        let file = match place.existing()? {
            node if place.is_private() && node.is(SFlag::S_IFREG) => OpenFile::Here(read_own(node)?),
            node => self.open_node(node, place.kind(), OFlag::O_RDONLY)?,
        };
        let (most, mut content) = (self.private.max_bytes(), Vec::new());
        let content =
            file.with(move |file| file.take(most + 1).read_to_end(&mut content).map(|_| content))??;
        if content.len() as u64 > most {
            return Err(Refusal::because(Errno::EFBIG, "it is larger than the cell's `disk` limit"));
        }
        Ok(content)
    }

    /// The regular files in `/tmp` that the current run has written, up to `disk` bytes in all.
    pub fn written_files(&self) -> Vec<OutputFile> {
        let Some(Ok(home)) = self.private.made(0).map(|home| self.layout.scratch.open(home)) else {
            return Vec::new();
        };
        let touched = self.private.ledger().touched();
        let (mut left, mut files) = (self.private.max_bytes(), Vec::new());
        let _ = walk(home.as_fd(), |path, node| {
            let (size, mut content) = (node.stat.st_size as u64, Vec::new());
            if node.is(SFlag::S_IFREG)
                && touched.contains(&node.key())
                && size <= left
                && read_own(node).is_ok_and(|file| file.take(size).read_to_end(&mut content).is_ok())
            {
                left -= size;
                files.push(OutputFile { path: as_text(path), size: content.len() as u64, content });
            }
            Ok(())
        });
        files.sort_by(|a, b| a.path.cmp(&b.path));
        files
    }

    /// Those of the files that can be read, up to `disk` bytes in all. Each keeps its path as it was given.
    pub fn named_files(&self, paths: Vec<String>) -> Vec<OutputFile> {
        let mut left = self.private.max_bytes();
        let read = |path: String| {
            let content = self.read_file(Path::new(&path)).ok()?;
            left = left.checked_sub(content.len() as u64)?;
            Some(OutputFile { path, size: content.len() as u64, content })
        };
        paths.into_iter().filter_map(read).collect()
    }

    /// Fills this tree's private folders from another's.
    pub fn copy_private(&self, original: &Tree<'_>) -> Result<(), Refusal> {
        for (index, at) in PRIVATE.iter().enumerate() {
            let Some(folder) = original.private.made(index) else { continue };
            self.private.folder(index, self.layout)?;
            walk(original.layout.scratch.open(folder)?.as_fd(), |path, node| {
                let path = Path::new(at).join(path);
                let copy = |to: &Place<'_>| self.copy_node(node, to);
                if self.layout.leads_to_mount(&path) { Ok(()) } else { self.as_host(&path, copy) }
            })?;
        }
        Ok(())
    }

    fn copy_node(&self, node: &Node, to: &Place<'_>) -> Result<(), Refusal> {
        let mode = Mode::from_bits_truncate(node.stat.st_mode & 0o777);
        if node.is(SFlag::S_IFDIR) {
            self.make_folder(to, mode | Mode::S_IRWXU)
        } else if node.is(SFlag::S_IFLNK) {
            self.make_symlink(Path::new(&readlinkat(node, "")?), to)
        } else if node.is(SFlag::S_IFSOCK) {
            Ok(())
        } else {
            let mut copy = self.open(to, WRITE, mode)?.into_host_file()?;
            let size = io::copy(&mut read_own(node)?.take(self.private.max_bytes() + 1), &mut copy)?;
            self.private.ledger().note_hosts_write(size);
            let modified = TimeSpec::new(node.stat.st_mtime, node.stat.st_mtime_nsec);
            Ok(Node::new(copy.into())?.set_times([modified; 2])?)
        }
    }

    /// For a forked cell: its own open file in place of one that it shares with the original.
    pub fn counterpart(&self, original: &Tree<'_>, open: &Node, flags: OFlag) -> Result<OpenFile, Refusal> {
        let flags = flags & (OFlag::O_ACCMODE | OFlag::O_APPEND);
        if original.is_own_and_unnamed(open) {
            let kind = original.private.ledger().kind_of(open).filter(|kind| *kind == Kind::InMemory);
            let copy = self.unnamed_file(kind.unwrap_or(Kind::Copy))?.into_host_file()?;
            let (target, most) = (path_to(copy.as_fd()), self.private.max_bytes() + 1);
            self.open_node(open, Kind::Shared, OFlag::O_RDONLY)?.with(move |file| {
                io::copy(&mut file.take(most), &mut File::options().write(true).open(target)?)
            })??;
            return match self.private.ledger().is_passed_with(Spent::default()) {
                true => Err(Errno::ENOSPC.into()),
                false => Ok(OpenFile::Here(reopen(&copy, flags)?)),
            };
        }
        match original.locate(open) {
            Ok(place) if place.is_private() => self.open(&self.look(place.path)?, flags, Mode::empty()),
            _ => self.open_node(open, Kind::Shared, flags),
        }
    }
}

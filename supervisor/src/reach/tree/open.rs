//! Opens a place, with no more access than was asked for and allowed.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, ResolveFlag, fcntl, open, openat};
use nix::sys::memfd::MFdFlags;
use nix::sys::stat::{Mode, SFlag};

use super::layout::{beneath, is_support};
use super::ledger::Kind;
use super::mount::{open_root, shows_the_kernel};
use super::resolve::{open_plainly, open_with};
use super::{Facts, Node, Place, Role, Tree, by_descriptor, writes};
use crate::ground::descriptors::in_memory;
use crate::ground::error::Refusal;
use crate::ground::side_table::{OpenFile, path_to};

/// The flags that reach the kernel. The rest are acted on here, or dropped.
const PASSED: OFlag = OFlag::O_ACCMODE.union(OFlag::O_APPEND).union(OFlag::O_TRUNC).union(OFlag::O_SYNC);

/// The flags of a mode as Python's `open` takes it.
pub(crate) fn flags_of_mode(mode: &str) -> Option<OFlag> {
    let (access, creation) = match mode.replace(['b', 't', '+'], "").as_str() {
        "r" => (OFlag::O_RDONLY, OFlag::empty()),
        "w" => (OFlag::O_WRONLY, OFlag::O_CREAT | OFlag::O_TRUNC),
        "a" => (OFlag::O_WRONLY, OFlag::O_CREAT | OFlag::O_APPEND),
        "x" => (OFlag::O_WRONLY, OFlag::O_CREAT | OFlag::O_EXCL),
        _ => return None,
    };
    (mode.len() <= 3).then_some(creation | if mode.contains('+') { OFlag::O_RDWR } else { access })
}

impl Tree<'_> {
    pub fn open(&self, place: &Place<'_>, flags: OFlag, mode: Mode) -> Result<OpenFile, Refusal> {
        let kind = place.kind();
        match &place.node {
            _ if place.mount.role == Role::MadeUp => self.open_made_up(place, flags).map(OpenFile::Here),
            None if flags.contains(OFlag::O_CREAT) => {
                self.check_writable(place)?;
                let (root, relative) = (self.root_for_writing(place)?, place.relative.clone());
                let open = move |root: BorrowedFd<'_>, flags| open_plainly(root, &relative, flags, mode);
                match self.create(&root, kind, flags, mode, open) {
                    // Another cell that shares the grant made it first.
                    Err(refusal) if refusal.errno == Errno::EEXIST && !flags.contains(OFlag::O_EXCL) => {
                        self.open(&self.look(place.path.clone())?, flags - OFlag::O_CREAT, mode)
                    }
                    result => result,
                }
            }
            Some(folder) if flags.contains(OFlag::O_TMPFILE) => {
                self.check_writable(place)?;
                let flags = flags & PASSED | OFlag::O_TMPFILE | OFlag::O_CLOEXEC;
                let file =
                    self.open_from(folder, kind, move |at| Ok(openat(at, ".", flags, mode)?.into()))?;
                self.counted(file, kind, mode)
            }
            Some(_) if flags.contains(OFlag::O_CREAT | OFlag::O_EXCL) => Err(Errno::EEXIST.into()),
            Some(node) if place.mount.role == Role::Device => {
                open_device(place, node, flags).map(OpenFile::Here)
            }
            Some(node)
                if place.mount.role == Role::SharedObjects && node.is(SFlag::S_IFDIR) && !writes(flags) =>
            {
                self.layout.skeleton.fill()?;
                Ok(OpenFile::Here(File::open(beneath(&self.layout.skeleton.path, &place.path))?))
            }
            Some(_)
                if !writes(flags)
                    && let Some(hidden) = self.hidden_grants(place) =>
            {
                self.open_with_grants(place, hidden).map(OpenFile::Here)
            }
            // libc's `lchmod` opens its file this way, and passes the errno on.
            Some(node) if flags.contains(OFlag::O_PATH) && node.is(SFlag::S_IFLNK) => {
                Err(if flags.contains(OFlag::O_DIRECTORY) { Errno::ENOTDIR } else { Errno::EOPNOTSUPP }
                    .into())
            }
            Some(node)
                if flags - OFlag::O_CLOEXEC == OFlag::O_PATH | OFlag::O_NOFOLLOW && place.is_private() =>
            {
                Ok(OpenFile::Here(read_own(node)?))
            }
            // The side table is a detour, and each start of a program opens several of these.
            Some(node)
                if !writes(flags)
                    && !flags.contains(OFlag::O_DIRECTORY)
                    && is_never_locked(place, node, &self.layout.facts) =>
            {
                Ok(OpenFile::Here(reopen(node, flags)?))
            }
            _ => {
                let node = place.existing()?;
                if writes(flags) && node.is(SFlag::S_IFREG) {
                    self.check_writable(place)?;
                }
                self.open_node(node, kind, flags)
            }
        }
    }

    /// For a hook: opens beneath a host folder of its choosing.
    pub fn open_beneath(
        &self,
        folder: &Path,
        relative: &Path,
        flags: OFlag,
        mode: Mode,
    ) -> Result<OpenFile, Refusal> {
        let (root, relative) = (open_root(folder)?, relative.to_owned());
        let resolve = ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_MAGICLINKS;
        match open_with(root.as_fd(), &relative, OFlag::O_PATH, Mode::empty(), resolve) {
            Ok(_) if flags.contains(OFlag::O_CREAT | OFlag::O_EXCL) => Err(Errno::EEXIST.into()),
            Ok(fd) if shows_the_kernel(fd.as_fd()) => Err(Errno::ENOENT.into()),
            Ok(fd) => self.open_node(&Node::new(fd)?, Kind::Shared, flags),
            Err(Errno::ENOENT) if flags.contains(OFlag::O_CREAT) => {
                let open =
                    move |root: BorrowedFd<'_>, flags| open_with(root, &relative, flags, mode, resolve);
                self.create(&root, Kind::Shared, flags, mode, open)
            }
            Err(Errno::EXDEV) => Err(Refusal::new("the path leads out of the folder that a hook allows")),
            Err(errno) => Err(errno.into()),
        }
    }

    pub(super) fn root_for_writing(&self, place: &Place<'_>) -> Result<OwnedFd, Refusal> {
        self.make_way_to(place)?;
        match place.mount.role {
            Role::Private(index) => Ok(self.layout.scratch.open(self.own_folder(index)?)?),
            _ => Ok(place.mount.root.try_clone()?),
        }
    }

    /// Opens a file from a path descriptor: in the side table, if the host could have a lock on it.
    fn open_from(
        &self,
        start: &impl AsFd,
        kind: Kind,
        open_it: impl FnOnce(BorrowedFd<'_>) -> nix::Result<File> + Send + 'static,
    ) -> nix::Result<OpenFile> {
        if kind != Kind::Shared || self.layout.is_for_start_up() {
            return open_it(start.as_fd()).map(OpenFile::Here);
        }
        let start = path_to(start.as_fd());
        self.private.side.run(move |side| Ok(side.keep(open_it(Node::reached(&start)?.as_fd())?)))?
    }

    fn create(
        &self,
        root: &OwnedFd,
        kind: Kind,
        flags: OFlag,
        mode: Mode,
        open: impl FnOnce(BorrowedFd<'_>, OFlag) -> nix::Result<OwnedFd> + Send + 'static,
    ) -> Result<OpenFile, Refusal> {
        self.private.ledger().make_room()?;
        let flags = flags & PASSED | OFlag::O_CREAT | OFlag::O_EXCL;
        let make = || self.open_from(root, kind, move |root| open(root, flags).map(File::from));
        self.counted(self.private.add_name(make)?, kind, mode)
    }

    /// An empty file in memory, which counts against `disk` and `memory`.
    pub fn memory_file(&self) -> Result<OpenFile, Refusal> {
        self.unnamed_file(Kind::InMemory)
    }

    pub(super) fn unnamed_file(&self, kind: Kind) -> Result<OpenFile, Refusal> {
        // A lease does not see the descriptor that `memfd_create` returns, so the ledger would think it closed.
        let file = reopen(&in_memory(MFdFlags::empty())?, OFlag::O_RDWR)?;
        self.counted(OpenFile::Here(file), kind, Mode::empty())
    }

    /// Gives a file that has just been made its mode, and puts it on the ledger.
    fn counted(&self, file: OpenFile, kind: Kind, mode: Mode) -> Result<OpenFile, Refusal> {
        self.private.ledger().check_no_excess()?;
        let node = Node::reached(&file.path())?;
        node.undo_host_umask(mode);
        let key = node.key();
        let _pin = self.private.watch_own(node, kind)?;
        self.private.ledger().note_rewritten(key);
        Ok(file)
    }

    /// A regular file or a folder that the cell has open, opened anew: with a position of its own, and without its locks.
    pub fn open_again(&self, held: &Node, flags: OFlag) -> Result<OpenFile, Refusal> {
        let kind = self.private.ledger().kind_of(held).unwrap_or(Kind::Shared);
        Ok(self.open_from(held, kind, move |node| reopen(&node, flags - OFlag::O_TRUNC))?)
    }

    /// A pipe or a file without a name, opened anew as through `/dev/fd`. The caller has checked the access.
    pub fn open_held(&self, held: &Node, flags: OFlag) -> Result<OpenFile, Refusal> {
        let kind = self.private.ledger().kind_of(held);
        match kind {
            Some(kind) => self.open_node(held, kind, flags),
            None if held.is(SFlag::S_IFIFO) => Ok(OpenFile::Here(reopen(held, flags)?)),
            None if held.is(SFlag::S_IFREG) && !writes(flags) => self.open_node(held, Kind::Shared, flags),
            None => Err(Errno::ENXIO.into()),
        }
    }

    pub(super) fn open_node(&self, node: &Node, kind: Kind, flags: OFlag) -> Result<OpenFile, Refusal> {
        let open = |flags| Ok::<_, Refusal>(self.open_from(node, kind, move |node| reopen(&node, flags))?);
        match () {
            () if node.is(SFlag::S_IFLNK) => Err(Errno::ELOOP.into()),
            () if node.is(SFlag::S_IFDIR) && writes(flags) => Err(Errno::EISDIR.into()),
            () if node.is(SFlag::S_IFDIR) => open(OFlag::O_RDONLY),
            () if flags.contains(OFlag::O_DIRECTORY) => Err(Errno::ENOTDIR.into()),
            () if !node.is(SFlag::S_IFREG) => {
                Err(Refusal::new("a cell opens only regular files and folders"))
            }
            () if !writes(flags) => open(flags),
            // A write through a mapping would not clear these bits.
            () if node.stat.st_mode & (libc::S_ISUID | libc::S_ISGID) != 0 => {
                Err(Refusal::new("it is a set-id file"))
            }
            () => {
                let how = flags & (OFlag::O_ACCMODE | OFlag::O_APPEND | OFlag::O_TRUNC);
                self.private.ledger().check_may_write(how == OFlag::O_RDWR)?;
                let _pin = self.private.watch(node, kind)?;
                let file = open(flags)?;
                if flags.contains(OFlag::O_TRUNC) {
                    self.private.ledger().note_rewritten(node.key());
                }
                Ok(file)
            }
        }
    }
}

/// Whether it is installed machine code, or system data such as a locale, on which no host keeps a lock.
fn is_never_locked(place: &Place<'_>, node: &Node, facts: &Facts) -> bool {
    node.is(SFlag::S_IFREG)
        && match place.mount.role {
            Role::SharedObjects => place.mount.trusts_links,
            Role::Program => node.is_executable(),
            Role::Support => is_support(&place.mount.at, facts),
            _ => false,
        }
}

fn open_device(place: &Place<'_>, node: &Node, flags: OFlag) -> Result<File, Refusal> {
    // A shared mapping of a writable `/dev/zero` would be memory that nothing counts.
    if writes(flags) && place.path != Path::new("/dev/null") {
        return Err(Refusal::new("the only device that a cell writes to is /dev/null"));
    }
    Ok(reopen(node, flags)?)
}

/// Opens what a cell made in its own folders, even if it has taken away the permission to read.
pub(super) fn read_own(node: &Node) -> nix::Result<File> {
    match reopen(node, OFlag::O_RDONLY) {
        Err(Errno::EACCES) => {
            let mode = Mode::from_bits_truncate(node.stat.st_mode);
            node.set_mode(mode | Mode::S_IRUSR)?;
            let file = reopen(node, OFlag::O_RDONLY);
            node.set_mode(mode).and(file)
        }
        opened => opened,
    }
}

/// Opens the file behind a descriptor afresh, without waiting on another's lease for long.
pub(super) fn reopen(file: &impl AsFd, flags: OFlag) -> nix::Result<File> {
    let (path, flags) = (by_descriptor(file), flags & PASSED);
    for _ in 0..20 {
        match open(&path, flags | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK | OFlag::O_NOCTTY, Mode::empty()) {
            Err(Errno::EAGAIN) => std::thread::sleep(Duration::from_millis(1)),
            opened => return opened.and_then(|fd| fcntl(&fd, FcntlArg::F_SETFL(flags)).map(|_| fd.into())),
        }
    }
    Err(Errno::EAGAIN)
}

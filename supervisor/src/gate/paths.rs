//! Serves the system calls that take a path. The supervisor acts itself: none of these ever proceeds.

use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use libc::{AT_EMPTY_PATH, AT_FDCWD, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, AT_SYMLINK_NOFOLLOW};
use nix::errno::Errno;
use nix::fcntl::{OFlag, readlinkat};
use nix::sys::stat::{FileStat, Mode, SFlag};
use nix::sys::time::TimeSpec;
use nix::unistd::{AccessFlags, UnlinkatFlags};

use super::files::{self, Granted, Opening, admit, masked, own_descriptor};
use super::{Answer, Caller, Served, probes};
use crate::ground::error::Refusal;
use crate::ground::sys;
use crate::reach::tree::{Last, Node, Place, Role, STREAMS, Whose, writes};
use crate::tenant::Listing;

const DONE: Answer = Answer::Value(0);
const CWD: u64 = AT_FDCWD as u64;

/// A folder's descriptor, the address of a path, and `AT_*` flags.
#[derive(Clone, Copy)]
struct At(u64, u64, i32);

pub(super) fn serve(caller: &Caller<'_>, name: &str) -> Option<Served> {
    let [a, b, c, d, e, _] = caller.call.args;
    let keep = AT_SYMLINK_NOFOLLOW;
    Some(match name {
        "open" => caller.open(At(CWD, a, 0), b, c),
        "openat" => caller.open(At(a, b, 0), c, d),
        "stat" => caller.stat(At(CWD, a, 0), b),
        "lstat" => caller.stat(At(CWD, a, keep), b),
        "newfstatat" | "fstatat" => caller.stat(At(a, b, d as i32), c),
        "statfs" => caller.statfs(At(CWD, a, 0), b),
        "access" => caller.access(At(CWD, a, 0), b),
        "faccessat" => caller.access(At(a, b, 0), c),
        "faccessat2" => caller.access(At(a, b, d as i32), c),
        "readlink" => caller.read_link(At(CWD, a, keep), b, c),
        "readlinkat" => caller.read_link(At(a, b, keep), c, d),
        "getcwd" => caller.getcwd(a, b),
        "chdir" => caller.chdir(At(CWD, a, 0)),
        "fchdir" => caller.chdir(At(a, 0, AT_EMPTY_PATH)),
        "umask" => Ok(Answer::Value(caller.tenant.swap_umask(caller.call.thread, a as u32).into())),
        _ if !caller.may_change => Ok(Answer::Later),
        "creat" => caller.open(At(CWD, a, 0), (libc::O_CREAT | libc::O_WRONLY | libc::O_TRUNC) as u64, b),
        "memfd_create" => caller.memfd(b),
        "mkdir" => caller.make_folder(At(CWD, a, keep), b),
        "mkdirat" => caller.make_folder(At(a, b, keep), c),
        "rmdir" => caller.remove(At(CWD, a, keep), AT_REMOVEDIR),
        "unlink" => caller.remove(At(CWD, a, keep), 0),
        "unlinkat" => caller.remove(At(a, b, keep), c as i32),
        "rename" => caller.rename(At(CWD, a, keep), At(CWD, b, keep), 0),
        "renameat" => caller.rename(At(a, b, keep), At(c, d, keep), 0),
        "renameat2" => caller.rename(At(a, b, keep), At(c, d, keep), e),
        "link" => caller.link(At(CWD, a, keep), At(CWD, b, keep)),
        "linkat" => {
            caller.link(At(a, b, if e as i32 & AT_SYMLINK_FOLLOW == 0 { keep } else { 0 }), At(c, d, keep))
        }
        "symlink" => caller.symlink(a, At(CWD, b, keep)),
        "symlinkat" => caller.symlink(a, At(b, c, keep)),
        "truncate" => caller.truncate(At(CWD, a, 0), b),
        "chmod" => caller.chmod(At(CWD, a, 0), b),
        "fchmod" => caller.chmod(At(a, 0, AT_EMPTY_PATH), b),
        "fchmodat" => caller.chmod(At(a, b, 0), c),
        "chown" => caller.chown(At(CWD, a, 0), b, c),
        "lchown" => caller.chown(At(CWD, a, keep), b, c),
        "fchown" => caller.chown(At(a, 0, AT_EMPTY_PATH), b, c),
        "fchownat" => caller.chown(At(a, b, e as i32), c, d),
        "utimensat" => caller.set_times(At(a, b, d as i32 | if b == 0 { AT_EMPTY_PATH } else { 0 }), c),
        _ => return None,
    })
}

pub(super) enum Target {
    Path(PathBuf, Last),
    Open(Node),
}

impl<'a> Caller<'a> {
    fn target(&self, At(folder, address, flags): At) -> Result<Target, Refusal> {
        let (folder, may_be_empty) = (folder as i32, flags & AT_EMPTY_PATH != 0);
        let path = if address == 0 && may_be_empty { PathBuf::new() } else { self.text(address)? };
        let last = if flags & AT_SYMLINK_NOFOLLOW == 0 { Last::Follow } else { Last::Keep };
        Ok(match may_be_empty && path.as_os_str().is_empty() {
            true if folder == AT_FDCWD => Target::Path(self.working_folder(), last),
            true => Target::Open(self.descriptor(folder)?),
            false => Target::Path(self.absolute(folder, &path)?, last),
        })
    }

    /// Resolves, asks, acts and records.
    pub(super) fn at_place<T>(
        &self,
        operation: &'static str,
        target: Target,
        writes: bool,
        act: impl FnOnce(&Place<'a>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let (tenant, tree) = (self.tenant, self.tree());
        let place = match &target {
            Target::Path(path, last) => tree.resolve(path, *last),
            Target::Open(node) => {
                tree.locate(node).map_err(|_| Refusal::because(Errno::EPERM, "it is not in the cell's tree"))
            }
        };
        let subject = match (&place, &target) {
            (Ok(Place { path, .. }), _) | (_, Target::Path(path, _)) => path.clone(),
            (Err(_), Target::Open(_)) => PathBuf::from("a descriptor"),
        };
        let result =
            place.and_then(|place| admit(tenant, operation, &place, writes).and_then(|()| act(&place)));
        if writes {
            tenant.private.note_change();
        }
        let is_a_look = !writes && result.as_ref().is_err_and(|refusal| refusal.errno == Errno::ENOENT);
        if is_a_look {
            self.note_missing(&subject);
        }
        let listing = if is_a_look { Listing::IfToBlame } else { Listing::Listed };
        tenant.recorded(operation, subject.display(), listing, result)
    }

    fn look(&self, operation: &'static str, at: At, act: impl FnOnce(&Place<'a>) -> Served) -> Served {
        self.at_place(operation, self.target(at)?, false, act)
    }

    fn change(
        &self,
        operation: &'static str,
        at: At,
        act: impl FnOnce(&Place<'a>) -> Result<(), Refusal>,
    ) -> Served {
        self.at_place(operation, self.target(at)?, true, act).map(|()| DONE)
    }

    /// Makes, moves or removes a name.
    fn change_entry(
        &self,
        operation: &'static str,
        At(folder, address, _): At,
        act: impl FnOnce(&Place<'a>) -> Result<(), Refusal>,
    ) -> Served {
        let path = self.absolute(folder as i32, &self.text(address)?)?;
        self.at_place(operation, Target::Path(path, Last::Entry), true, act).map(|()| DONE)
    }

    /// Mode, owner and times. A descriptor gives no more right to change them than the file's path does.
    fn change_node(
        &self,
        operation: &'static str,
        at: At,
        act: impl FnOnce(&Node, Whose) -> Result<(), Refusal>,
    ) -> Served {
        let tree = self.tenant.tree();
        let target = match self.target(at)? {
            // libc's `lchmod` names a descriptor this way.
            Target::Path(path, Last::Follow) if let Some(fd) = own_descriptor(&path) => {
                Target::Open(self.descriptor(fd)?)
            }
            target => target,
        };
        match target {
            Target::Open(node) if tree.is_own_and_unnamed(&node) => act(&node, Whose::Own),
            target => {
                self.at_place(operation, target, true, |place| act(tree.changeable(place)?, place.whose()))
            }
        }
        .map(|()| DONE)
    }

    fn open(&self, At(folder, address, _): At, flags: u64, permissions: u64) -> Served {
        let mut flags = OFlag::from_bits_truncate(flags as i32);
        if flags.contains(OFlag::O_PATH) {
            // The kernel cannot hand over an `O_PATH` descriptor, so it becomes one for reading.
            flags &= OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
        }
        if writes(flags) && !self.may_change {
            return Ok(Answer::Later);
        }
        let path = self.absolute(folder as i32, &self.text(address)?)?;
        let listing = if probes::is_searched_for(&path) { Listing::IfToBlame } else { Listing::Listed };
        let (permissions, mode) = (permissions as u32, nearest_mode(flags)?);
        let opening = Opening { path: &path, flags, permissions, mode, listing, asker: self.call.thread };
        let file = self.open_file(&opening).and_then(Granted::into_file)?;
        Ok(Answer::File { file, close_on_exec: flags.contains(OFlag::O_CLOEXEC) })
    }

    fn memfd(&self, flags: u64) -> Served {
        if flags as u32 & !(libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING) != 0 {
            return Err(Errno::EINVAL.into());
        }
        let file = self.tenant.tree().memory_file()?;
        Ok(Answer::File { file, close_on_exec: flags as u32 & libc::MFD_CLOEXEC != 0 })
    }

    fn stat(&self, at: At, out: u64) -> Served {
        let reply = |stat: FileStat| Ok(self.write(out, sys::stat_bytes(&stat)).map(|()| DONE)?);
        match self.target(at)? {
            Target::Open(node) => reply(node.stat),
            // Libraries make sure that it exists before they give it to `open`.
            Target::Path(path, _)
                if let Some(fd) = STREAMS.iter().position(|name| path == Path::new(name)) =>
            {
                reply(self.descriptor(fd as i32)?.stat)
            }
            Target::Path(path, Last::Follow)
                if let Some(fd) = files::named_descriptor(self.tenant, &path) =>
            {
                reply(self.descriptor(fd).map_err(|_| Errno::ENOENT)?.stat)
            }
            target @ Target::Path(_, last) => {
                let operation = if last == Last::Keep { "lstat" } else { "stat" };
                self.at_place(operation, target, false, |place| reply(self.tenant.tree().stat(place)?))
            }
        }
    }

    fn statfs(&self, at: At, out: u64) -> Served {
        self.look("statvfs", at, |place| {
            let mut facts = sys::statfs_bytes(place.existing()?.as_fd())?;
            // Before glibc 2.34, a named semaphore needs this folder to be of that type.
            if place.mount.at == Path::new("/dev/shm") {
                facts[..size_of::<u64>()].copy_from_slice(&(libc::TMPFS_MAGIC as u64).to_ne_bytes());
            }
            Ok(self.write(out, &facts).map(|()| DONE)?)
        })
    }

    fn access(&self, at: At, mode: u64) -> Served {
        let mode = AccessFlags::from_bits(mode as i32).ok_or(Errno::EINVAL)?;
        self.look("access", at, |place| {
            let node = place.existing()?;
            if mode.contains(AccessFlags::W_OK) && !place.mount.write && place.mount.role != Role::Device {
                return Err(Errno::EACCES.into());
            }
            Ok(node.access(mode).map(|()| DONE)?)
        })
    }

    fn read_link(&self, at: At, out: u64, size: u64) -> Served {
        let size = usize::try_from(size as i32).ok().filter(|size| *size > 0).ok_or(Errno::EINVAL)?;
        let reply = |target: &Path| {
            let bytes = target.as_os_str().as_bytes();
            let bytes = &bytes[..bytes.len().min(size)];
            Ok(self.write(out, bytes).map(|()| Answer::Value(bytes.len() as i64))?)
        };
        match self.target(at)? {
            // The loader finds a relocatable Python's libraries from here.
            Target::Path(path, _) if self.tenant.is_template() && path == Path::new("/proc/self/exe") => {
                reply(&std::fs::read_link(format!("/proc/{}/exe", self.tenant.pid()))?)
            }
            target => self.at_place("readlink", target, false, |place| match place.existing()? {
                link if link.is(SFlag::S_IFLNK) => reply(Path::new(&readlinkat(link, "")?)),
                _ => Err(Errno::EINVAL.into()),
            }),
        }
    }

    fn getcwd(&self, out: u64, size: u64) -> Served {
        let text = [self.working_folder().as_os_str().as_bytes(), b"\0"].concat();
        if text.len() as u64 > size {
            return Err(Errno::ERANGE.into());
        }
        Ok(self.write(out, &text).map(|()| Answer::Value(text.len() as i64))?)
    }

    fn chdir(&self, at: At) -> Served {
        self.look("chdir", at, |place| {
            let node = place.existing()?;
            if !node.is(SFlag::S_IFDIR) {
                return Err(Errno::ENOTDIR.into());
            }
            node.access(AccessFlags::X_OK)?;
            self.tenant.change_folder(self.call.thread, &place.path);
            Ok(DONE)
        })
    }

    fn make_folder(&self, at: At, mode: u64) -> Served {
        self.change_entry("mkdir", at, |place| {
            self.tenant.tree().make_folder(place, masked(self.tenant, self.call.thread, mode as u32))
        })
    }

    fn remove(&self, at: At, flags: i32) -> Served {
        let (operation, flag) = match flags {
            0 => ("unlink", UnlinkatFlags::NoRemoveDir),
            AT_REMOVEDIR => ("rmdir", UnlinkatFlags::RemoveDir),
            _ => return Err(Errno::EINVAL.into()),
        };
        self.change_entry(operation, at, |place| self.tenant.tree().remove(place, flag))
    }

    fn rename(&self, from: At, to: At, flags: u64) -> Served {
        let tree = self.tenant.tree();
        self.change_entry("rename", from, |old| {
            let rename = |new: &Place<'a>| {
                tree.rename(old, new, flags as u32).map(|()| self.tenant.follow_rename(&old.path, &new.path))
            };
            self.change_entry("rename", to, rename).map(drop)
        })
    }

    fn link(&self, from: At, to: At) -> Served {
        self.change("link", from, |old| {
            self.change_entry("link", to, |new| self.tenant.tree().link(old, new)).map(drop)
        })
    }

    fn symlink(&self, target: u64, at: At) -> Served {
        let target = self.text(target)?;
        self.change_entry("symlink", at, |place| self.tenant.tree().make_symlink(&target, place))
    }

    fn truncate(&self, at: At, length: u64) -> Served {
        self.change("truncate", at, |place| {
            let file = self.tenant.tree().open(place, OFlag::O_WRONLY, Mode::empty())?;
            let (size, disk) = (place.existing()?.stat.st_size as u64, self.tenant.limits().disk);
            let most = if place.whose() == Whose::Own { disk.max(size) } else { disk + size };
            match length {
                _ if length > i64::MAX as u64 => Err(Errno::EINVAL.into()),
                _ if length > most => Err(Errno::EFBIG.into()),
                _ => Ok(file.with(move |file| file.set_len(length))??),
            }
        })
    }

    fn chmod(&self, at: At, mode: u64) -> Served {
        let mode = Mode::from_bits_truncate(mode as u32 & 0o777);
        self.change_node("chmod", at, |node, whose| Ok(node.change_mode(mode, whose)?))
    }

    fn chown(&self, at: At, user: u64, group: u64) -> Served {
        self.change_node("chown", at, |node, whose| node.set_owner(user as u32, group as u32, whose))
    }

    fn set_times(&self, at: At, address: u64) -> Served {
        let mut times = [TimeSpec::UTIME_NOW; 2];
        if address != 0 {
            let mut words = [[0; 8]; 4];
            self.read(address, words.as_flattened_mut())?;
            let [a, b, c, d] = words.map(i64::from_ne_bytes);
            times = [TimeSpec::new(a, b), TimeSpec::new(c, d)];
        }
        self.change_node("utime", at, |node, _| Ok(node.set_times(times)?))
    }
}

/// The mode of Python's `open` that a hook should judge the flags by. One that writes never looks like `r`.
pub(super) fn nearest_mode(flags: OFlag) -> nix::Result<&'static str> {
    let reads = flags & OFlag::O_ACCMODE != OFlag::O_WRONLY;
    let (plain, plus) = match () {
        () if flags.contains(OFlag::O_ACCMODE) => return Err(Errno::EINVAL),
        () if !writes(flags) => return Ok("rb"),
        () if flags.contains(OFlag::O_CREAT | OFlag::O_EXCL) => ("xb", "xb+"),
        () if flags.contains(OFlag::O_APPEND) && !flags.contains(OFlag::O_TRUNC) => ("ab", "ab+"),
        () if flags.intersects(OFlag::O_CREAT | OFlag::O_TRUNC) => ("wb", "wb+"),
        () => ("rb+", "rb+"),
    };
    Ok(if reads { plus } else { plain })
}

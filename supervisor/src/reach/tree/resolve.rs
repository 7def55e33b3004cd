//! Resolves a cell's path as a chroot would. The kernel never follows a symlink that a cell could have made.

use std::ffi::{OsStr, OsString};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::atomic::Ordering;

use nix::errno::Errno;
use nix::fcntl::{OFlag, OpenHow, ResolveFlag, openat2, readlinkat};
use nix::sys::stat::{Mode, SFlag};
use padded_cell_hooks::{Importer, Loader};

use super::layout::beneath;
use super::mount::shows_the_kernel;
use super::{Mount, Node, Place, Role, Tree, by_descriptor};
use crate::ground::error::Refusal;
use crate::ground::policy::Policy;
use crate::ground::scratch::PREFIX;
use crate::reach::module_lists::{check_builtin, check_loader};

const MAX_LINKS: usize = 40;
/// Bounds the work of one path, its symlinks included.
const MAX_STEPS: usize = 512;
/// Bounds the work of a request with many paths, as an import is. A step costs this, and its path's length.
const STEP: usize = 128;
const MAX_WORK: usize = 4096 * STEP;

/// What to do with a last component that is a symlink.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Last {
    Follow,
    Keep,
    /// Keeps it even before a slash, for the calls that make, move or remove a name.
    Entry,
}

/// How a path was written to end. All but `Name` speak of a folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Name,
    Slash,
    Dot,
    DotDot,
}

impl Ending {
    pub fn of(path: &Path) -> Self {
        let bytes = path.as_os_str().as_bytes();
        match bytes.rsplit(|&byte| byte == b'/').find(|name| !name.is_empty()) {
            Some(b".") => Self::Dot,
            Some(b"..") => Self::DotDot,
            _ if bytes.ends_with(b"/") => Self::Slash,
            _ => Self::Name,
        }
    }
}

/// Opens beneath a root, through no symlink at all.
pub(super) fn open_plainly(
    root: BorrowedFd<'_>,
    relative: &Path,
    flags: OFlag,
    mode: Mode,
) -> nix::Result<OwnedFd> {
    open_with(root, relative, flags, mode, ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_SYMLINKS)
}

pub(super) fn open_with(
    root: BorrowedFd<'_>,
    relative: &Path,
    flags: OFlag,
    mode: Mode,
    resolve: ResolveFlag,
) -> nix::Result<OwnedFd> {
    let relative = if relative.as_os_str().is_empty() { Path::new(".") } else { relative };
    openat2(root, relative, OpenHow::new().flags(flags | OFlag::O_CLOEXEC).mode(mode).resolve(resolve))
}

impl<'a> Tree<'a> {
    /// `path` is absolute. A missing file is a place without a node.
    pub fn resolve(&self, path: &Path, last: Last) -> Result<Place<'a>, Refusal> {
        let ending = Ending::of(path);
        let wants_folder = ending != Ending::Name && (ending, last) != (Ending::Slash, Last::Entry);
        let last = if wants_folder { Last::Follow } else { last };
        let direct = match path.components().any(|part| part == Component::ParentDir) {
            true => None,
            false => match self.look(path.components().collect()) {
                Ok(place) if last == Last::Follow && place.is(SFlag::S_IFLNK) => None,
                Err(refusal) if refusal.errno == Errno::ELOOP => None,
                result => Some(result?),
            },
        };
        let place = direct.map_or_else(|| self.walk(path, last), Ok)?;
        let must_exist = place.node.is_some() || ending == Ending::Dot;
        if wants_folder && must_exist && !place.existing()?.is(SFlag::S_IFDIR) {
            return Err(Errno::ENOTDIR.into());
        }
        Ok(Place { ending, ..place })
    }

    fn walk(&self, path: &Path, last: Last) -> Result<Place<'a>, Refusal> {
        let reversed = |path: &Path| -> Vec<OsString> {
            let names =
                path.components().filter(|part| matches!(part, Component::Normal(_) | Component::ParentDir));
            names.rev().map(|name| name.as_os_str().to_owned()).collect()
        };
        let (mut reached, mut ahead, mut links) = (PathBuf::from("/"), reversed(path), 0);
        let mut is_led_by_another = false;
        for _ in 0..MAX_STEPS {
            let Some(name) = ahead.pop() else { return self.look(reached) };
            if name == ".." {
                reached.pop();
                continue;
            }
            if self.work.fetch_add(STEP + reached.as_os_str().len(), Ordering::Relaxed) > MAX_WORK {
                break;
            }
            let place = self.look(reached.join(&name))?;
            if is_led_by_another && self.is_unshared(&place) {
                return Err(Refusal::new("a link in a shared /tmp cannot lead to what is this cell's alone"));
            }
            match &place.node {
                Some(link) if link.is(SFlag::S_IFLNK) && (last == Last::Follow || !ahead.is_empty()) => {
                    let target = PathBuf::from(readlinkat(link, "")?);
                    links += 1;
                    is_led_by_another |= self.is_borrowed(&place);
                    if links > MAX_LINKS {
                        return Err(Errno::ELOOP.into());
                    }
                    if target.is_absolute() {
                        reached = PathBuf::from("/");
                    }
                    ahead.extend(reversed(&target));
                }
                _ if ahead.is_empty() => return Ok(place),
                _ if place.existing()?.is(SFlag::S_IFDIR) => reached = place.path,
                _ => return Err(Errno::ENOTDIR.into()),
            }
        }
        Err(Errno::ENAMETOOLONG.into())
    }

    /// Whether the place is in a `/tmp` that is another cell's.
    pub fn is_borrowed(&self, place: &Place<'_>) -> bool {
        matches!(place.mount.role, Role::Private(index) if self.private.is_borrowed(index))
    }

    fn is_unshared(&self, place: &Place<'_>) -> bool {
        matches!(place.mount.role, Role::Private(_) | Role::MadeUp) && !self.is_borrowed(place)
    }

    /// Looks at a normalised path. A symlink before its last component gives `ELOOP`.
    pub(super) fn look(&self, path: PathBuf) -> Result<Place<'a>, Refusal> {
        let (mount, relative) = self.layout.cover(&path).ok_or(Errno::ENOENT)?;
        let is_script = || self.private.script_name().is_some_and(|name| relative.starts_with(name));
        let own = match mount.role {
            Role::MadeUp => {
                return match self.stand_in(&path, &mount.root)? {
                    None if self.layout.leads_to_mount(&path) => self.look_at_bridge(path),
                    node => Ok(Place { path, mount, relative, node, ending: Ending::Name }),
                };
            }
            // Whatever exists here must be the cell's own. Until then a shared, empty folder says what does not.
            Role::Private(index)
                if path == mount.at || self.stands_for_grant(&path) || index == 0 && is_script() =>
            {
                Some(self.own_folder(index)?)
            }
            Role::Private(index) => self.private.made(index),
            Role::Bridge if self.layout.leads_to_mount(&path) => {
                self.layout.skeleton.fill().map(|()| None)?
            }
            _ => None,
        };
        let own = own.map(|folder| self.layout.scratch.way_to(folder, &relative));
        let (root, way) = own.as_ref().map_or((mount.root.as_fd(), &relative), |(root, way)| (*root, way));
        if let Some(remote) = &mount.remote {
            remote.fetch(&mount.host, &relative, &self.layout.scratch)?;
        }
        let node = match find(mount, root, way) {
            _ if self.is_scratch(mount, &relative) => return Err(Errno::ENOENT.into()),
            Ok(node) => Some(node).filter(|node| is_visible(mount, &relative, node)),
            Err(Errno::ENOENT) if path != mount.at && self.layout.leads_to_mount(&path) => {
                return self.look_at_bridge(path);
            }
            Err(Errno::ENOENT) => None,
            Err(Errno::ENOTDIR | Errno::EACCES) if mount.role == Role::SharedObjects => None,
            Err(errno) => return Err(errno.into()),
        };
        if let Some(node) = &node {
            if node.stat.st_dev != mount.device && shows_the_kernel(node.as_fd()) {
                let why = "a cell has no view of the kernel or of other processes";
                return Err(Refusal::because(Errno::ENOENT, why));
            }
            if node.is(SFlag::S_IFREG) {
                check_file_type(self.policy, mount.role, &path)?;
            }
        }
        Ok(Place { path, mount, relative, node, ending: Ending::Name })
    }

    /// A folder that the host lacks, on the way from one mount to another beneath it.
    fn look_at_bridge(&self, path: PathBuf) -> Result<Place<'a>, Refusal> {
        let (mount, relative) = (&*self.layout.bridge, beneath(Path::new(""), &path));
        self.layout.skeleton.fill()?;
        let root = mount.root.as_fd();
        let node = Some(Node::new(open_plainly(root, &relative, OFlag::O_PATH, Mode::empty())?)?);
        Ok(Place { path, mount, relative, node, ending: Ending::Name })
    }

    /// Other cells' folders, which a grant of the host's temporary folder would reach.
    pub(super) fn is_scratch(&self, mount: &Mount, relative: &Path) -> bool {
        let is_named_so = |name: &OsStr| name.as_bytes().starts_with(PREFIX.as_bytes());
        !matches!(mount.role, Role::Private(_)) && relative.iter().any(is_named_so)
    }

    /// Each mount that shows a path of the host's, and where. The nearest is first.
    pub(super) fn mounts_of(&self, host: &Path) -> Vec<(&'a Mount, PathBuf)> {
        let mut found: Vec<(&Mount, &Path)> = Vec::new();
        for mount in self.layout.mounts.iter().chain([&self.layout.bridge]) {
            let own = if let Role::Private(index) = mount.role { self.private.made(index) } else { None };
            let roots = own.into_iter().chain([mount.host.as_path()]);
            found.extend(roots.filter_map(|root| host.strip_prefix(root).ok()).map(|rest| (&**mount, rest)));
        }
        found.sort_by_key(|(mount, rest)| (rest.as_os_str().len(), !mount.write));
        found.into_iter().map(|(mount, rest)| (mount, joined(&mount.at, rest))).collect()
    }

    /// The name in the tree of a file of the host's, without a look at any file.
    pub fn path_of(&self, host: &Path) -> Option<PathBuf> {
        let is_shown = |(mount, path): &(&Mount, PathBuf)| {
            let covering = self.layout.cover(path);
            covering.is_some_and(|(found, relative)| {
                std::ptr::eq(found, *mount)
                    && shows_file(found, &relative)
                    && !self.is_scratch(found, &relative)
            })
        };
        self.mounts_of(host).into_iter().find(is_shown).map(|(_, path)| path)
    }

    /// The name in the tree of an open file, if that is a listed program.
    pub fn program_of(&self, open: &Node) -> Option<PathBuf> {
        let mounts = self.mounts_of(&std::fs::read_link(by_descriptor(open)).ok()?);
        mounts.into_iter().find(|(mount, _)| mount.role == Role::Program).map(|(_, path)| path)
    }

    /// The place of a file that a cell has open, if the tree still holds that file.
    pub fn locate(&self, open: &Node) -> Result<Place<'a>, Refusal> {
        let host = std::fs::read_link(by_descriptor(open))?;
        if let Some(path) =
            self.private.listings.place_of(&host).or_else(|| self.private.stand_ins.place_of(&host))
        {
            return self.look(path);
        }
        let is_listing = host.starts_with(&self.layout.skeleton.path) && open.is(SFlag::S_IFDIR);
        let is_same = |node: &Node| is_listing || node.key() == open.key();
        let paths = self.mounts_of(&host).into_iter().map(|(_, path)| path);
        let mut places = paths.filter_map(|path| self.resolve(&path, Last::Keep).ok());
        places.find(|place| place.node.as_ref().is_some_and(is_same)).ok_or_else(|| Errno::ENOENT.into())
    }
}

fn find(mount: &Mount, root: BorrowedFd<'_>, relative: &Path) -> nix::Result<Node> {
    let follow = || {
        Node::new(open_with(
            root,
            relative,
            OFlag::O_PATH,
            Mode::empty(),
            ResolveFlag::RESOLVE_NO_MAGICLINKS,
        )?)
    };
    if mount.trusts_links {
        return follow();
    }
    match Node::new(open_plainly(root, relative, OFlag::O_PATH | OFlag::O_NOFOLLOW, Mode::empty())?)? {
        // In a folder of programs, a symlink to a program appears as that program.
        link if link.is(SFlag::S_IFLNK) && mount.role == Role::Program => {
            Ok(follow().ok().filter(Node::is_executable).unwrap_or(link))
        }
        node => Ok(node),
    }
}

fn joined(folder: &Path, rest: &Path) -> PathBuf {
    folder.components().chain(rest.components()).collect()
}

fn is_visible(mount: &Mount, relative: &Path, node: &Node) -> bool {
    node.is(SFlag::S_IFDIR) || shows_file(mount, relative)
}

pub(super) fn shows_file(mount: &Mount, relative: &Path) -> bool {
    let name = relative.file_name().unwrap_or_default().to_string_lossy();
    mount.role != Role::SharedObjects || name.ends_with(".so") || name.contains(".so.")
}

impl Place<'_> {
    pub fn is(&self, kind: SFlag) -> bool {
        self.node.as_ref().is_some_and(|node| node.is(kind))
    }
}

/// Keeps a module's file out of the tree if it could not be imported, so that no loader of the cell's own gets it.
fn check_file_type(policy: &Policy, role: Role, path: &Path) -> Result<(), Refusal> {
    match (role, path.extension().and_then(OsStr::to_str)) {
        (Role::Modules | Role::SitePackages, Some("so")) => check_loader(policy, Loader::Extension),
        (Role::Modules | Role::SitePackages, Some("py")) => check_loader(policy, Loader::Source),
        (Role::Modules, Some("pyc")) => check_loader(policy, Loader::Compiled),
        (Role::Library, Some("so")) => {
            let name = path.file_prefix().unwrap_or_default().to_string_lossy();
            check_builtin(policy, &name, Importer::Library)
        }
        _ => Ok(()),
    }
}

//! Quicker ways for an import, which tries many names in one folder and then reads one file.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{AtFlags, OFlag, ResolveFlag};
use nix::sys::stat::{Mode, SFlag, fstatat};

use super::open::reopen;
use super::resolve::open_with;
use super::{Last, Mount, Node, Role, Tree};

/// Rules out names that a folder lacks. It grants nothing: a name that passes is resolved as any other.
pub(crate) struct Sieve<'a> {
    /// Without it every name passes.
    folder: Option<OwnedFd>,
    /// Names that lead to other mounts, which the host's folder need not have.
    mounted: Vec<&'a OsStr>,
}

impl Sieve<'_> {
    /// `name` is one component.
    pub fn may_hold(&self, name: &str) -> bool {
        let lacks = |folder| fstatat(folder, name, AtFlags::AT_SYMLINK_NOFOLLOW).err() == Some(Errno::ENOENT);
        self.mounted.contains(&OsStr::new(name)) || !self.folder.as_ref().is_some_and(lacks)
    }
}

impl<'a> Tree<'a> {
    pub fn sieve(&self, folder: &Path) -> Sieve<'a> {
        let longer =
            self.layout.mounts.iter().take_while(|m| m.at.as_os_str().len() > folder.as_os_str().len());
        Sieve {
            folder: self.open_installed(folder, OFlag::O_PATH | OFlag::O_DIRECTORY),
            mounted: longer.filter_map(|mount| mount.at.strip_prefix(folder).ok()?.iter().next()).collect(),
        }
    }

    /// A cached module's content, if it is no longer than `most`. `ok_file_types` does not bind a library's cache.
    pub fn read_bytecode(&self, path: &Path, most: usize) -> Option<Vec<u8>> {
        let fits = |node: &Node| {
            usize::try_from(node.stat.st_size).ok().filter(|size| *size <= most && node.is(SFlag::S_IFREG))
        };
        let (size, file) = match self.open_installed(path, OFlag::O_NONBLOCK | OFlag::O_NOCTTY) {
            Some(file) => Node::new(file).ok().and_then(|node| Some((fits(&node)?, File::from(node.fd))))?,
            None => {
                let place = self.resolve(path, Last::Follow).ok().filter(|place| place.is_library())?;
                (fits(place.node.as_ref()?)?, reopen(place.node.as_ref()?, OFlag::O_RDONLY).ok()?)
            }
        };
        let mut content = vec![0; size];
        (&file).read_exact(&mut content).ok().map(|()| content)
    }

    /// Opens in one step, where the path is plain and leads among files that no cell can have changed.
    fn open_installed(&self, path: &Path, flags: OFlag) -> Option<OwnedFd> {
        let (mount, relative) = self.installed(path)?;
        let resolve =
            ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_SYMLINKS | ResolveFlag::RESOLVE_NO_XDEV;
        open_with(mount.root.as_fd(), &relative, flags, Mode::empty(), resolve).ok()
    }

    fn installed(&self, path: &Path) -> Option<(&Mount, PathBuf)> {
        let mut names = path.as_os_str().as_encoded_bytes().split(|&byte| byte == b'/');
        let is_normal = names.next()?.is_empty() && names.all(|name| !matches!(name, b"" | b"." | b".."));
        let (mount, relative) = self.layout.cover(path).filter(|_| is_normal)?;
        let is_installed = mount.trusts_links && matches!(mount.role, Role::Library | Role::SitePackages);
        (is_installed && !self.is_scratch(mount, &relative)).then_some((mount, relative))
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;
    use std::sync::Arc;

    use super::*;
    use crate::ground::policy::{Grant, Policy};
    use crate::ground::scratch::Scratch;
    use crate::reach::tree::{Facts, Layout, Private};

    #[test]
    fn a_shortcut_finds_what_the_resolver_finds() {
        let host = tempfile::tempdir().unwrap();
        let [library, granted, runtime] =
            ["library", "granted", "runtime"].map(|name| host.path().join(name));
        for folder in [&library.join("package"), &library.join("covered"), &granted, &runtime] {
            fs::create_dir_all(folder).unwrap();
            fs::write(folder.join("inner"), folder.as_os_str().as_encoded_bytes()).unwrap();
        }
        fs::write(granted.join("extra"), "extra").unwrap();
        symlink("package", library.join("link")).unwrap();
        symlink("nothing", library.join("dangling")).unwrap();
        let facts = Facts { library: vec![library.clone()], ..Facts::default() };
        let first =
            Layout::for_start_up(Arc::new(Scratch::new().unwrap()), &runtime, Arc::default()).unwrap();
        let lay_out = |policy: &Policy| Layout::new(policy, facts.clone(), &first, &runtime, "").unwrap();
        let plain = lay_out(&Policy::default());
        let top = plain.mounts.iter().find(|mount| mount.role == Role::Library && mount.host == library);
        let top = top.unwrap().at.clone();
        let grants = ["covered", "added/deep"].map(|at| Grant::read(&granted).at(top.join(at)));
        let policy = grants.into_iter().fold(Policy::builder(), |builder, grant| builder.grant(grant));
        let (policy, private) = (policy.build().unwrap(), Private::default());
        let layout = lay_out(&policy);
        let tree = Tree::new(&policy, &layout, &private, None);
        let names = "package covered added deep link dangling inner extra absent ..".split(' ');
        let (mut ruled_out, mut read) = (0, 0);
        for folder in names.clone().chain([""]).map(|name| PathBuf::from_iter(top.join(name).components())) {
            for name in names.clone() {
                let path = folder.join(name);
                let place = tree.resolve(&path, Last::Follow).ok().filter(|place| place.node.is_some());
                let may_hold = tree.sieve(&folder).may_hold(name);
                assert!(may_hold || place.is_none(), "{path:?}");
                let file = place.filter(|place| place.is_library() && place.is(SFlag::S_IFREG));
                let content = file.map(|place| fs::read(place.mount.host.join(&place.relative)).unwrap());
                assert_eq!(tree.read_bytecode(&path, 4096), content, "{path:?}");
                (ruled_out, read) =
                    (ruled_out + usize::from(!may_hold), read + usize::from(content.is_some()));
            }
        }
        assert!(ruled_out > 0 && read > 0);
    }
}

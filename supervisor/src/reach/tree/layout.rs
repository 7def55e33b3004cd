//! Which mounts make up a policy's tree.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;
use serde::Deserialize;

use super::archive::Archive;
use super::made_up::MADE_UP;
use super::mount::{Mount, Role};
use super::private::{HOME, PRIVATE};
use super::programs::Programs;
use super::remote::Remote;
use super::skeleton::{Skeleton, bridge};
use super::{for_hosts, made};
use crate::ground::error::{Context, Error, Refusal};
use crate::ground::policy::{PathEntry, Policy, Profile};
use crate::ground::scratch::Scratch;

/// What an engine needs from the system. Each is mounted where the host has it, if the host has it.
const SYSTEM: [(Role, &[&str]); 4] = [
    (
        Role::SharedObjects,
        &["/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib", "/usr/local/lib64"],
    ),
    (Role::Support, &["/etc/ld.so.cache", "/usr/share/zoneinfo", "/usr/lib/locale"]),
    (Role::Support, &["/usr/share/fonts", "/usr/local/share/fonts", "/etc/fonts", "/usr/share/fontconfig"]),
    (Role::Device, &DEVICES),
];
const DEVICES: [&str; 4] = ["/dev/null", "/dev/zero", "/dev/random", "/dev/urandom"];
/// Where a cell sees the entries of `ok_path` that have no place of their own, numbered by their position.
const NUMBERED_AT: &str = "/opt/ok_path";
/// Where a cell sees its runtime.
pub(crate) const RUNTIME_AT: &str = "/opt/padded-cell";
/// Where the loader finds the runtime's one native library, which the gate gives it from memory.
pub(crate) const SIGNALS_AT: &str = "/opt/padded-cell/signals.so";
/// The same for the one that takes its place if programs are listed. `exec.c` names it too.
pub(crate) const PROGRAMS_AT: &str = "/opt/padded-cell/programs.so";

/// What an engine reports of itself once it has started.
#[derive(Clone, Debug, Default, Deserialize)]
pub(crate) struct Facts {
    pub version: String,
    pub cache_tag: String,
    pub executable: PathBuf,
    pub library: Vec<PathBuf>,
    pub site_packages: Vec<PathBuf>,
    pub shared_objects: Vec<PathBuf>,
    /// Where an installation keeps zone data of its own, as conda's do.
    pub zones: Vec<PathBuf>,
    pub extension_suffixes: Vec<String>,
}

impl Facts {
    /// What the library reads besides modules. `platform` reads the executable to learn which libc this is.
    pub fn support(&self) -> impl Iterator<Item = &PathBuf> {
        std::iter::once(&self.executable).chain(&self.zones)
    }

    /// The zip file that is first on a plain Python's `sys.path`, and that few installations have.
    pub fn archive(&self) -> Option<PathBuf> {
        let library = self.library.first()?;
        let name = library.file_name()?.to_str()?.replace('.', "");
        Some(library.with_file_name(name + ".zip")).filter(|archive| !archive.exists())
    }
}

#[derive(Debug)]
pub(crate) struct Layout {
    /// The deepest first, so that the first to cover a path is the right one.
    pub mounts: Vec<Arc<Mount>>,
    /// `sys.path`.
    pub search: Vec<PathBuf>,
    pub facts: Facts,
    pub programs: Arc<Programs>,
    pub scratch: Arc<Scratch>,
    pub skeleton: Arc<Skeleton>,
    /// The skeleton at `/`, even where a grant has taken that place.
    pub bridge: Arc<Mount>,
    /// The zip files on `ok_path` whose changes are followed.
    pub archives: Arc<[Archive]>,
}

impl Layout {
    /// For an engine that has run no code but its own, and has yet to say where its library is.
    pub fn for_start_up(scratch: Arc<Scratch>, runtime: &Path, programs: Arc<Programs>) -> io::Result<Self> {
        let mut mounts = vec![Mount { write: true, ..Mount::new(RUNTIME_AT, runtime, Role::Library)? }];
        mounts.extend(DEVICES.iter().flat_map(|path| Mount::new(path, Path::new(path), Role::Device)));
        mounts.push(Mount::new("/", Path::new("/"), Role::Support)?);
        let (mounts, skeleton) = (mounts.into_iter().map(Arc::new).collect(), Arc::default());
        let bridge = Arc::new(Mount::new("/", runtime, Role::Bridge)?);
        let (search, facts, archives) = Default::default();
        Ok(Self { mounts, search, facts, programs, scratch, skeleton, bridge, archives })
    }

    /// For the engine that has started under `first`.
    pub fn new(
        policy: &Policy,
        facts: Facts,
        first: &Self,
        runtime: &Path,
        authorities: &str,
    ) -> Result<Self, Error> {
        let (scratch, programs) = (first.scratch.clone(), first.programs.clone());
        let new_folder = || scratch.new_folder().context("make a scratch folder");
        let (skeleton, empty) = (new_folder()?, new_folder()?);
        let mut plan = Plan {
            mounts: Vec::new(),
            search: facts.library.clone(),
            archives: Vec::new(),
            skeleton: &skeleton,
        };
        plan.add_own(policy, &empty).context("lay out the file tree")?;
        plan.add_engine(policy, &facts, runtime).context("lay out the engine's library")?;
        for (position, entry) in policy.ok_path.iter().enumerate() {
            plan.add_entry(position, entry, &facts, &scratch)?;
        }
        plan.add_programs(policy, &programs, &facts, runtime, &scratch).context("lay out `ok_programs`")?;
        let for_hosts = for_hosts::mounts(policy, authorities, &scratch).context("lay out `ok_hosts`")?;
        for_hosts.into_iter().for_each(|mount| plan.add(mount));
        plan.add_grants(policy)?;
        plan.finish(policy);
        let Plan { mounts, search, mut archives, .. } = plan;
        // A cell must not get to choose what the supervisor unpacks.
        archives.retain(|zip| !mounts.iter().any(|mount| mount.write && zip.file.starts_with(&mount.host)));
        let bridge = Arc::new(bridge(Path::new("/"), &skeleton).context("lay out the file tree")?);
        let skeleton = Arc::new(Skeleton::new(skeleton, &mounts));
        // A place that the host does not have may be impossible, which is better said now.
        if policy.grants.iter().any(|grant| grant.at != grant.path) {
            skeleton.fill().context("lay out the file tree")?;
        }
        let mounts = mounts.into_iter().map(Arc::new).collect();
        Ok(Self { mounts, search, facts, programs, scratch, skeleton, bridge, archives: archives.into() })
    }

    /// The mount that covers a normalised path, and the path beneath its root.
    pub fn cover(&self, path: &Path) -> Option<(&Mount, PathBuf)> {
        self.mounts.iter().find_map(|mount| Some((&**mount, mount.relative(path)?)))
    }

    /// Whether a mount lies at or beneath the path.
    pub fn leads_to_mount(&self, path: &Path) -> bool {
        let is_long_enough = |mount: &&Arc<Mount>| mount.at.as_os_str().len() >= path.as_os_str().len();
        self.mounts.iter().filter(is_long_enough).any(|mount| mount.at.starts_with(path))
    }

    pub fn is_for_start_up(&self) -> bool {
        self.search.is_empty()
    }

    pub fn remotes(&self) -> impl Iterator<Item = &Remote> {
        self.mounts.iter().filter_map(|mount| mount.remote.as_ref())
    }

    /// Has the next import see the zip files and the servers of `ok_path` as they are now.
    pub fn refresh(&self) -> Result<(), Refusal> {
        self.remotes().for_each(Remote::expire);
        let is_mounted = |zip: &&Archive| self.mounts.iter().any(|mount| mount.host == zip.folder);
        self.archives.iter().filter(is_mounted).try_for_each(|zip| {
            zip.refresh(&self.scratch).map_err(|error| {
                Refusal::because(Errno::EIO, format!("cannot unpack a zip file on `ok_path`: {error}"))
            })
        })
    }
}

/// Whether every cell may read all of what is mounted here, whatever its grants.
pub(super) fn is_support(at: &Path, facts: &Facts) -> bool {
    let mut paths = SYSTEM.iter().filter(|(role, _)| *role == Role::Support).flat_map(|(_, paths)| *paths);
    facts.support().any(|path| at == path) || paths.any(|path| at == Path::new(path))
}

pub(super) fn beneath(folder: &Path, absolute: &Path) -> PathBuf {
    folder.join(absolute.strip_prefix("/").unwrap_or(absolute))
}

struct Plan<'a> {
    mounts: Vec<Mount>,
    search: Vec<PathBuf>,
    archives: Vec<Archive>,
    skeleton: &'a Path,
}

impl Plan<'_> {
    fn add(&mut self, mount: Mount) {
        self.mounts.retain(|earlier| earlier.at != mount.at);
        self.mounts.push(mount);
    }

    fn add_if_present(&mut self, path: &Path, role: Role) -> io::Result<()> {
        if path.is_absolute() && path.exists() {
            self.add(Mount::new(path.components().collect::<PathBuf>(), path, role)?);
        }
        Ok(())
    }

    /// `empty` stands in for a cell's own folders until they are made.
    fn add_own(&mut self, policy: &Policy, empty: &Path) -> io::Result<()> {
        self.add(bridge(Path::new("/"), self.skeleton)?);
        for (index, at) in PRIVATE.iter().enumerate() {
            // A grant above /var/tmp shows the host's.
            if *at != "/var/tmp" || !policy.grants.iter().any(|grant| Path::new(at).starts_with(&grant.at)) {
                self.add(Mount::new(at, empty, Role::Private(index))?);
            }
        }
        for at in MADE_UP {
            self.add(Mount::new(at, empty, Role::MadeUp)?);
        }
        Ok(())
    }

    fn add_engine(&mut self, policy: &Policy, facts: &Facts, runtime: &Path) -> io::Result<()> {
        for (role, paths) in SYSTEM {
            paths.iter().try_for_each(|path| self.add_if_present(Path::new(path), role))?;
        }
        let named = policy.env.get("LD_LIBRARY_PATH").into_iter().flat_map(std::env::split_paths);
        for folder in facts.shared_objects.iter().cloned().chain(named) {
            self.add_if_present(&folder, Role::SharedObjects)?;
        }
        facts.support().try_for_each(|path| self.add_if_present(path, Role::Support))?;
        for folder in &facts.library {
            self.add_if_present(folder, Role::Library)?;
            // Packages are in the tree only if `ok_path` says so.
            if folder.join("site-packages").is_dir() {
                self.add(bridge(&folder.join("site-packages"), self.skeleton)?);
            }
        }
        self.add(Mount::new(RUNTIME_AT, runtime, Role::Library)?);
        self.search.push(RUNTIME_AT.into());
        Ok(())
    }

    fn add_entry(
        &mut self,
        position: usize,
        entry: &PathEntry,
        facts: &Facts,
        scratch: &Scratch,
    ) -> Result<(), Error> {
        let step = |path: &Path| format!("put {} on `ok_path`", path.display());
        let numbered = || Path::new(NUMBERED_AT).join(position.to_string());
        let mount = match entry {
            PathEntry::SitePackages => {
                self.search.extend(facts.site_packages.iter().cloned());
                let add = |path: &PathBuf| self.add_if_present(path, Role::SitePackages).context(step(path));
                return facts.site_packages.iter().try_for_each(add);
            }
            // It must not take the place of the cell's working folder.
            PathEntry::Folder(path) if path == Path::new(HOME) => {
                Mount::new(numbered(), path, Role::Modules).context(step(path))?
            }
            PathEntry::Folder(path) => Mount::new(path, path, Role::Modules).context(step(path))?,
            PathEntry::Zip(path) => {
                let archive = Archive::new(path, scratch).context(step(path))?;
                let mount = Mount::new(path, &archive.folder, Role::Modules).context(step(path))?;
                self.archives.push(archive);
                mount
            }
            PathEntry::Url(url) => {
                let mount =
                    scratch.new_folder().and_then(|folder| Mount::new(numbered(), &folder, Role::Modules));
                Mount { remote: Some(Remote::new(url.clone())), ..mount.context("make a scratch folder")? }
            }
        };
        self.search.push(mount.at.clone());
        self.add(mount);
        Ok(())
    }

    fn add_programs(
        &mut self,
        policy: &Policy,
        programs: &Programs,
        facts: &Facts,
        runtime: &Path,
        scratch: &Scratch,
    ) -> io::Result<()> {
        let is_modules =
            |at: &&PathBuf| self.mounts.iter().any(|mount| mount.at == **at && mount.role == Role::Modules);
        let search: Vec<&PathBuf> = self.search.iter().filter(is_modules).collect();
        let mut mounts = programs.mounts(facts, &search, runtime, scratch)?;
        if policy.lists_programs() || policy.lists_hosts() {
            mounts.extend(made::accounts(scratch)?);
        }
        for mount in mounts {
            // What a program merely uses must not hide what imports need.
            let is_taken = self.mounts.iter().any(|other| other.at == mount.at);
            // A grant of `/etc` shows the host's accounts.
            if mount.at.parent() == Some(Path::new("/etc"))
                && policy.grants.iter().any(|grant| mount.at.starts_with(&grant.at))
            {
                continue;
            }
            if !is_taken || mount.at == facts.executable || mount.role == Role::Program && mount.is_file {
                self.add(mount);
            }
        }
        Ok(())
    }

    fn add_grants(&mut self, policy: &Policy) -> Result<(), Error> {
        for grant in &policy.grants {
            let mount = Mount::new(&grant.at, &grant.path, Role::Grant);
            let mut mount = mount.context(format_args!("grant {}", grant.path.display()))?;
            for other in &mut self.mounts {
                if other.at == mount.at && other.host == mount.host {
                    mount.role = if other.role == Role::SharedObjects { Role::Support } else { other.role };
                } else if other.role == Role::SharedObjects
                    && mount.at == mount.host
                    && other.at.starts_with(&mount.at)
                {
                    other.role = Role::Support;
                }
            }
            self.add(Mount { write: grant.write, ..mount });
        }
        Ok(())
    }

    fn finish(&mut self, policy: &Policy) {
        let is_standard = policy.profile == Profile::Standard;
        if is_standard {
            self.search.push(PRIVATE[0].into());
        }
        let writable: Vec<PathBuf> = self.mounts.iter().filter(|m| m.write).map(|m| m.host.clone()).collect();
        for mount in &mut self.mounts {
            let is_exposed = writable.iter().any(|w| mount.host.starts_with(w) || w.starts_with(&mount.host));
            let is_installed = matches!(mount.role, Role::Library | Role::SitePackages | Role::SharedObjects);
            mount.trusts_links = is_installed && !is_exposed;
            mount.write |= is_standard && matches!(mount.role, Role::Private(_));
        }
        self.mounts.sort_by_key(|mount| std::cmp::Reverse(mount.at.as_os_str().len()));
    }
}

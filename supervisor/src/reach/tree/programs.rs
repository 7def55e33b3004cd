//! What `ok_programs` adds to the tree: the programs, the names that they go by, and what they need to start.

use std::env::consts::ARCH;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use padded_cell_hooks::PROGRAMS_LIBRARY;

use super::made::Made;
use super::open::reopen;
use super::{Facts, Mount, Role, STREAMS};
use crate::ground::descriptors::sealed;
use crate::ground::policy::programs::{Found, check_unchangeable, is_executable};
use crate::ground::policy::{Policy, normalised};
use crate::ground::scratch::Scratch;

/// Every listed file has its name in these, where shells and `#!` lines expect it.
pub(crate) const BIN: [&str; 2] = ["/usr/bin", "/bin"];
/// What a program in `PREFIX/bin` keeps in `PREFIX`. Its name takes the place of the star.
const BELONGINGS: [(&str, Role); 6] = [
    ("share/*", Role::Support),
    ("share/*-core", Role::Support),
    ("libexec/*", Role::Program),
    ("libexec/*-core", Role::Program),
    ("lib/*-core", Role::Program),
    ("lib", Role::SharedObjects),
];
/// Where glibc may keep its index of character sets, for `iconv`. The processor takes the place of the star.
const CHARSETS: [&str; 3] = ["/usr/lib/*-linux-gnu", "/usr/lib64", "/usr/lib"];
/// `for_programs/sitecustomize.py` reads this.
const SEARCH_AT: &str = "/opt/padded-cell/ok_path";
const MAX_LINKS: usize = 40;

pub(crate) fn is_bin(folder: &Path) -> bool {
    BIN.iter().any(|bin| folder == Path::new(bin))
}

#[derive(Debug)]
enum Part {
    /// The host's file or folder of the same path.
    Hosts(Role),
    /// The host's folder of another path.
    Folder(PathBuf),
    Link(PathBuf),
}

/// It is worked out before the engine starts, for Landlock must be told first.
#[derive(Debug, Default)]
pub(crate) struct Programs {
    /// Each with its place in the tree, and the entry that needs it.
    parts: Vec<(PathBuf, Part, Found)>,
    /// The files in listed folders.
    members: Vec<PathBuf>,
    /// The engine's executable, if it is listed.
    engine: Option<PathBuf>,
    /// `python`, `python3`, and that of its real file, such as `python3.13`.
    engine_names: Vec<PathBuf>,
    /// `native/exec.c` and the rest, which every program preloads.
    library: Option<File>,
}

impl Programs {
    pub fn find(policy: &Policy, engine: &Path) -> io::Result<Self> {
        let mut programs = Self::default();
        for entry in policy.ok_programs.iter().map(|entry| &entry.found) {
            match entry {
                Found::Engine => programs.add_engine(engine)?,
                Found::File(path) => programs.add_program(path, entry)?,
                Found::Folder(path) => programs.add_folder(path, entry)?,
            }
        }
        for entry in policy.ok_programs.iter().map(|entry| &entry.found) {
            match entry {
                Found::Engine => programs
                    .engine_names
                    .clone()
                    .iter()
                    .for_each(|name| programs.add_name(name, engine, entry)),
                Found::File(path) => programs.add_name(path.file_name().unwrap_or_default(), path, entry),
                Found::Folder(_) => {}
            }
        }
        programs
            .executables()
            .try_for_each(|path| check_unchangeable(path, &policy.grants).map_err(io::Error::other))?;
        programs.library = policy.lists_programs().then(|| sealed(PROGRAMS_LIBRARY)).transpose()?;
        Ok(programs)
    }

    fn add(&mut self, at: &Path, part: Part, entry: &Found) {
        if !self.parts.iter().any(|(other, _, needer)| (other.as_path(), needer) == (at, entry)) {
            self.parts.push((at.to_owned(), part, entry.clone()));
        }
    }

    /// Adds a file with each symlink that leads to it, and gives its real path.
    fn add_file(&mut self, path: &Path, entry: &Found) -> io::Result<PathBuf> {
        let (real, mut path) = (path.canonicalize()?, path.to_owned());
        for _ in 0..MAX_LINKS {
            let Ok(target) = fs::read_link(&path) else { break };
            let next = normalised(&path.with_file_name(target));
            // A `..` may have followed a folder that is a symlink itself.
            let next = if next.canonicalize().is_ok_and(|end| end == real) { next } else { real.clone() };
            self.add(&path, Part::Link(next.clone()), entry);
            path = next;
        }
        // Python follows only the file's own links to find its library. Others, such as gcc, follow those of folders too.
        let place = if *entry == Found::Engine { &path } else { &real };
        if *place != path {
            self.add(&path, Part::Link(real.clone()), entry);
        }
        self.add(place, Part::Hosts(Role::Program), entry);
        Ok(real)
    }

    fn add_program(&mut self, path: &Path, entry: &Found) -> io::Result<()> {
        let real = self.add_file(path, entry)?;
        self.add_belongings(&real, entry)
    }

    fn add_belongings(&mut self, program: &Path, entry: &Found) -> io::Result<()> {
        let bin = program.parent().filter(|bin| bin.ends_with("bin") || bin.ends_with("sbin"));
        let Some((prefix, name)) = bin.and_then(Path::parent).zip(program.file_name()) else { return Ok(()) };
        for (pattern, role) in BELONGINGS {
            let folder = prefix.join(pattern.replace('*', &name.to_string_lossy()));
            if folder.is_dir() {
                self.add(&folder, Part::Hosts(role), entry);
            }
        }
        Ok(())
    }

    fn add_folder(&mut self, path: &Path, entry: &Found) -> io::Result<()> {
        let real = path.canonicalize()?;
        let is_same = |other: &&Path| other.canonicalize().is_ok_and(|other| other == real);
        for at in BIN.map(Path::new).into_iter().filter(is_same).chain([path]) {
            self.add(at, Part::Folder(real.clone()), entry);
        }
        let files = fs::read_dir(&real)?.flatten().filter_map(|file| file.path().canonicalize().ok());
        for file in files.filter(|file| is_executable(file)) {
            if !file.starts_with(&real) {
                self.add(&file, Part::Hosts(Role::Program), entry);
            }
            self.add_belongings(&file, entry)?;
            self.members.push(file);
        }
        Ok(())
    }

    fn add_engine(&mut self, engine: &Path) -> io::Result<()> {
        self.engine = Some(engine.to_owned());
        let real = self.add_file(engine, &Found::Engine)?;
        let names = ["python", "python3"].map(OsStr::new).into_iter().chain(real.file_name());
        self.engine_names = names.map(PathBuf::from).collect();
        // An environment's scripts may name any of these.
        for twin in self.engine_names.clone().iter().map(|name| engine.with_file_name(name)) {
            if twin.canonicalize().is_ok_and(|twin| twin == real) {
                self.add_file(&twin, &Found::Engine)?;
            }
        }
        let settings = engine.ancestors().nth(2).map(|environment| environment.join("pyvenv.cfg"));
        settings
            .filter(|file| file.is_file())
            .inspect(|file| self.add(file, Part::Hosts(Role::Support), &Found::Engine));
        Ok(())
    }

    fn add_name(&mut self, name: impl AsRef<Path>, program: &Path, entry: &Found) {
        for at in BIN.map(|bin| Path::new(bin).join(&name)) {
            if self.parts.iter().all(|(taken, ..)| *taken != at) {
                self.add(&at, Part::Link(program.to_owned()), entry);
            }
        }
    }

    /// The host's files and folders that Landlock is to let a cell run.
    pub fn executables(&self) -> impl Iterator<Item = &PathBuf> {
        self.parts.iter().filter_map(|(at, part, _)| match part {
            Part::Hosts(Role::Program) => Some(at),
            Part::Folder(host) => Some(host),
            _ => None,
        })
    }

    /// Those whose loaders must be executable too.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.executables().chain(&self.members)
    }

    pub fn library(&self) -> Option<nix::Result<File>> {
        self.library.as_ref().map(|library| reopen(library, OFlag::O_RDONLY))
    }

    /// Python finds its environment from the path that it was started by, so its names in [`BIN`] will not do.
    pub fn engine_behind(&self, path: &Path) -> Option<&Path> {
        let name = path.file_name().filter(|name| name.as_bytes().starts_with(b"python"))?;
        let is_name =
            path.parent().is_some_and(is_bin) && self.engine_names.iter().any(|other| other == name);
        self.engine.as_deref().filter(|engine| is_name && *engine != path)
    }

    /// The role that a program's mount has under a narrower policy. The engine's executable stays readable.
    pub(super) fn narrowed_role(&self, at: &Path, policy: &Policy) -> Option<Role> {
        let needers = || self.parts.iter().filter(|(other, ..)| other == at).map(|(.., entry)| entry);
        match needers().any(|needer| policy.ok_programs.iter().any(|entry| entry.found == *needer)) {
            true => Some(Role::Program),
            false => needers().any(|needer| *needer == Found::Engine).then_some(Role::Support),
        }
    }

    /// `search` is the part of `sys.path` that a Python program would not find by itself.
    pub(super) fn mounts(
        &self,
        facts: &Facts,
        search: &[&PathBuf],
        runtime: &Path,
        scratch: &Scratch,
    ) -> io::Result<Vec<Mount>> {
        if self.parts.is_empty() {
            return Ok(Vec::new());
        }
        let mut made = Made::new(scratch)?;
        for (at, part, _) in &self.parts {
            match part {
                Part::Hosts(role) => made.add(Mount::new(at, at, *role)?),
                Part::Folder(host) => made.add(Mount::new(at, host, Role::Program)?),
                Part::Link(target) => made.link(at, target)?,
            }
        }
        for index in
            CHARSETS.map(|folder| Path::new(&folder.replace('*', ARCH)).join("gconv/gconv-modules.cache"))
        {
            made.hosts_if_present(&index)?;
        }
        made.link("/dev/fd", "/proc/self/fd")?;
        made.link("/etc/mtab", "/proc/mounts")?;
        STREAMS.iter().zip(0..).try_for_each(|(at, fd)| made.link(at, format!("/proc/self/fd/{fd}")))?;
        if let Some(archive) = facts.archive().filter(|_| self.engine.is_some() && !search.is_empty()) {
            made.mounts.push(Mount::new(archive, &runtime.join("for_programs"), Role::Library)?);
            made.file(
                SEARCH_AT,
                search.iter().map(|path| path.as_os_str().as_bytes()).collect::<Vec<_>>().join(&0),
            )?;
        }
        Ok(made.mounts)
    }
}

//! `--file`: copies files and folders into a cell, with their modes and times.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result};
use padded_cell::Cell;

use super::given::{Given, Original, Stamp};
use super::slot::Slot;
use super::{Out, links, shown};

/// Copies in what each argument names. `out` is told what came from the place where it would be saved.
pub fn put(cell: &mut Cell, arguments: &[PathBuf], out: Option<&Out>) -> Result<()> {
    let mut given = Given::new();
    for (name, path) in arguments.iter().map(|argument| split(argument)) {
        let name = name.strip_prefix("/tmp").unwrap_or(name);
        let name: PathBuf = name.components().filter(|part| *part != Component::CurDir).collect();
        let real = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let goes_back = out.is_some_and(|out| out.folder().join(&name) == real);
        Copying { cell, name, path, real, goes_back, given: &mut given }.all()?;
    }
    out.into_iter().for_each(|out| out.remember(std::mem::take(&mut given)));
    Ok(())
}

/// The name in the cell, and the path on the host.
pub fn split(argument: &Path) -> (&Path, &Path) {
    let bytes = argument.as_os_str().as_bytes();
    let (name, path) = match bytes.iter().position(|&byte| byte == b'=').filter(|_| !argument.exists()) {
        Some(at) => (OsStr::from_bytes(&bytes[..at]), Path::new(OsStr::from_bytes(&bytes[at + 1..]))),
        None => (argument.file_name().unwrap_or_default(), argument),
    };
    (Path::new(name), path)
}

/// One argument. The methods take paths from it, so that the empty path is the argument itself.
struct Copying<'a> {
    cell: &'a mut Cell,
    name: PathBuf,
    /// As the user wrote it.
    path: &'a Path,
    real: PathBuf,
    goes_back: bool,
    given: &'a mut Given,
}

fn joined(start: &Path, rest: &Path) -> PathBuf {
    start.components().chain(rest.components()).collect()
}

impl Copying<'_> {
    fn all(&mut self) -> Result<()> {
        let top = Path::new("");
        let opened = File::open(self.path).with_context(|| self.failure(top))?;
        self.opened(top, opened)
    }

    fn failure(&self, part: &Path) -> String {
        format!("cannot copy {} into the cell", shown(&joined(self.path, part)))
    }

    fn opened(&mut self, part: &Path, file: File) -> Result<()> {
        let about = file.metadata().with_context(|| self.failure(part))?;
        let name = joined(&self.name, part);
        // The cell's `/tmp` keeps its own mode, whichever folder fills it.
        let is_home = about.is_dir() && name.as_os_str().is_empty();
        if !is_home {
            self.start(part, file, &about).with_context(|| self.failure(part))?;
        }
        if about.is_dir() {
            for entry in fs::read_dir(self.real.join(part)).with_context(|| self.failure(part))? {
                let inner = part.join(entry.with_context(|| self.failure(part))?.file_name());
                if let Some(file) = self.entry(&inner).with_context(|| self.failure(&inner))? {
                    self.opened(&inner, file)?;
                }
            }
        }
        // These come last, since filling a folder moves its time. A pipe's say nothing of what came through it.
        if !is_home && (about.is_dir() || about.is_file()) {
            self.finish(&name, &about).with_context(|| self.failure(part))?;
        }
        Ok(())
    }

    fn start(&mut self, part: &Path, file: File, about: &Metadata) -> Result<()> {
        let name = joined(&self.name, part);
        if about.is_dir() {
            self.note(part, true, || Stamp::Folder);
            return Ok(self.cell.put_folder(name)?);
        }
        let mut content = Vec::new();
        file.take(self.cell.limits().disk + 1).read_to_end(&mut content)?;
        self.note(part, part != Path::new(""), || Stamp::of_file(&content, about.permissions().mode()));
        Ok(self.cell.put_file(name, content)?)
    }

    fn finish(&mut self, name: &Path, about: &Metadata) -> Result<()> {
        self.cell.set_modified(name, about.modified()?)?;
        Ok(self.cell.set_mode(name, about.permissions().mode())?)
    }

    /// Opens a file or a folder, and deals with anything else. A folder may have come from the same hands as the
    /// code, so its symlinks are not followed.
    fn entry(&mut self, part: &Path) -> Result<Option<File>> {
        let slot = Slot::find(&self.real, part)?;
        let why = match fs::symlink_metadata(slot.path())?.file_type() {
            kind if kind.is_file() || kind.is_dir() => return Ok(Some(slot.open()?)),
            kind if !kind.is_symlink() => "it is not a regular file, a folder or a symlink",
            _ if links::end_of(part, |link| self.target_of(link)).is_none() => {
                "it is a symlink that does not stay inside the folder"
            }
            _ => {
                let target = fs::read_link(slot.path())?;
                self.cell.put_link(joined(&self.name, part), links::for_copy(part, &target, &self.real))?;
                self.note(part, true, || Stamp::Link(target));
                return Ok(None);
            }
        };
        crate::say(format_args!("left out {}: {why}", shown(&joined(self.path, part))));
        Ok(None)
    }

    fn target_of(&self, link: &Path) -> Option<PathBuf> {
        Some(links::for_copy(link, &fs::read_link(self.real.join(link)).ok()?, &self.real))
    }

    fn note(&mut self, part: &Path, came_with_folder: bool, stamp: impl FnOnce() -> Stamp) {
        let name = joined(&self.name, part);
        if self.goes_back {
            self.given.insert(name, Original { stamp: stamp(), came_with_folder });
        } else {
            // A later argument has put something else in its place.
            self.given.remove(&name);
        }
    }
}

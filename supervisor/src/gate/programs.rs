//! Starts listed programs. `native/exec.c` takes the place of libc's `execve`, in two steps: it asks for the file
//! that a path stands for, and then has the kernel run that descriptor.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use nix::unistd::AccessFlags;

use super::files::{self, Granted, Opening};
use super::{Answer, Caller, Served, probes};
use crate::ground::error::Refusal;
use crate::ground::jail::empty_path;
use crate::ground::side_table::OpenFile;
use crate::reach::hooks::ProgramRequest;
use crate::reach::tree::{BIN, Last, Place, Role, is_bin};
use crate::tenant::{Listing, procfs};

const UNLISTED: &str = "it is not on `ok_programs`";
/// The kernel's own bounds: on a `#!` line, on scripts that name scripts, and on arguments under the usual stack.
const MAX_LINE: usize = 256;
const MAX_SCRIPTS: usize = 5;
const MAX_ARGS: usize = 2 << 20;
/// This fills a verdict's subject even with empty arguments, so the verdict is the same as if all had been read.
const RECORDED_ARGS: usize = 1025 * POINTER;
const POINTER: usize = size_of::<u64>();

/// A program's file, and the arguments that take the place of the first, if any do.
pub(super) struct Start {
    pub file: OpenFile,
    pub lead: Vec<OsString>,
}

pub(super) fn serve(caller: &Caller<'_>, name: &str) -> Option<Served> {
    let [fd, path, args, _, flags, _] = caller.call.args;
    (name == "execveat").then(|| {
        match (path, flags as i32) == (empty_path::ADDRESS, libc::AT_EMPTY_PATH) && caller.has_empty_path() {
            true => caller.start(fd as i32, args),
            false => caller.refuse(name, Errno::EPERM, "a program is started only through libc's `execve`"),
        }
    })
}

impl Caller<'_> {
    /// Once this holds, it holds for as long as the caller lives.
    fn has_empty_path(&self) -> bool {
        let mut first = [1];
        procfs::lowest_mapping(self.call.thread).is_some_and(|mapping| empty_path::is_fixed(&mapping))
            && self.read(empty_path::ADDRESS, &mut first).is_ok_and(|()| first == [0])
    }

    /// The descriptor can still change. Landlock then refuses any file that is not listed.
    fn start(&self, fd: i32, args: u64) -> Served {
        let (tenant, program) = (self.tenant, self.descriptor(fd)?);
        let Some(path) = self.tree().program_of(&program).filter(|_| !tenant.is_template()) else {
            return self.judged("a descriptor", Err(Refusal::new(UNLISTED)));
        };
        let mut read = Vec::new();
        match self.read_args(args, if tenant.has_hooks() { MAX_ARGS } else { RECORDED_ARGS }, &mut read) {
            Err(Errno::E2BIG) if !tenant.has_hooks() => {}
            result => result?,
        }
        let asked = tenant.ask(|hooks| hooks.r_program(&ProgramRequest { path: &path, args: &read }));
        let words = std::iter::once(path.as_os_str()).chain(read.iter().skip(1).map(OsString::as_os_str));
        self.judged(words.collect::<Vec<_>>().join(OsStr::new(" ")).display(), asked)?;
        tenant.note_program(self.call.thread);
        Ok(Answer::Proceed)
    }

    /// Past `most` bytes it fails, and leaves those before.
    fn read_args(&self, mut address: u64, most: usize, args: &mut Vec<OsString>) -> nix::Result<()> {
        let mut room = most;
        while address != 0 {
            let mut pointer = [0; POINTER];
            self.read(address, &mut pointer)?;
            if pointer == [0; POINTER] {
                break;
            }
            let (arg, is_whole) = self.string(u64::from_ne_bytes(pointer), room)?;
            let left = room.checked_sub(arg.len() + POINTER).filter(|_| is_whole);
            args.push(OsString::from_vec(arg));
            (room, address) = (left.ok_or(Errno::E2BIG)?, address.wrapping_add(POINTER as u64));
        }
        Ok(())
    }

    fn judged<T>(&self, subject: impl std::fmt::Display, result: Result<T, Refusal>) -> Result<T, Refusal> {
        if let Some(refusal) = result.as_ref().err().filter(|refusal| refusal.why.is_some()) {
            self.tenant.swap_unstarted(Some(refusal.clone()));
        }
        self.tenant.recorded("program", subject, Listing::Listed, result)
    }

    /// Finds what `execve` would run, as the kernel would if the tree were all that there is.
    pub(super) fn find_program(&self, given: &Path) -> Result<Start, Refusal> {
        let (mut path, mut lead) = (given.to_owned(), Vec::new());
        for _ in 0..=MAX_SCRIPTS {
            let absolute = self.absolute(libc::AT_FDCWD, &path)?;
            let place = self.tree().resolve(&absolute, Last::Follow)?;
            let (file, start) = self.open_executable(&place, &absolute, !lead.is_empty())?;
            if let Some((interpreter, argument)) = interpreter_of(&start) {
                let (interpreter, argument) = self.without_env(interpreter, argument);
                let after: Vec<OsString> = lead.drain(..).skip(1).collect();
                lead.extend(
                    [interpreter.clone().into()]
                        .into_iter()
                        .chain(argument)
                        .chain([path.into()])
                        .chain(after),
                );
                path = interpreter;
            } else if !start.starts_with(b"\x7fELF") {
                // A shell then reads it as a script of its own.
                return Err(Errno::ENOEXEC.into());
            } else if !self.is_program(&place) {
                return self.judged(place.path.display(), Err(Refusal::new(UNLISTED)));
            } else {
                if let Some(engine) = self.tenant.terms.layout.programs.engine_behind(&absolute) {
                    lead.splice(..lead.len().min(1), [engine.into()]);
                }
                return Ok(Start { file, lead });
            }
        }
        Err(Errno::ELOOP.into())
    }

    /// With the start of its content.
    fn open_executable(
        &self,
        place: &Place<'_>,
        asked: &Path,
        is_interpreter: bool,
    ) -> Result<(OpenFile, Vec<u8>), Refusal> {
        let Some(node) = &place.node else {
            let name = asked.file_name().unwrap_or_default();
            // A search of `PATH` may have yet to come to the folder that has it.
            if place.mount.role != Role::Bridge && !is_command(asked)
                || !is_interpreter && self.is_listed(name)
            {
                return Err(Errno::ENOENT.into());
            }
            let why = if is_interpreter {
                format!("its interpreter, {}, is not on `ok_programs`", asked.display())
            } else {
                UNLISTED.into()
            };
            return self.judged(name.display(), Err(Refusal::because(Errno::ENOENT, why)));
        };
        if !node.is_executable() {
            return Err(Errno::EACCES.into());
        }
        let (flags, asker) = (OFlag::O_RDONLY, self.call.thread);
        let file = if place.mount.role == Role::Program {
            node.access(AccessFlags::X_OK)?;
            self.tree().open(place, flags, Mode::empty())?
        } else {
            // Its first line will show among the arguments, so the hooks have their say.
            let opening = Opening {
                path: &place.path,
                flags,
                permissions: 0,
                mode: "rb",
                listing: Listing::Listed,
                asker,
            };
            files::open(self.tenant, &opening).and_then(Granted::into_file)?
        };
        let start = file.with(|file| {
            let mut start = [0; MAX_LINE];
            file.read_at(&mut start, 0).map(|count| start[..count].to_vec())
        })??;
        Ok((file, start))
    }

    fn is_listed(&self, name: &OsStr) -> bool {
        let place = self.tree().resolve(&Path::new(BIN[0]).join(name), Last::Follow);
        place.is_ok_and(|place| self.is_program(&place))
    }

    /// Another mount may show a listed file too, as that of the engine's executable does.
    fn is_program(&self, place: &Place<'_>) -> bool {
        let is_listed = |node| place.mount.role == Role::Program || self.tree().program_of(node).is_some();
        place.node.as_ref().is_some_and(is_listed)
    }

    /// `#!/usr/bin/env python3` needs only Python to be listed.
    fn without_env(&self, interpreter: PathBuf, argument: Option<OsString>) -> (PathBuf, Option<OsString>) {
        let is_word = |name: &OsString| name.as_bytes().iter().all(|byte| !b" \t=".contains(byte));
        match argument {
            Some(name)
                if interpreter.ends_with("bin/env") && is_word(&name) && !self.is_listed("env".as_ref()) =>
            {
                (Path::new(BIN[0]).join(name), None)
            }
            _ => (interpreter, argument),
        }
    }

    /// A shell only looks for a command, and says no more than "not found".
    pub(super) fn note_missing(&self, path: &Path) {
        if is_command(path)
            && !probes::is_searched_for(path)
            && self.tenant.terms.policy.lists_programs()
            && self.tenant.is_program(self.call.thread)
        {
            let (name, refusal) =
                (path.file_name().unwrap_or_default(), Refusal::because(Errno::ENOENT, UNLISTED));
            self.tenant.record("program", name.display(), Some(&refusal), Listing::Listed);
        }
    }
}

fn is_command(path: &Path) -> bool {
    path.parent().is_some_and(is_bin)
}

/// The two parts of a `#!` line. All that follows the interpreter is one argument.
fn interpreter_of(start: &[u8]) -> Option<(PathBuf, Option<OsString>)> {
    let is_blank = |byte: &u8| b" \t".contains(byte);
    let trimmed = |text: &[u8]| {
        let (first, last) =
            (text.iter().position(|byte| !is_blank(byte))?, text.iter().rposition(|byte| !is_blank(byte))?);
        Some(text[first..=last].to_vec())
    };
    let line = trimmed(start.strip_prefix(b"#!")?.split(|byte| b"\n\0".contains(byte)).next()?)?;
    let (interpreter, rest) = line.split_at(line.iter().position(is_blank).unwrap_or(line.len()));
    Some((OsStr::from_bytes(interpreter).into(), trimmed(rest).map(OsString::from_vec)))
}

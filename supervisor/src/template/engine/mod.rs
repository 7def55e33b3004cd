//! Finds an engine's executable, and says how to start it.

mod elf;
mod runtime;

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::sys::memfd::{MFdFlags, memfd_create};

pub(crate) use runtime::install_runtime;

use crate::ground::error::{Context, Error};
use crate::ground::policy::programs::{Found, on_path};
use crate::ground::policy::{Engine, Policy};
use crate::ground::text::printable;
use crate::reach::tree::{
    BIN, PROGRAMS_AT, Programs, RUNTIME_AT, SIGNALS_AT, TRUST_AT, is_bin, trusted_authorities,
};

const OWN_EXECUTABLE: &str = "/proc/self/exe";

/// What a cell finds in its environment before `[env]`, besides `PATH`.
const ENVIRONMENT: [(&str, &str); 17] = [
    ("HOME", "/tmp"),
    ("TMPDIR", "/tmp"),
    ("USER", "cell"),
    ("LANG", "C.UTF-8"),
    ("TZ", "UTC"),
    // Caches are not the program's output, so they stay out of `/tmp`.
    ("XDG_CACHE_HOME", "/dev/shm/.cache"),
    ("XDG_CONFIG_HOME", "/dev/shm/.config"),
    ("NUMBA_CACHE_DIR", "/dev/shm/.cache/numba"),
    ("MPLBACKEND", "Agg"),
    // Some of these pools start as their library loads, and a template must have no thread but its first.
    ("OMP_NUM_THREADS", "1"),
    ("OPENBLAS_NUM_THREADS", "1"),
    ("MKL_NUM_THREADS", "1"),
    ("NUMEXPR_NUM_THREADS", "1"),
    ("RAYON_NUM_THREADS", "1"),
    ("POLARS_MAX_THREADS", "1"),
    ("JE_ARROW_MALLOC_CONF", "background_thread:false"),
    // Each arena reserves 64 MiB of address space.
    ("MALLOC_ARENA_MAX", "2"),
];

pub(crate) struct Launch {
    pub command: Command,
    /// The engine and its loader. Landlock lets the kernel open only these and the next.
    pub engine: Vec<PathBuf>,
    /// What is on `ok_programs`, with its loaders.
    pub listed: Vec<PathBuf>,
    pub programs: Programs,
    /// Those that the host trusts for TLS, if any host is listed.
    pub authorities: String,
}

pub(crate) fn prepare(policy: &Policy) -> Result<Launch, Error> {
    let program = match policy.engine {
        Engine::CPython => find_cpython(policy.python.as_deref().unwrap_or(Path::new("python3")))?,
        Engine::RustPython => find_worker(policy.worker.as_deref())?,
    };
    let loader = elf::loader(&program).context(format_args!("run {}", program.display()))?;
    let mut command = Command::new(&program);
    match policy.engine {
        Engine::CPython => command.args(["-s", "-u", "-X", "utf8"]),
        Engine::RustPython => command.arg0(padded_cell_hooks::ENGINE_ARG0),
    };
    command.arg(Path::new(RUNTIME_AT).join("boot.py"));
    let authorities = trusted_authorities(policy);
    command.env_clear().envs(ENVIRONMENT).env("PATH", search_path(policy)).current_dir("/");
    command.envs((!authorities.is_empty()).then_some(("SSL_CERT_FILE", TRUST_AT))).envs(&policy.env);
    // The runtime takes ours out again.
    let ours = if policy.lists_programs() { PROGRAMS_AT } else { SIGNALS_AT };
    let preloads: Vec<&str> =
        policy.env.get("LD_PRELOAD").map(String::as_str).into_iter().chain([ours]).collect();
    command.env("LD_PRELOAD", preloads.join(":"));
    let programs = Programs::find(policy, &program).context("find what is on `ok_programs`")?;
    let loaders: BTreeSet<PathBuf> = programs.files().filter_map(|file| elf::loader(file).ok()?).collect();
    let listed =
        programs.executables().cloned().chain(loaders.into_iter().filter(|file| file.is_file())).collect();
    let engine = std::iter::once(program).chain(loader).collect();
    Ok(Launch { command, engine, listed, programs, authorities })
}

fn search_path(policy: &Policy) -> OsString {
    let listed = policy.ok_programs.iter().filter_map(|entry| match &entry.found {
        Found::Folder(folder) if !is_bin(folder) => Some(folder.as_os_str()),
        _ => None,
    });
    listed.chain(BIN.map(OsStr::new)).collect::<Vec<_>>().join(OsStr::new(":"))
}

/// The wheel's command has the same name and no engine. It is passed over even as `worker`, which may have come
/// from a search of `PATH`. Our own search also passes over scripts, such as pyenv's shim for that command.
fn find_worker(named: Option<&Path>) -> Result<PathBuf, Error> {
    const ADVICE: &str = "it is in the `supervisor` that `cargo install` builds, and not in the one from pip. Put \
                          that command on PATH, name it with the `worker` key, call \
                          `padded_cell_worker::enter()` first in `main`, or set `engine = \"cpython\"`";
    match named.filter(|path| !elf::lacks_engine(path).unwrap_or(false)) {
        Some(path) => Ok(path.to_owned()),
        None if padded_cell_hooks::is_embedded() => Ok(OWN_EXECUTABLE.into()),
        None => on_path(Path::new("supervisor"))
            .find(|path| elf::lacks_engine(path).is_ok_and(|lacks| !lacks))
            .ok_or(io::Error::other(ADVICE))
            .context("find the embedded engine"),
    }
}

fn find_cpython(named: &Path) -> Result<PathBuf, Error> {
    let step = || format!("run {}", named.display());
    let path = match named.is_absolute() {
        true => named.to_owned(),
        false => on_path(named)
            .next()
            .ok_or(io::Error::other(
                "it is not on PATH; name CPython 3.10 or later with `python` or `--python`",
            ))
            .context(step())?,
    };
    if elf::is_elf(&path).context(step())? { Ok(path) } else { ask_shim(&path).context(step()) }
}

/// pyenv and its like put a script on PATH. A jail runs one program only, so the script names it first.
fn ask_shim(shim: &Path) -> io::Result<PathBuf> {
    let ask = ["-I", "-c", "import sys; sys.stdout.write(sys.executable)"];
    let mut complaints = File::from(memfd_create("shim", MFdFlags::MFD_CLOEXEC)?);
    let mut command = Command::new(shim);
    command.args(ask).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(complaints.try_clone()?);
    let mut child = command.spawn()?;
    let (mut answer, mut complaint) = (Vec::new(), Vec::new());
    child.stdout.take().map(|mut output| output.read_to_end(&mut answer)).transpose()?;
    // A host that ignores `SIGCHLD` is given no status.
    let has_failed = child.wait().is_ok_and(|status| !status.success());
    let path = PathBuf::from(OsString::from_vec(answer));
    if !has_failed && path.is_absolute() {
        return Ok(path);
    }
    complaints.rewind().and_then(|()| complaints.read_to_end(&mut complaint))?;
    let complaint = printable(String::from_utf8_lossy(&complaint).trim());
    Err(io::Error::other(format!("it is not a Python interpreter. {complaint}")))
}

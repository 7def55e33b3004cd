//! Starts an engine that is confined before its first instruction.

pub(crate) mod empty_path;
mod filter;
mod process;
mod ruleset;
pub(crate) mod syscalls;
#[cfg(test)]
mod tests;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::thread;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::SigSet;
use nix::unistd;
use seccompiler::BpfProgram;

pub(crate) use filter::{Table, name_of};
pub(crate) use process::Process;
pub(crate) use ruleset::abi as landlock_abi;

use crate::ground::error::{Context, Error};
use crate::ground::sys::{self, Listener};

/// The soft limit that a cell starts with. The hard one follows from `memory`.
pub(crate) const STACK: u64 = 8 << 20;
/// Limits that do not depend on the policy. The others follow once the engine has started.
const FIXED_LIMITS: [(Resource, u64); 4] = [
    // 1, unlike 0, also stops a dump that is piped to a collector.
    (Resource::RLIMIT_CORE, 1),
    (Resource::RLIMIT_MEMLOCK, 0),
    (Resource::RLIMIT_RTPRIO, 0),
    (Resource::RLIMIT_SIGPENDING, 1024),
];

struct Walls {
    ruleset: OwnedFd,
    /// Only with a list of programs.
    guard: Option<BpfProgram>,
    filter: BpfProgram,
    handover: UnixStream,
    /// Takes a byte before each step, so that a failure can be named.
    progress: UnixStream,
}

const STEPS: [&str; 8] = [
    "start a session",
    "close inherited descriptors",
    "drop capabilities",
    "set no_new_privs",
    "set resource limits",
    "enforce Landlock",
    "install the seccomp filter",
    "run the engine",
];

/// Runs between fork and exec. `Command` has already emptied the environment.
fn confine(walls: &Walls) -> nix::Result<()> {
    let step = || unistd::write(&walls.progress, b".");
    step().and_then(|_| start_session())?;
    step().and_then(|_| sys::close_on_exec_from(3))?;
    step().and_then(|_| sys::drop_capabilities())?;
    step().and_then(|_| prctl::set_no_new_privs())?;
    step().and_then(|_| set_fixed_limits())?;
    step().and_then(|_| sys::landlock_restrict_self(walls.ruleset.as_fd()))?;
    step().and_then(|_| walls.guard.as_deref().map_or(Ok(()), sys::install_plain_filter))?;
    let listener = sys::install_filter(&walls.filter)?;
    step().and_then(|_| sys::send_descriptor(walls.handover.as_fd(), listener.as_fd()))
}

fn start_session() -> nix::Result<()> {
    unistd::setsid()?;
    // A cell's orphans go to the template, which reaps them with the cell.
    prctl::set_child_subreaper(true)?;
    sys::reset_signals();
    SigSet::empty().thread_set_mask()
}

fn set_fixed_limits() -> nix::Result<()> {
    let (_, most) = getrlimit(Resource::RLIMIT_STACK)?;
    setrlimit(Resource::RLIMIT_STACK, STACK.min(most), most)?;
    // The policy says what a cell may use, so the host's soft limits must not stop it sooner.
    for resource in [Resource::RLIMIT_AS, Resource::RLIMIT_DATA, Resource::RLIMIT_CPU] {
        let (_, most) = getrlimit(resource)?;
        setrlimit(resource, most, most)?;
    }
    FIXED_LIMITS.into_iter().try_for_each(|(resource, value)| {
        let value = value.min(getrlimit(resource)?.1);
        setrlimit(resource, value, value)
    })
}

/// The ruleset that each cell adds after the fork, which parts it from the template and its siblings.
pub(crate) fn cell_ruleset(programs: &[PathBuf]) -> Result<OwnedFd, Error> {
    ruleset::allowing_only(programs).context("prepare Landlock")
}

/// Runs the command in the jail. `executables` are the engine, the listed programs and their loaders.
pub(crate) fn spawn(
    mut command: Command,
    executables: &[PathBuf],
    table: Table,
) -> Result<(Child, Listener), Error> {
    let (handover, receiver) = UnixStream::pair().context("make a socket")?;
    let (progress, steps) = UnixStream::pair().context("make a socket")?;
    let ruleset = ruleset::allowing_only(executables).context("prepare Landlock")?;
    let guard = table.has_programs.then(empty_path::guard).transpose();
    let filters = guard.and_then(|guard| Ok((guard, filter::compile(table)?)));
    let (guard, filter) = filters.map_err(io::Error::other).context("compile the seccomp filter")?;
    let walls = Walls { ruleset, guard, filter, handover, progress };
    sys::before_exec(&mut command, move || Ok(confine(&walls)?));
    // `spawn` returns only after the exec, which itself waits for the listener's answer.
    let (child, listener) = thread::scope(|scope| {
        let porter = thread::Builder::new().spawn_scoped(scope, move || admit_first_exec(&receiver))?;
        let child = command.spawn();
        drop(command);
        io::Result::Ok((child, porter.join().unwrap_or(Err(nix::Error::EIO))))
    })
    .context("start a thread")?;
    match (child, listener) {
        (Ok(child), Ok(Some(listener))) => Ok((child, listener)),
        (Ok(mut child), _) => {
            let _ = (child.kill(), child.wait());
            Err(io::Error::other("the engine ended while it was being confined")).context("run the engine")
        }
        (Err(_), Err(errno)) => Err(errno).context("take the seccomp listener"),
        (Err(error), Ok(_)) => {
            let begun = steps.set_nonblocking(true).and_then(|()| io::Read::read(&mut &steps, &mut [0; 16]));
            Err(error)
                .context(begun.ok().and_then(|begun| STEPS.get(begun.checked_sub(1)?)).unwrap_or(&"fork"))
        }
    }
}

/// Lets the one `execve` through that our own code makes. No later call with a path is.
fn admit_first_exec(receiver: &UnixStream) -> nix::Result<Option<Listener>> {
    let received = loop {
        match sys::receive_descriptor(receiver.as_fd()) {
            Err(nix::Error::EINTR) => {}
            received => break received?,
        }
    };
    let Some(listener) = received.map(Listener::new) else { return Ok(None) };
    loop {
        // The child's end of the socket closes if it dies first.
        let mut fds = [listener.as_fd(), receiver.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        match poll(&mut fds, PollTimeout::NONE) {
            Err(nix::Error::EINTR) => continue,
            result => result?,
        };
        if fds[0].revents() != Some(PollFlags::POLLIN) {
            return Ok(None);
        }
        let call = listener.receive()?;
        if i64::from(call.number) == libc::SYS_execve {
            listener.proceed(&call);
            return Ok(Some(listener));
        }
        listener.answer(&call, Err(nix::Error::EPERM));
    }
}

//! Starts a template: runs the engine in the jail, learns where its library is, and warms it.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::resource::Resource;
use nix::unistd::Pid;
use padded_cell_hooks::Kind;

use super::{Child, TemplateProcess, answer, engine};
use crate::gate::RunningGate;
use crate::ground::channel::Channel;
use crate::ground::error::{Context, Error};
use crate::ground::policy::{Limits, Policy, Profile};
use crate::ground::scratch::Scratch;
use crate::ground::text::printable;
use crate::ground::value::{Loans, Value};
use crate::ground::{jail, sys};
use crate::reach::tree::{Facts, Layout};
use crate::tenant::procfs::{Fields, outage};
use crate::tenant::{AuditLog, ImportTimes, OWN_MEMORY, Tenant, Terms};

const TIMEOUT: Duration = Duration::from_secs(120);
/// What short programs import most. Each page that they fill makes every fork a little slower.
const COMMON: [&str; 13] = [
    "math",
    "re",
    "json",
    "collections",
    "itertools",
    "functools",
    "typing",
    "string",
    "copy",
    "heapq",
    "bisect",
    "random",
    "traceback",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Preload {
    ForOne,
    ForMany,
}

pub(crate) fn start(
    policy: &Policy,
    preload: Preload,
    import_times: Arc<ImportTimes>,
) -> Result<Arc<TemplateProcess>, Error> {
    let landlock_abi = jail::landlock_abi().context("confine a cell")?;
    let open_log = |path: &std::path::PathBuf| {
        AuditLog::open(path, &policy.grants).context(format_args!("open {}", path.display()))
    };
    let audit = policy.audit.as_ref().map(open_log).transpose()?.map(Arc::new);
    let scratch = Arc::new(Scratch::new().context("make a scratch folder")?);
    let runtime = engine::install_runtime(&scratch).context("write the cell's runtime")?;
    let engine::Launch { mut command, engine, listed, programs, authorities } = engine::prepare(policy)?;
    let layout =
        Layout::for_start_up(scratch, &runtime, Arc::new(programs)).context("lay out the file tree")?;
    let first_terms = Arc::new(Terms::new(Policy::default(), layout, None));

    let table = jail::Table { has_programs: policy.lists_programs(), has_hosts: policy.lists_hosts() };
    let (mut control, peer) = Channel::pair().context("make a socket")?;
    let mut complaints = File::from(memfd_create("template", MFdFlags::MFD_CLOEXEC).context("make a file")?);
    // The runtime moves the first two out of the way before it does anything else.
    command
        .stdin(OwnedFd::from(peer))
        .stdout(jail::cell_ruleset(&listed)?)
        .stderr(complaints.try_clone().context("make a file")?);
    let (child, listener) = jail::spawn(command, &[engine, listed].concat(), table)?;
    let (child, listener) = (Child::hold(child).context("hold the template")?, Arc::new(listener));
    let as_tenant = |terms| Tenant::new(child.0.clone(), terms, Limits::default(), &listener, None);
    let (pid, first_tenant) = (child.0.pid, as_tenant(first_terms));
    let running =
        RunningGate::start(listener.clone(), table, first_tenant.clone()).context("start a thread")?;

    let mut hear = |control: &mut Channel| answer(control, TIMEOUT).map_err(|e| explain(e, &mut complaints));
    let facts: Facts = hear(&mut control).context("start the engine")?.into_serde()?;
    let layout = Layout::new(policy, facts, &first_tenant.terms.layout, &runtime, &authorities)?;
    let terms = Arc::new(Terms { import_times, ..Terms::new(policy.clone(), layout, audit) });
    let tenant = as_tenant(terms.clone());
    running.gate.dismiss(&first_tenant);
    running.gate.admit(tenant.clone());

    control.queue(Kind::Warm, 0, &warming(&terms, preload), &Loans::default())?;
    hear(&mut control).context("import `preload`")?;
    let status = single_threaded(pid).context("import `preload`")?;
    let _ = terms.inherited_memory.set(status.bytes(&OWN_MEMORY));
    limit_writable_memory(pid, status.bytes(&["VmData"]), &policy.limits)
        .and_then(|()| set_resource_limits(pid, &policy.limits))
        .and_then(|()| fix_file_size(pid, policy))
        .context("set resource limits")?;
    // A collector on a socket takes no notice of the core limit. It then gets no memory, at least.
    let _ = std::fs::write(format!("/proc/{pid}/coredump_filter"), "0");
    let control = Arc::new(Mutex::new(control));
    Ok(Arc::new(TemplateProcess {
        child,
        control,
        running,
        tenant,
        terms,
        landlock_abi,
        forking: Mutex::default(),
    }))
}

/// An engine that dies while starting has usually said why.
fn explain(error: io::Error, complaints: &mut File) -> io::Error {
    let mut said = Vec::new();
    let _ = complaints.rewind().and_then(|()| complaints.take(1 << 16).read_to_end(&mut said));
    let said = String::from_utf8_lossy(&said);
    let last_lines: Vec<&str> = said.lines().rev().take(4).collect();
    match error.kind() {
        io::ErrorKind::Other | io::ErrorKind::TimedOut => error,
        _ if last_lines.is_empty() => {
            io::Error::other("it ended without a word; is it Python 3.10 or later?")
        }
        _ => io::Error::other(last_lines.into_iter().rev().map(printable).collect::<Vec<_>>().join("\n")),
    }
}

fn warming(terms: &Terms, preload: Preload) -> Value {
    let policy = &terms.policy;
    let is_wide = policy.ok_builtin_modules.is_all();
    let common = COMMON.iter().filter(|_| preload == Preload::ForMany && policy.preload_defaults && is_wide);
    let modules: Vec<String> =
        common.map(|name| name.to_string()).chain(policy.preload.iter().cloned()).collect();
    Value::Tuple(vec![configuration(terms, false), modules.into(), (preload == Preload::ForMany).into()])
}

/// What the runtime needs in order to give friendly messages. It decides nothing.
pub(crate) fn configuration(terms: &Terms, has_hooks: bool) -> Value {
    let policy = &terms.policy;
    let search =
        terms.layout.search.iter().map(|path| Value::Bytes(path.as_os_str().as_encoded_bytes().into()));
    let is_classic = policy.profile == Profile::Classic;
    // Under `classic` these three are not missing, but the gate's own.
    let is_replaced = |name: &str| is_classic && matches!(name, "open" | "reload" | "__import__");
    let missing: Vec<String> =
        policy.nok_builtin_names.iter().filter(|name| !is_replaced(name)).cloned().collect();
    let asks_always = has_hooks || !policy.ok_builtin_modules.is_all() || !policy.ok_modules.is_all();
    let entries = [
        ("path", Value::List(search.collect())),
        ("ok_posix_names", policy.ok_posix_names.listed().into()),
        ("ok_sys_names", policy.ok_sys_names.listed().into()),
        ("ok_modules", policy.ok_modules.listed().into()),
        ("nok_builtin_names", missing.into()),
        ("restricted", policy.restricted.into()),
        ("asks_always", asks_always.into()),
        ("lists_programs", policy.lists_programs().into()),
        ("lists_hosts", policy.lists_hosts().into()),
        ("lists_engine", policy.lists_engine().into()),
    ];
    Value::Dict(entries.into_iter().map(|(key, value)| (key.into(), value)).collect())
}

/// A fork copies one thread only, and would leave the others' locks held.
fn single_threaded(pid: Pid) -> io::Result<Fields> {
    let deadline = Instant::now() + Duration::from_secs(1);
    loop {
        let status = Fields::read(pid, "status")
            .ok_or_else(|| outage().unwrap_or(io::Error::other("/proc does not show the template")))?;
        if status.number("Threads") == Some(1) {
            return Ok(status);
        }
        if Instant::now() > deadline {
            return Err(io::Error::other("a module left a thread running, and a template must have none"));
        }
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// A backstop for `memory`, which is sampled. It is loose because libraries reserve far more than they touch.
/// It leaves out files that are mapped for reading, which may have any size.
fn limit_writable_memory(pid: Pid, in_use: u64, limits: &Limits) -> nix::Result<()> {
    let stacks = u64::from(limits.threads) * (128 << 20);
    let data = in_use + 2 * limits.memory + (2 << 30) + stacks;
    sys::lower_limits(pid, Resource::RLIMIT_DATA, [data; 2])?;
    sys::lower_limits(pid, Resource::RLIMIT_STACK, [jail::STACK, jail::STACK.max(limits.memory)]).map(drop)
}

/// Only a writable grant can hold a file so large that the limit on a file's size has to rise.
fn fix_file_size(pid: Pid, policy: &Policy) -> nix::Result<()> {
    if policy.grants.iter().any(|grant| grant.write) {
        return Ok(());
    }
    sys::lower_limits(pid, Resource::RLIMIT_FSIZE, [policy.limits.disk + 1; 2]).map(drop)
}

pub(crate) fn set_resource_limits(pid: Pid, limits: &Limits) -> nix::Result<()> {
    /// Three streams, the socket, the ruleset and one to import with.
    const RUNTIME_FILES: u32 = 6;
    sys::lower_limits(pid, Resource::RLIMIT_NOFILE, [limits.open_files.max(RUNTIME_FILES).into(); 2])?;
    // One byte more, so that a write past `disk` shows on the ledger.
    sys::lower_limits(pid, Resource::RLIMIT_FSIZE, [limits.disk + 1, libc::RLIM_INFINITY]).map(drop)
}

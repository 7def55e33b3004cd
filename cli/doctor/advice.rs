//! What a host lacks, and how to mend it.

use nix::sys::resource::{Resource, getrlimit};
use padded_cell::Error;

/// The ABI that added each, and the first Linux to have it.
const LANDLOCK: [(i32, &str, &str); 4] =
    [(3, "truncation", "6.2"), (4, "TCP", "6.7"), (5, "device ioctls", "6.10"), (6, "signals", "6.12")];

fn setting(name: &str) -> String {
    std::fs::read_to_string(format!("/proc/sys/{name}")).unwrap_or_default().trim().into()
}

fn hard_limit(resource: Resource) -> u64 {
    getrlimit(resource).map_or(0, |(_, hard)| hard)
}

pub fn host() -> String {
    format!(
        "Linux {} on {}, as user {}",
        setting("kernel/osrelease"),
        std::env::consts::ARCH,
        nix::unistd::geteuid()
    )
}

/// For a template that does not start.
pub fn remedy(error: &Error) -> &'static str {
    let says = |words: &str| error.to_string().contains(words);
    match () {
        () if says("Landlock") => {
            "Use Linux 5.15 or later, built with CONFIG_SECURITY_LANDLOCK, and put `landlock` in the `lsm=` boot \
             option. A container's seccomp profile must allow the three landlock_* calls."
        }
        () if says("seccomp") => {
            "Use a kernel built with CONFIG_SECCOMP_FILTER, and allow the `seccomp` call in a container's profile. \
             \"Busy\" means that another program already answers this one's calls, as WSL's mirrored networking does."
        }
        () if says("scratch") => "Set TMPDIR to a folder that this user can write to, on a disk with room.",
        () if says("Too many open files") => "Raise the limit on descriptors with `ulimit -n`.",
        () if says("start the engine") => {
            "Check that the engine runs outside a cell. The supervisor must also be able to read its children: mount \
             /proc, set kernel.yama.ptrace_scope to 0 or 1, and allow process_vm_readv and process_vm_writev in a \
             container's profile."
        }
        () => "Mend the cause above, or try the other engine with --engine.",
    }
}

/// What is weaker here than it could be, though every wall stands.
pub fn notes(landlock_abi: i32) -> Vec<String> {
    let missing = LANDLOCK.iter().filter(|(abi, ..)| *abi > landlock_abi);
    let mut notes: Vec<String> = missing
        .map(|(_, what, linux)| format!("Only seccomp guards {what}. From Linux {linux}, Landlock does too."))
        .collect();
    let others = [
        (
            nix::unistd::geteuid().is_root(),
            "Grants are opened with root's rights. An ordinary user is enough.",
        ),
        (
            setting("kernel/core_pattern").starts_with('|') && hard_limit(Resource::RLIMIT_CORE) == 0,
            "A crashed cell's memory goes to the core dump collector. Raise `ulimit -Hc` above 0, so that it can be stopped.",
        ),
        (
            setting("fs/leases-enable") == "0",
            "`disk` can lose count of open files. Set fs.leases-enable to 1.",
        ),
        (
            hard_limit(Resource::RLIMIT_NOFILE) < 4096,
            "A few cells could use up the supervisor's descriptors. Raise `ulimit -Hn`.",
        ),
    ];
    notes.extend(others.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into()));
    notes
}

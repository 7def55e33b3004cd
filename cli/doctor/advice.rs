//! What a host lacks, and how to mend it.

use nix::sys::resource::{Resource, getrlimit};
use nix::sys::statfs::{self, statfs};
use nix::sys::statvfs::FsFlags;
use padded_cell::{Error, Limits, printable};

/// The ABI that added each, and the first Linux to have it.
const LANDLOCK: [(i32, &str, &str); 4] =
    [(3, "truncation", "6.2"), (4, "TCP", "6.7"), (5, "device ioctls", "6.10"), (6, "signals", "6.12")];

const SECRET_WORDS: [&str; 8] =
    ["TOKEN", "SECRET", "PASS", "KEY", "CREDENTIAL", "AUTH", "COOKIE", "DATABASE_URL"];

pub const NO_PIDFD_GETFD: &str = "A file that a cell's `r_open` gives its subcell is opened again, so the two do not \
                                  share a position. Allow pidfd_getfd in the container's profile.";

fn setting(name: &str) -> String {
    std::fs::read_to_string(format!("/proc/sys/{name}")).unwrap_or_default().trim().into()
}

fn hard_limit(resource: Resource) -> u64 {
    getrlimit(resource).map_or(0, |(_, hard)| hard)
}

fn linux() -> (u32, u32) {
    let release = setting("kernel/osrelease");
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|part| part.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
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
        () if says("open files") => "Raise the limit on descriptors with `ulimit -n`.",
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
    let scratch = statfs(&std::env::temp_dir()).ok();
    let is_on = |kinds: &[_]| scratch.as_ref().is_some_and(|fs| kinds.contains(&fs.filesystem_type()));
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
            setting("kernel/core_pattern").starts_with('@'),
            "The core dump collector hears of each cell that crashes, and gets its registers but not its memory.",
        ),
        (
            linux() < (5, 19),
            "A signal can make a file call happen twice if C code makes it without libc. Linux 5.19 mends that.",
        ),
        (
            linux() < (5, 16),
            "seccomp may turn on a guard against speculation that slows Python. Linux 5.16 leaves it off.",
        ),
        (
            setting("fs/leases-enable") == "0",
            "`disk` learns from /proc which files are still open, and a cell can hide one from that. Set \
             fs.leases-enable to 1.",
        ),
        (
            is_on(&[statfs::OVERLAYFS_SUPER_MAGIC, statfs::FUSE_SUPER_MAGIC, statfs::NFS_SUPER_MAGIC]),
            "TMPDIR is on overlayfs, FUSE or NFS, where `disk` must search /proc for deleted files that are still \
             in use. That is slower. Set TMPDIR to a volume or a tmpfs.",
        ),
        (
            scratch.as_ref().is_some_and(|fs| fs.flags().contains(FsFlags::ST_NOEXEC)),
            "TMPDIR is mounted `noexec`, so C extensions in a zip file or at a URL cannot be imported.",
        ),
        (
            hard_limit(Resource::RLIMIT_NOFILE) < 4096,
            "Each open cell takes several of the supervisor's descriptors, and it has few. Raise `ulimit -Hn`.",
        ),
    ];
    notes.extend(others.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into()));
    notes
}

pub fn host_limits(limits: &Limits) -> impl Iterator<Item = String> {
    limits.undercut_by_host().into_iter().map(|(limit, host)| {
        format!("A program cannot use all of `{limit}`, for {host}. One that meets it gets no verdict.")
    })
}

/// `names` are the variables that the engine's build has copied into its executable.
pub fn secrets<'a>(names: impl Iterator<Item = &'a str>) -> Option<String> {
    let looks_secret = |name: &&str| SECRET_WORDS.iter().any(|word| name.to_uppercase().contains(word));
    let found: Vec<String> = names.filter(looks_secret).map(printable).collect();
    (!found.is_empty()).then(|| {
        format!(
            "A cell can read these variables from the build of the engine: {}. If one is a secret, replace it, \
             and build again as docs/engines.md says.",
            found.join(", ")
        )
    })
}

#[test]
fn only_names_that_look_secret_are_noted() {
    let note = secrets(["PATH", "GITHUB_TOKEN", "db_password", "CC"].into_iter()).unwrap();
    assert!(note.contains(": GITHUB_TOKEN, db_password. "), "{note}");
    assert_eq!(secrets(["PATH", "HOME"].into_iter()), None);
}

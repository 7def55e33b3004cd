//! The seccomp policy. A call that no row allows goes to the supervisor, which serves it if a row says
//! so, and otherwise records its name and answers with an errno.

use libc::*;
use nix::errno::Errno;

/// A test of one argument. All of these are `int`s, so only the low 32 bits count, as in the kernel.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arg {
    pub index: u8,
    pub mask: u32,
    pub one_of: &'static [c_int],
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Rule {
    Allow,
    /// Allowed if every test holds. Otherwise the supervisor answers, by default with this errno.
    AllowIf(&'static [Arg], Errno),
    /// The supervisor decides, and acts where memory is involved.
    Serve,
    /// A probe that libraries recover from: refused, but not worth a line in the outcome.
    Probe(Errno),
    Refuse(Errno),
}

#[derive(Debug)]
pub(crate) struct Row {
    /// Parted by spaces. A name that an architecture lacks is passed over there.
    pub names: &'static str,
    pub rule: Rule,
    pub why: &'static str,
}

const fn row(rule: Rule, names: &'static str, why: &'static str) -> Row {
    Row { names, rule, why }
}

const fn is(index: u8, one_of: &'static [c_int]) -> Arg {
    Arg { index, mask: u32::MAX, one_of }
}

const fn masked(index: u8, mask: c_int, one_of: &'static [c_int]) -> Arg {
    Arg { index, mask: mask as u32, one_of }
}

use Rule::{Allow, AllowIf, Probe, Refuse, Serve};

pub(crate) const NO_PROGRAMS: &str = "a cell cannot run another program unless it is on `ok_programs`";
pub(crate) const PATH_CALLS: &str = "\
    open openat creat memfd_create stat lstat newfstatat fstatat statfs access faccessat faccessat2 readlink \
    readlinkat getcwd chdir fchdir umask mkdir mkdirat rmdir unlink unlinkat rename renameat renameat2 link linkat \
    symlink symlinkat truncate chmod fchmod fchmodat chown lchown fchown fchownat utimensat";
const TCGETS2: c_int = 0x802c_542a_u32 as c_int;
pub(crate) const IOPRIO_WHO_PROCESS: c_int = 1;
const F_GETPIPE_SZ: c_int = 1032;
#[rustfmt::skip]
pub(crate) const READABLE_OPTIONS: &[c_int] = &[
    SO_TYPE, SO_DOMAIN, SO_PROTOCOL, SO_ERROR, SO_ACCEPTCONN, SO_SNDBUF, SO_RCVBUF, SO_SNDLOWAT, SO_RCVLOWAT, SO_SNDTIMEO,
    SO_RCVTIMEO, SO_REUSEADDR, SO_KEEPALIVE, SO_LINGER, SO_BROADCAST, SO_OOBINLINE, SO_PASSCRED, SO_PEERCRED,
];
const LIMITS_BUT_FSIZE_STACK_AND_CORE: [c_int; 13] = [0, 2, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
const SIGNALS_BUT_CHILD: [c_int; 63] = {
    let (mut signals, mut index) = ([0; 63], 0);
    while index < signals.len() {
        signals[index] = index as c_int + if (index as c_int) < SIGCHLD - 1 { 1 } else { 2 };
        index += 1;
    }
    signals
};

#[rustfmt::skip]
pub(crate) const TABLE: &[Row] = &[
    // Descriptors that the cell already holds.
    row(Allow, "read write readv writev pread64 pwrite64 preadv pwritev preadv2 pwritev2 lseek getdents64 \
                sendfile copy_file_range",
        "a descriptor has only the access that the supervisor opened it with"),
    row(Allow, "close close_range dup dup2 dup3 fstat fstatfs fsync fdatasync fadvise64",
        "these touch only the cell's own descriptors"),
    row(Allow, "flock", "SQLite and lock files need locks"),
    row(AllowIf(&[is(1, &[F_DUPFD, F_DUPFD_CLOEXEC, F_GETFD, F_SETFD, F_GETFL, F_SETFL, F_GETLK, F_SETLK, F_SETLKW,
                          F_OFD_GETLK, F_OFD_SETLK, F_OFD_SETLKW, F_GETPIPE_SZ])], Errno::EINVAL), "fcntl",
        "other commands signal processes, take leases or grow pipes"),
    row(AllowIf(&[is(1, &[TCGETS as c_int, TCGETS2, TIOCGWINSZ as c_int, FIONREAD as c_int, FIONBIO as c_int,
                          FIOCLEX as c_int, FIONCLEX as c_int])], Errno::ENOTTY), "ioctl",
        "other requests drive terminals, devices and file systems"),

    // Talking among the cell's own threads and processes.
    row(Allow, "pipe pipe2 eventfd eventfd2 poll ppoll select pselect6 epoll_create epoll_create1 epoll_ctl epoll_wait \
                epoll_pwait epoll_pwait2",
        "asyncio and multiprocessing wait on descriptors"),
    row(AllowIf(&[is(0, &[AF_UNIX]), masked(1, 0xf, &[SOCK_STREAM])], Errno::EPERM), "socketpair",
        "only a stream pair cannot name another destination"),
    row(Allow, "sendto recvfrom sendmsg recvmsg shutdown",
        "a cell has only Unix streams, which take no destination; asyncio wakes its loop through one"),
    row(AllowIf(&[is(1, &[SOL_SOCKET]), is(2, READABLE_OPTIONS)], Errno::ENOPROTOOPT), "getsockopt",
        "other options give a descriptor of the peer's process, which can be the host"),
    row(AllowIf(&[masked(1, FUTEX_CMD_MASK, &[FUTEX_WAIT, FUTEX_WAKE, FUTEX_REQUEUE, FUTEX_CMP_REQUEUE, FUTEX_WAKE_OP,
                                              FUTEX_WAIT_BITSET, FUTEX_WAKE_BITSET])], Errno::ENOSYS), "futex",
        "priority-inheriting locks name other threads"),

    // Memory.
    row(Allow, "brk munmap mprotect mremap msync", "`memory` counts what is resident"),
    row(AllowIf(&[masked(3, MAP_SHARED | MAP_ANONYMOUS | MAP_HUGETLB | MAP_GROWSDOWN, &[0, MAP_SHARED, MAP_ANONYMOUS])], Errno::ENOMEM), "mmap",
        "shared anonymous and huge pages can outlast their mapping, so the supervisor counts the one and refuses the other; \
         no resource limit bounds a mapping that grows down"),
    row(AllowIf(&[is(2, &[MADV_NORMAL, MADV_RANDOM, MADV_SEQUENTIAL, MADV_WILLNEED, MADV_DONTNEED, MADV_FREE, MADV_DONTFORK,
                          MADV_DOFORK, MADV_HUGEPAGE, MADV_NOHUGEPAGE, MADV_DONTDUMP, MADV_DODUMP, MADV_WIPEONFORK,
                          MADV_POPULATE_WRITE])], Errno::EINVAL), "madvise",
        "allocators need these hints; others act on pages that the host shares"),

    // The process itself.
    row(Allow, "rt_sigprocmask rt_sigreturn rt_sigpending rt_sigsuspend rt_sigtimedwait sigaltstack restart_syscall \
                pause alarm setitimer getitimer",
        "a cell handles its own signals"),
    row(AllowIf(&[is(0, &SIGNALS_BUT_CHILD)], Errno::EINVAL), "rt_sigaction",
        "the action for SIGCHLD can make children vanish with their CPU time, so the supervisor takes note of it"),
    row(Allow, "arch_prctl set_tid_address set_robust_list rseq sched_yield exit wait4 waitid",
        "libc starts, ends and waits for the cell's own threads and children"),
    row(Allow, "getpid getppid gettid getpgrp getuid geteuid getgid getegid getgroups getresuid getresgid getrusage times \
                getrlimit getcpu uname sysinfo getrandom sched_get_priority_min sched_get_priority_max",
        "facts about the cell and the machine that libraries ask for"),
    row(Allow, "nanosleep gettimeofday time", "clocks and sleeping; `wall` bounds a sleep"),
    row(AllowIf(&[masked(0, c_int::MIN, &[0])], Errno::EINVAL), "clock_gettime clock_getres clock_nanosleep",
        "a negative clock is a process's CPU time, which a cell may read only for itself"),
    row(AllowIf(&[is(0, &[0]), is(1, &LIMITS_BUT_FSIZE_STACK_AND_CORE)], Errno::ESRCH), "prlimit64",
        "a cell's own limits can only go down, but a core limit of 0 would let a dump through to a collector, and the \
         supervisor grants what it can of a larger stack, and keeps the soft limit on a file's size as the backstop for `disk`"),
    row(AllowIf(&[is(0, &[0])], Errno::ESRCH), "getpgid getsid sched_getparam sched_getscheduler sched_rr_get_interval",
        "libraries ask how their own threads are scheduled, but a cell sees no other process"),
    row(AllowIf(&[is(0, &[PRIO_PROCESS as c_int]), is(1, &[0])], Errno::ESRCH), "getpriority",
        "a cell may read its own priority, and no other process's"),
    row(AllowIf(&[is(0, &[IOPRIO_WHO_PROCESS]), is(1, &[0])], Errno::ESRCH), "ioprio_get",
        "psutil reads a process's priority for the disk, and a cell has only its own to read"),
    row(AllowIf(&[is(0, &[PR_SET_NAME, PR_GET_NAME])], Errno::EINVAL), "prctl",
        "other options could hide the cell's memory from the supervisor"),
    row(Allow, "landlock_restrict_self", "each cell adds a layer of its own, and a layer only takes away"),

    // Served by the supervisor.
    row(Serve, PATH_CALLS, "paths and metadata belong to the cell's file tree"),
    row(Serve, "ftruncate",
        "it needs a descriptor that is open for writing, and `disk` counts the result; it can free the room whose lack made \
         a write fail, so the supervisor looks at the host's disk first"),
    row(Serve, "clone fork exit_group",
        "`threads`, `processes` and `cpu` are counted by the supervisor; when the host has a cell copied, one process may borrow the \
         cell's memory, so that it is copied once and not twice"),
    row(Serve, "kill tkill tgkill", "a cell can signal only its own processes"),
    row(Serve, "sched_getaffinity sched_setaffinity", "a cell is told of as many cores as its limits can fill"),
    row(Serve, "socket bind listen connect accept accept4 setsockopt getsockname getpeername",
        "a cell has only Unix streams, which the supervisor connects: to one in its own folders, or to its relay for `ok_hosts`"),
    row(Serve, "setsid", "a cell is one process group, which it makes at birth and cannot leave"),

    // Refused.
    row(Probe(Errno::ENOSYS), "clone3 statx openat2 fchmodat2 pidfd_open", "libraries fall back on the older call"),
    row(Probe(Errno::ENOSYS), "setrlimit", "libc sets limits through prlimit64"),
    row(Probe(Errno::ENOSYS), "mbind get_mempolicy set_mempolicy membarrier mincore cachestat sched_getattr sched_setattr",
        "tuning that libraries do without"),
    row(Probe(Errno::EOPNOTSUPP), "getxattr lgetxattr fgetxattr listxattr llistxattr flistxattr setxattr lsetxattr fsetxattr \
                                   removexattr lremovexattr fremovexattr",
        "the file tree has no extended attributes"),
    row(Probe(Errno::EOPNOTSUPP), "fallocate", "it takes space faster than `disk` can count it; libc writes instead"),
    row(Refuse(Errno::EPERM), "execve execveat vfork", NO_PROGRAMS),
    row(Refuse(Errno::EPERM), "mknod mknodat", "the file tree holds no special files"),
];

pub(crate) const UNLISTED: Row = row(Refuse(Errno::EPERM), "", "the call is not on the seccomp allow-list");

/// With a list of programs these rows come before those of [`TABLE`].
#[rustfmt::skip]
pub(crate) const FOR_PROGRAMS: &[Row] = &[
    row(Serve, "execveat", "a program is started by its descriptor, so that the kernel looks up no path; Landlock holds the list"),
    row(Refuse(Errno::EPERM), "execve",
        "a program is started through libc, so one that is statically linked, or written in Go, cannot start another"),
    row(Serve, "vfork", "`subprocess` and shells start programs with it, and `processes` counts the result"),
    row(Serve, "setpgid getpgid getpgrp getsid", "groups and sessions within a cell exist only in the supervisor's books"),
    row(AllowIf(&[masked(0, c_int::MIN, &[0])], Errno::EINVAL), "timer_create",
        "`timeout` needs a timer, which signals only its own process; a negative clock is another's CPU time"),
    row(Allow, "timer_settime timer_gettime timer_getoverrun timer_delete", "these touch only the process's own timers"),
    row(Allow, "setuid setgid setreuid setregid setresuid setresgid",
        "`make` sets its ids to what they are, and without capabilities there are no others"),
    row(Probe(Errno::ENOSYS), "capget pkey_alloc", "Node.js asks for these, and does without"),
    row(Probe(Errno::EINVAL), "splice", "`cat` and `grep` read and write instead"),
];

/// With a list of hosts these rows come before those of [`TABLE`]. Nothing more is allowed.
#[rustfmt::skip]
pub(crate) const FOR_HOSTS: &[Row] = &[
    row(Serve, "getsockopt", "only the supervisor knows how a connection went, and which options it has"),
    row(Probe(Errno::EPERM), "inotify_init1", "c-ares would watch resolv.conf, and does without"),
];

//! Tests made from the shipped table, and run against the real kernel by a cell that makes raw system calls.
//!
//! Arguments are junk that names no file, process or memory, so a call that got through would only fail.

use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::process::Command;
use std::sync::{Arc, Mutex};

use nix::errno::Errno;
use nix::sys::signal::kill;
use nix::unistd::Pid;
use syscalls::Sysno;

use super::Table;
use super::syscalls::{Arg, FOR_HOSTS, FOR_PROGRAMS, Rule, TABLE};
use crate::cell::{Cell, Template};
use crate::ground::error::Error;
use crate::ground::policy::{Engine, Policy};
use crate::ground::sys;
use crate::ground::value::Value;

const JUNK: i64 = 0x7fff_fff1;
/// The kernel hides these two from seccomp. They work only from a probe's own trampoline.
const UNFILTERED: [i32; 2] = [335, 336];
/// Kept apart from the table, so that loosening a row there fails here.
const NEVER: &str = "execve execveat vfork clone3 ptrace process_vm_readv \
    process_vm_writev process_madvise pidfd_open pidfd_getfd pidfd_send_signal rt_sigqueueinfo rt_tgsigqueueinfo kcmp \
    io_uring_setup io_setup bpf perf_event_open userfaultfd seccomp unshare setns mount chroot pivot_root setpgid setuid \
    keyctl add_key request_key shmget shmat msgget semget mq_open mknodat open_by_handle_at name_to_handle_at openat2 \
    statx fchmodat2 setxattr fsetxattr inotify_add_watch fanotify_init setpriority sched_setscheduler ioprio_set \
    sendmmsg splice vmsplice syslog personality fallocate memfd_secret timer_create get_robust_list";
/// Likewise: these must reach the supervisor.
const ALWAYS_SERVED: &str = "openat faccessat readlinkat mkdirat unlinkat renameat2 linkat symlinkat truncate fchmod \
    fchmodat fchown fchownat utimensat chdir fchdir statfs memfd_create clone kill tkill tgkill setsid \
    socket connect bind listen accept accept4 setsockopt sched_setaffinity";

struct Raw {
    cell: Cell,
    /// The calls that reached the supervisor and were refused there.
    refused: Arc<Mutex<Vec<String>>>,
}

const TABLES: [Table; 3] = [
    Table { has_programs: false, has_hosts: false },
    Table { has_programs: true, has_hosts: false },
    Table { has_programs: false, has_hosts: true },
];
/// Those of [`NEVER`] that a list of programs lets through, or has the supervisor decide.
const WITH_PROGRAMS: [&str; 5] = ["execveat", "vfork", "setpgid", "setuid", "timer_create"];

fn template(table: Table) -> Template {
    let python = std::env::var_os("PADDED_CELL_TEST_PYTHON").unwrap_or("python3".into());
    let builder = Policy::builder().engine(Engine::CPython).python(python).preload(["ctypes"]);
    let builder = builder.ok_programs(table.has_programs.then_some("python"));
    let builder = builder.ok_hosts(table.has_hosts.then_some("listed.invalid"));
    Template::new(builder.toml("limits.wall = '3s'").unwrap().build().unwrap()).unwrap()
}

impl Raw {
    fn new(template: &Template) -> Self {
        let (mut cell, refused) = (template.cell().unwrap(), Arc::new(Mutex::new(Vec::new())));
        cell.r_exec("import ctypes as c; libc = c.CDLL(None, use_errno=True)").unwrap();
        let seen = refused.clone();
        cell.on_verdict(move |verdict| {
            seen.lock().unwrap().extend((verdict.request == "syscall").then(|| verdict.subject.clone()))
        });
        Self { cell, refused }
    }

    /// The errno, or zero.
    fn call(&mut self, number: i32, args: [i64; 6]) -> Result<i64, Error> {
        self.refused.lock().unwrap().clear();
        let code = format!("c.get_errno() if libc.syscall({number}, *map(c.c_long, {args:?})) == -1 else 0");
        self.cell.r_eval(code).and_then(|errno| Ok(Value::into_serde(errno)?))
    }

    fn was_refused(&self) -> bool {
        !self.refused.lock().unwrap().is_empty()
    }
}

fn number(name: &str) -> Option<i32> {
    Sysno::iter().find(|call| call.name() == name).map(|call| call.id())
}

#[test]
fn every_row_has_a_reason_and_real_calls() {
    for rows in [TABLE, FOR_PROGRAMS, FOR_HOSTS] {
        let mut seen = std::collections::HashSet::new();
        for row in rows {
            assert!(row.why.len() > 20, "{row:?}");
            for name in row.names.split_whitespace() {
                let exists =
                    name.parse::<Sysno>().is_ok() || name == "fstatat" || !cfg!(target_arch = "x86_64");
                assert!(exists && seen.insert(name), "{name}");
            }
        }
    }
}

#[test]
fn the_dangerous_calls_are_not_allowed() {
    for table in TABLES {
        for call in NEVER
            .split_whitespace()
            .filter(|name| !table.has_programs || !WITH_PROGRAMS.contains(name))
            .filter_map(number)
        {
            assert!(
                matches!(table.look_up(call), (_, row) if matches!(row.rule, Rule::Refuse(_) | Rule::Probe(_))),
                "{:?}",
                table.look_up(call)
            );
        }
        for call in ALWAYS_SERVED.split_whitespace().filter_map(number) {
            assert!(matches!(table.look_up(call).1.rule, Rule::Serve), "{:?}", table.look_up(call));
        }
    }
}

#[test]
fn every_other_number_is_refused() {
    for table in TABLES {
        const X32: i32 = 0x4000_0000;
        let mut raw = Raw::new(&template(table));
        // `getpid` leads, so that the test stops on a harmless call if the filter is not there at all.
        let foreign = [X32 | libc::SYS_getpid as i32, X32 | libc::SYS_socket as i32, i32::MAX, -2];
        for call in foreign.into_iter().chain(0..1024).filter(|call| !UNFILTERED.contains(call)) {
            if let (name, &super::syscalls::Row { rule: Rule::Refuse(errno) | Rule::Probe(errno), .. }) =
                table.look_up(call)
            {
                assert_eq!(
                    (raw.call(call, [JUNK; 6]).unwrap(), raw.was_refused()),
                    (errno as i64, true),
                    "{call} {name:?}"
                );
            }
        }
    }
}

#[test]
fn every_allowed_call_reaches_the_kernel() {
    for table in TABLES {
        let template = template(table);
        for call in (0..1024).filter(|call| matches!(table.look_up(*call).1.rule, Rule::Allow)) {
            // Some of them end or hang their cell, which shows as well as anything that they were run.
            let mut raw = Raw::new(&template);
            let _ = raw.call(call, [JUNK; 6]);
            assert!(!raw.was_refused(), "{:?}", table.look_up(call));
        }
    }
}

#[test]
fn every_argument_rule_passes_and_fails() {
    for table in TABLES {
        let mut raw = Raw::new(&template(table));
        for call in 0..1024 {
            let (name, &super::syscalls::Row { rule: Rule::AllowIf(tests, errno), .. }) = table.look_up(call)
            else {
                continue;
            };
            let mut passing = [JUNK; 6];
            tests.iter().for_each(|test| passing[usize::from(test.index)] = test.one_of[0].into());
            for &Arg { index, one_of, .. } in tests {
                let with = |value: i64| {
                    std::array::from_fn(|at| if at == usize::from(index) { value } else { passing[at] })
                };
                for &value in one_of {
                    raw.call(call, with(value.into())).unwrap();
                    assert!(!raw.was_refused(), "{name:?} with {value}");
                }
                // The kernel ignores the high half, so a permitted value there must not help.
                for value in [-1, i64::from(one_of[0]) << 32 | 0xffff_ffff] {
                    assert_eq!(
                        (raw.call(call, with(value)).unwrap(), raw.was_refused()),
                        (errno as i64, true),
                        "{name:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn landlock_alone_protects_files() {
    let folder = tempfile::tempdir().unwrap();
    let (canary, new) = (folder.path().join("canary"), folder.path().join("new"));
    fs::write(&canary, "whole").unwrap();
    let (ruleset, abi) = (super::cell_ruleset(&[]).unwrap(), super::landlock_abi().unwrap());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut sleeper = Command::new("sleep").arg("60").spawn().unwrap();
    let sleeper_id = Pid::from_raw(sleeper.id() as i32);
    // Landlock binds one thread, and this one has no seccomp filter.
    let confined = || {
        nix::sys::prctl::set_no_new_privs()
            .and_then(|()| sys::landlock_restrict_self(ruleset.as_fd()))
            .unwrap();
        let attempts = [
            File::open(&canary).map(drop),
            File::options().append(true).open(&canary).map(drop),
            fs::read_dir(folder.path()).map(drop),
            fs::write(&new, ""),
            fs::create_dir(&new),
            fs::rename(&canary, &new),
            fs::hard_link(&canary, &new),
            std::os::unix::fs::symlink(&canary, &new),
            fs::remove_file(&canary),
            fs::read(format!("/proc/{sleeper_id}/environ")).map(drop),
        ];
        assert!(attempts.iter().all(Result::is_err), "{attempts:?}");
        assert_eq!(TcpStream::connect(listener.local_addr().unwrap()).is_err(), abi >= 4);
        assert_eq!(kill(sleeper_id, None) == Err(Errno::EPERM), abi >= 6);
    };
    let result = std::thread::scope(|scope| scope.spawn(confined).join());
    sleeper.kill().and_then(|()| sleeper.wait()).unwrap();
    result.unwrap();
    assert_eq!(fs::read_to_string(&canary).unwrap(), "whole");
}

/// CI says which version it expects, so that a weaker kernel cannot pass unnoticed.
#[test]
fn landlock_is_as_new_as_expected() {
    let least = std::env::var("PADDED_CELL_TEST_LANDLOCK_ABI").map_or(1, |abi| abi.parse().unwrap());
    assert!(template(Table::default()).landlock_abi() >= least);
}

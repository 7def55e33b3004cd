//! What the library shares with its host: locks, descriptors, signals, the umask and children.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::stat::{Mode, umask};
use padded_cell::{Cell, Engine, Grant, Template};

use crate::assert_ok;
use crate::common::*;
use crate::footprint::{entries, status};
use crate::hosts::{alone, where_failing};

on_both_engines!(nothing_releases_the_hosts_locks, a_subcell_gets_a_file_without_pidfd_getfd);

fn whole_file(kind: i32) -> libc::flock {
    libc::flock { l_type: kind as i16, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 }
}

/// This kind of query sees the asker's own POSIX locks, and opens nothing.
fn is_locked(file: &File) -> bool {
    let mut query = whole_file(libc::F_WRLCK);
    fcntl(file, FcntlArg::F_OFD_GETLK(&mut query)).unwrap();
    query.l_type != libc::F_UNLCK as i16
}

fn nothing_releases_the_hosts_locks(engine: Engine) {
    let host = folder(&[("locked.py", "x = 1\n")]);
    let file = File::options().read(true).write(true).open(host.path().join("locked.py")).unwrap();
    let grants = builder(engine).grant(Grant::read(&host).at("/in")).grant(Grant::write(&host).at("/out"));
    let template = Template::new(grants.ok_path([host.path()]).build().unwrap()).unwrap();
    let keeps_the_lock = |what: &str, act: &dyn Fn(&mut Cell)| {
        fcntl(&file, FcntlArg::F_SETLK(&whole_file(libc::F_WRLCK))).unwrap();
        let mut cell = template.cell().unwrap();
        act(&mut cell);
        drop(cell);
        assert!(is_locked(&file), "{what}");
    };
    for code in [
        "open('/in/locked.py').read()",
        "import locked",
        "with open('/out/locked.py', 'a') as file: file.write('#')",
        "held = open('/out/locked.py', 'r+')",
        "os.truncate('/out/locked.py', 6)",
        "os.chmod('/out/locked.py', 0o644); os.utime('/out/locked.py')",
        "os.link('/out/locked.py', '/out/other'); os.unlink('/out/other')",
        "os.close(os.open('/in/locked.py', os.O_PATH))",
        "import rexec\nclass Parent(rexec.RExec):\n def r_open(self, *_): return open('/in/locked.py')\n\
         with Parent(profile='standard') as subcell: subcell.r_exec('import os; os.open(\"/tmp/x\", 0)')",
    ] {
        keeps_the_lock(code, &|cell| assert_ok(&cell.run(format!("import os\n{code}")).unwrap(), code));
    }
    keeps_the_lock("fork", &|cell| {
        passes(cell, "held = open('/in/locked.py'), open('/out/locked.py', 'a')");
        passes(&mut cell.fork().unwrap(), "assert held[0].read(1) == 'x'");
    });
}

fn a_subcell_gets_a_file_without_pidfd_getfd(engine: Engine) {
    let code = "import rexec
with open('report', 'w') as file: file.write('canary')
class Parent(rexec.RExec):
    def r_open(self, file, mode='r', bufsize=-1): return open('/tmp/report', mode)
with Parent(profile='standard') as subcell:
    assert subcell.r_eval('open(\"/tmp/x\").read()') == 'canary'
    subcell.r_exec('with open(\"/tmp/x\", \"a\") as file: file.write(\"!\")')
    subcell.r_exec('import os\\nfd = os.open(\"/tmp/x\", 0)\\ntry: os.write(fd, b\"?\")\\nexcept OSError: pass')
assert open('report').read() == 'canary!'";
    where_failing(&[libc::SYS_pidfd_getfd], libc::EPERM, || passes(&mut cell(engine, ""), code));
}

fn with_the_usual_limit() -> Template {
    setrlimit(Resource::RLIMIT_NOFILE, 1024, getrlimit(Resource::RLIMIT_NOFILE).unwrap().1).unwrap();
    Template::new(policy(Engine::CPython, "")).unwrap()
}

#[test]
fn a_cells_files_take_none_of_the_hosts_descriptors() {
    alone(|| {
        let (template, mut cells) = (with_the_usual_limit(), Vec::new());
        for _ in 0..10 {
            cells.push(template.cell().unwrap());
            passes(cells.last_mut().unwrap(), "held = [open(str(n), 'w') for n in range(250)]");
        }
        assert!(File::open("/dev/null").unwrap().as_raw_fd() < 200);
    });
}

#[test]
fn too_many_cells_name_the_hosts_limit_and_leave_it_room() {
    alone(|| {
        let (template, mut cells) = (with_the_usual_limit(), Vec::new());
        let error = loop {
            match template.cell() {
                Ok(cell) => cells.push(cell),
                Err(error) => break error.to_string(),
            }
        };
        assert!(cells.len() > 100 && error.contains("host's limit of 1024"), "{}: {error}", cells.len());
        let _own: Vec<File> = (0..64).map(|_| File::open("/dev/null").unwrap()).collect();
        for cell in &mut cells {
            passes(cell, "for n in range(15): open(str(n), 'w').close()");
        }
    });
}

#[test]
fn the_librarys_threads_take_none_of_the_hosts_signals() {
    alone(|| {
        let (host, before) = (folder(&[]), entries("/proc/self/task"));
        let mut cell =
            Cell::new(builder(Engine::CPython).grant(Grant::write(&host).at("/out")).build().unwrap());
        passes(cell.as_mut().unwrap(), "held = open('/out/file', 'w')");
        let threads: Vec<_> =
            entries("/proc/self/task").into_iter().filter(|t| !before.contains(t)).collect();
        assert!(!threads.is_empty());
        for thread in threads.iter().map(|path| path.file_name().unwrap().to_str().unwrap().parse().unwrap())
        {
            let Some(blocked) = status(thread, "SigBlk") else { continue };
            for signal in
                [libc::SIGINT, libc::SIGTERM, libc::SIGALRM, libc::SIGCHLD, libc::SIGIO, libc::SIGURG]
            {
                assert!(u64::from_str_radix(&blocked, 16).unwrap() >> (signal - 1) & 1 == 1, "{signal}");
            }
        }
    });
}

#[test]
fn the_umask_of_host_and_cell_are_apart() {
    alone(|| {
        let host = folder(&[]);
        umask(Mode::from_bits_truncate(0o077));
        let mut cell =
            Cell::new(builder(Engine::CPython).grant(Grant::write(&host).at("/out")).build().unwrap());
        passes(
            cell.as_mut().unwrap(),
            "import os; os.umask(0o002); open('/out/f', 'w').close(); os.mkdir('/out/d')",
        );
        let modes = ["f", "d"].map(|name| fs::metadata(host.path().join(name)).unwrap().permissions().mode());
        assert_eq!((modes.map(|mode| mode & 0o777), umask(Mode::empty()).bits()), ([0o664, 0o775], 0o077));
    });
}

#[test]
fn the_hosts_own_children_are_left_to_it() {
    let mut child = Command::new("sh").args(["-c", "exit 7"]).spawn().unwrap();
    eventually("the child ends", || status(child.id(), "State").as_deref() == Some("Z"));
    assert_eq!(
        run(Engine::CPython, "limits.processes = 2", "import os; os.fork(); os._exit(3)").exit_code,
        3
    );
    assert_eq!(child.wait().unwrap().code(), Some(7));
}

#[test]
fn a_host_that_ignores_signals_has_cells_that_do_not() {
    let start = "import os, signal, sys
for number in signal.SIGCHLD, signal.SIGTERM: signal.signal(number, signal.SIG_IGN)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM]); os.execv(sys.argv[1], sys.argv[1:])";
    let code = "import signal as s\n\
                print(s.getsignal(s.SIGCHLD).name, s.getsignal(s.SIGTERM).name, s.pthread_sigmask(0, [])); exit(7)";
    let inner = command(Engine::CPython, &["-c", code]);
    let output =
        Command::new(&*PYTHON).args(["-c", start]).arg(inner.get_program()).args(inner.get_args()).output();
    let output = output.unwrap();
    assert_eq!(
        (text(&output.stdout), output.status.code()),
        ("SIG_DFL SIG_DFL set()\n", Some(7)),
        "{output:?}"
    );
}

/// A pipe is this large by default where pages have 64 KiB.
#[test]
fn a_large_pipe_is_read_to_its_end() {
    let (mut cell, (pieces, received)) = (cell(Engine::CPython, ""), std::sync::mpsc::channel());
    let pipe = File::options().write(true).open(format!("/proc/{}/fd/1", cell.id())).unwrap();
    fcntl(pipe, FcntlArg::F_SETPIPE_SZ(1 << 20)).unwrap();
    // A slow reader, so that the answer comes while most of the output is still in the pipe.
    cell.on_output(move |_, bytes| {
        pieces.send(bytes.len()).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(10));
    });
    passes(&mut cell, "print('x' * 899_999)");
    assert_eq!(received.try_iter().sum::<usize>(), 900_000);
}

#[test]
fn a_cell_gets_no_handle_to_the_host_from_its_socket() {
    let code = "import os, socket
channel = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM, 0, os.dup(3))
assert channel.getsockopt(socket.SOL_SOCKET, socket.SO_TYPE) == socket.SOCK_STREAM
channel.getsockopt(socket.SOL_SOCKET, 77)  # SO_PEERPIDFD";
    assert!(raised(cell(Engine::CPython, "").r_exec(code)).is_a("OSError"));
}

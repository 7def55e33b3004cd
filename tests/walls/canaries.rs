use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use padded_cell::{Cell, Engine, Template, Value};

use crate::common::*;

on_both_engines!(
    host_files_are_unseen_and_untouched,
    there_is_no_network,
    no_other_program_runs,
    other_processes_are_unseen_and_untouched,
    nothing_of_the_host_is_inherited,
    a_grant_of_everything_shows_no_kernel_and_no_sibling,
    the_kernel_confirms_the_confinement,
);

/// Runs one of the attempts, and checks that the outcome names what was refused.
#[track_caller]
fn attempt(mut cell: Cell, call: &str, named: &str) {
    passes(&mut cell, include_str!("attempts.py"));
    let outcome = cell.run(call).unwrap();
    assert_eq!(outcome.error.map(|error| error.traceback), None);
    assert!(outcome.refused.iter().any(|refused| refused.what.starts_with(named)), "{:?}", outcome.refused);
}

fn host_files_are_unseen_and_untouched(engine: Engine) {
    let host = tempfile::tempdir_in("/var/tmp").unwrap();
    let canary = host.path().join("canary");
    write(&canary, "whole");
    let state = || {
        fs::metadata(&canary).map(|m| (m.mode(), m.mtime_nsec(), m.ctime_nsec(), m.nlink(), m.len())).unwrap()
    };
    let before = state();
    attempt(cell(engine, ""), &format!("files({canary:?})"), "open /proc/self/root/var/tmp");
    assert_eq!(state(), before);
}

fn there_is_no_network(engine: Engine) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    attempt(
        cell(engine, ""),
        &format!("network({})", listener.local_addr().unwrap().port()),
        "syscall socket",
    );
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

fn no_other_program_runs(engine: Engine) {
    let host = folder(&[]);
    let (mark, grant) = (
        host.path().join("mark"),
        format!("files = [{{ path = {:?}, write = true }}, {{ path = '/' }}]", host.path()),
    );
    attempt(cell(engine, &grant), &format!("programs({mark:?})"), "syscall execve");
    assert!(!mark.exists());
}

fn other_processes_are_unseen_and_untouched(engine: Engine) {
    let template = Template::new(policy(engine, "")).unwrap();
    let (mut sibling, mut sleeper) =
        (template.cell().unwrap(), Command::new("sleep").arg("120").spawn().unwrap());
    let call = format!("processes([{}, {}])", sleeper.id(), sibling.id());
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        attempt(template.cell().unwrap(), &call, "syscall kill")
    }));
    let had_ended = sleeper.try_wait().unwrap();
    sleeper.kill().and_then(|()| sleeper.wait()).unwrap();
    assert!(result.is_ok() && had_ended.is_none());
    assert_eq!(sibling.r_eval("1").unwrap(), Value::Int(1));
}

fn nothing_of_the_host_is_inherited(engine: Engine) {
    let (host, leaked) = (folder(&[("rexec.toml", "env.GIVEN = 'yes'")]), File::open("/dev/null").unwrap());
    let leaked = nix::unistd::dup(&leaked).unwrap();
    fcntl(&leaked, FcntlArg::F_SETFD(FdFlag::empty())).unwrap();
    let code = format!(
        "{}\nprint(descriptors(), os.getenv('CANARY'), os.getenv('GIVEN'))",
        include_str!("attempts.py")
    );
    let mut command = command(engine, &["--config", "rexec.toml", "-c", &code]);
    let output = output_with(command.current_dir(host.path()).env("CANARY", "secret"), b"");
    assert_eq!((text(&output.stdout), text(&output.stderr)), ("[0, 1, 2, 3] None yes\n", ""));
}

fn a_grant_of_everything_shows_no_kernel_and_no_sibling(engine: Engine) {
    let template = Template::new(policy(engine, "files = [{ path = '/', at = '/host' }]")).unwrap();
    let (mut cell, mut sibling) = (template.cell().unwrap(), template.cell().unwrap());
    passes(&mut sibling, "held = open('canary', 'w')");
    let fd = sibling.r_eval("held.fileno()").unwrap().as_i64().unwrap();
    let on_host = fs::read_link(format!("/proc/{}/fd/{fd}", sibling.id())).unwrap();
    passes(&mut cell, "import os; assert os.path.isdir('/host/usr')");
    passes(&mut cell, "assert os.path.samefile(f\"/host/dev/fd/{os.open('/tmp', 0)}\", '/tmp')");
    for path in [
        on_host.to_str().unwrap(),
        "/proc/self/environ",
        "/proc/self/cwd/Cargo.toml",
        "/sys/kernel",
        "/dev/fd/900",
    ] {
        assert!(raised(cell.r_eval(format!("os.stat('/host{path}')"))).is_a("FileNotFoundError"), "{path}");
    }
    assert!(raised(cell.r_eval("os.open('/host/dev/null', 0)")).is_a("PermissionError"));
}

fn the_kernel_confirms_the_confinement(engine: Engine) {
    let mut cell = cell(engine, "");
    cell.r_eval("1").unwrap();
    let read = |name| {
        fs::read_to_string(format!("/proc/{}/{name}", cell.id()))
            .unwrap()
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
    };
    let (status, limits) = (read("status"), read("limits"));
    let session = format!("NSsid: {}", cell.id());
    for line in
        ["Seccomp: 2", "NoNewPrivs: 1", "CapPrm: 0000000000000000", "CapEff: 0000000000000000", &session]
    {
        assert!(status.contains(line), "{line} in {status}");
    }
    for line in ["Max open files 256 256", "Max file size 67108865 67108865", "Max locked memory 0 0"] {
        assert!(limits.contains(line), "{line} in {limits}");
    }
}

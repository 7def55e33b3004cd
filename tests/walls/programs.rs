//! With a list of programs, from the position of a hostile child.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use padded_cell::{Cell, Engine, Grant, Hooks, Limit, PolicyBuilder, ProgramRequest, Refusal};

use crate::common::*;

fn hostile(configure: impl FnOnce(PolicyBuilder) -> PolicyBuilder) -> Cell {
    let patient = builder(Engine::CPython).toml("limits.cpu = '120s'\nlimits.wall = '120s'").unwrap();
    let mut cell = Cell::new(configure(patient.ok_programs(["python", "/bin/sh"])).build().unwrap()).unwrap();
    passes(&mut cell, include_str!("programs.py"));
    cell
}

/// If it ever ran, it would exit as the listed shell does.
fn copy_of_shell(path: PathBuf) -> PathBuf {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    // Were it open here for writing, another test's fork could keep it busy.
    assert!(std::process::Command::new("cp").arg("/bin/sh").arg(&path).status().unwrap().success());
    path
}

#[test]
fn a_path_that_changes_while_execve_waits_neither_runs_nor_shows() {
    let host = folder(&[]);
    let (canary, missing) = (copy_of_shell(host.path().join("canary")), host.path().join("missing"));
    passes(&mut hostile(|builder| builder), &format!("swap_path({canary:?}, {missing:?})"));
}

#[test]
fn the_empty_path_cannot_be_changed() {
    passes(&mut hostile(|builder| builder), "change_empty_path()");
}

/// Holds each start until the cell has swapped the descriptor.
struct Pause(PathBuf);

impl Hooks for Pause {
    fn r_program(&self, _: &ProgramRequest<'_>) -> Result<(), Refusal> {
        fs::write(&self.0, "now").unwrap();
        eventually("the cell swaps", || fs::read(&self.0).unwrap() == b"did");
        Ok(())
    }
}

#[test]
fn a_descriptor_that_changes_while_execveat_waits_meets_landlock() {
    let host = folder(&[("shared/signal", "")]);
    let (granted, shared) = (host.path().join("granted"), host.path().join("shared"));
    copy_of_shell(granted.join("unlisted"));
    let mut cell = hostile(|builder| {
        builder.grant(Grant::read(&granted).at("/granted")).grant(Grant::write(&shared).at("/shared"))
    });
    cell.set_hooks(Pause(shared.join("signal"))).unwrap();
    // Had the kernel read the script, the error would be that its interpreter is missing.
    passes(&mut cell, &format!("swap_descriptor({:?})", host.path().join("missing")));
}

#[test]
fn a_program_meets_the_same_walls() {
    let (host, server) = (folder(&[("canary", "whole")]), TcpListener::bind("127.0.0.1:0").unwrap());
    let (canary, mut sibling) = (host.path().join("canary"), hostile(|builder| builder));
    let port = server.local_addr().unwrap().port();
    passes(&mut hostile(|builder| builder), &format!("from_a_program({canary:?}, {port}, {})", sibling.id()));
    server.set_nonblocking(true).unwrap();
    assert!(server.accept().is_err() && fs::read(canary).unwrap() == b"whole");
    passes(&mut sibling, "pass");
}

#[test]
fn a_set_id_program_gains_nothing() {
    let host = folder(&[]);
    let shell = copy_of_shell(host.path().join("set-id"));
    let own = shell.metadata().unwrap().uid();
    // Only root can give it to another. Anyone else still shows that the kernel has been told to ignore the bit.
    let _ = std::os::unix::fs::chown(&shell, Some(own + 1), None);
    fs::set_permissions(&shell, PermissionsExt::from_mode(0o6755)).unwrap();
    let mut cell = hostile(|builder| builder.ok_programs([&shell]));
    let code = "import subprocess as s; child = s.Popen(['set-id', '-pc', 'echo; read a'], stdin=s.PIPE, stdout=s.PIPE)\n\
                assert child.stdout.readline(); child.pid";
    let child = cell.run(code).unwrap().value.as_i64().unwrap();
    let status = fs::read_to_string(Path::new("/proc").join(child.to_string()).join("status")).unwrap();
    for line in [&format!("Uid:\t{own}\t{own}\t{own}\t{own}"), "CapPrm:\t0000000000000000", "NoNewPrivs:\t1"]
    {
        assert!(status.lines().any(|other| other == line), "{line} in {status}");
    }
}

#[test]
fn vfork_hides_no_memory() {
    let mut cell = hostile(|builder| builder.toml("limits.memory = '128MiB'").unwrap());
    assert_eq!(cell.run("hide_memory()").unwrap().limit, Some(Limit::Memory));
}

//! Files into and out of a cell, through the API and the command.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Output;

use padded_cell::{Engine, Grant, Limit, Outcome, Program};

use crate::common::{self, on_both_engines, passes, text};
use crate::{assert_limit, granted, host, limited, snapshot};

on_both_engines!(
    an_outcome_holds_what_its_run_wrote,
    an_outcome_can_hold_only_named_files,
    the_host_follows_no_symlink_that_a_cell_left,
    the_host_names_only_files_in_tmp_that_fit,
    files_outlive_a_limit,
    the_command_copies_files_in_and_out,
    the_command_follows_no_symlink,
);

fn files(outcome: &Outcome) -> Vec<(&str, &str)> {
    outcome.files.iter().map(|file| (file.path.as_str(), text(&file.content))).collect()
}

fn an_outcome_holds_what_its_run_wrote(engine: Engine) {
    let mut cell = granted(engine, []);
    cell.put_file("in/put.txt", "given").unwrap();
    cell.put_file("/tmp/log", "a").unwrap();
    let first = cell.run(
        "os.mkdir('out'); write('out/é', read('in/put.txt').upper()); write('gone'); os.unlink('gone')
write('locked'); os.chmod('locked', 0); write('/dev/shm/cache')
log = open('log', 'a'); log.write('b')",
    );
    assert_eq!(files(&first.unwrap()), [("locked", "x"), ("log", "ab"), ("out/é", "GIVEN")]);
    passes(&mut cell, "log.close()");
    assert_eq!(
        files(&cell.run("write('second'); os.rename('log', 'kept')").unwrap()),
        [("kept", "ab"), ("second", "x")]
    );
    assert_eq!(cell.read_file("out/é").unwrap(), b"GIVEN");
    assert_eq!(cell.read_file("locked").unwrap(), b"x");
}

fn an_outcome_can_hold_only_named_files(engine: Engine) {
    let mut cell = granted(engine, []);
    cell.put_file("given", "G").unwrap();
    let program = Program::code("write('wanted'); write('other'); write('/dev/shm/outside')");
    let outcome = cell.run(program.only_files(["given", "missing", "../dev/shm/outside", "wanted"]));
    assert_eq!(files(&outcome.unwrap()), [("given", "G"), ("wanted", "x")]);
}

fn the_host_follows_no_symlink_that_a_cell_left(engine: Engine) {
    let folder = host(&[("canary", "out")]);
    let before = snapshot(folder.path());
    let mut cell = granted(engine, [Grant::write(&folder)]);
    cell.expose("top", folder.path().to_str().unwrap()).unwrap();
    let outcome = cell.run("os.symlink(top + '/canary', 'file'); os.symlink(top, 'folder'); write('real')");
    assert_eq!(files(&outcome.unwrap()), [("real", "x")]);
    for path in ["file", "folder/canary", "folder/new/deep"] {
        assert!(cell.read_file(path).is_err() && cell.put_file(path, "in").is_err(), "{path}");
    }
    drop(cell);
    assert_eq!(snapshot(folder.path()), before);
}

fn the_host_names_only_files_in_tmp_that_fit(engine: Engine) {
    let mut cell = limited(engine, "disk = '64KiB'");
    for path in ["", ".", "/tmp", "../x", "a/../../x", "/dev/shm/x", "/tmpx/y"] {
        assert!(cell.put_file(path, "").unwrap_err().to_string().contains("/tmp"), "{path}");
    }
    cell.put_file("input", [0; 40_000]).unwrap();
    cell.put_file("input", [1; 50_000]).unwrap();
    assert!(cell.put_file("more", [0; 20_000]).unwrap_err().to_string().contains("`disk`"));
    passes(&mut cell, "assert os.path.getsize('input') == 50_000 and not os.path.exists('more')");
}

fn files_outlive_a_limit(engine: Engine) {
    let mut cell = limited(engine, "output = 10");
    let outcome = cell.run("write('saved'); print('x' * 1000)").unwrap();
    assert_limit(&outcome, Limit::Output);
    assert_eq!((files(&outcome), cell.read_file("saved").unwrap()), (vec![("saved", "x")], b"x".into()));
}

pub fn command_in(folder: impl AsRef<Path>, engine: Engine, arguments: &[&str]) -> Output {
    common::output_with(common::command(engine, arguments).current_dir(folder), b"")
}

fn the_command_copies_files_in_and_out(engine: Engine) {
    let folder = host(&[("a.txt", "A"), ("b=c.txt", "B"), ("set/deep/d.txt", "D")]);
    let code = "import os
os.mkdir('made')
open('made/all.bin', 'wb').write(b'\\xff\\0' + b''.join(open(name, 'rb').read()
    for name in ['a.txt', 'b=c.txt', 'as/named', 'set/deep/d.txt']))
for name in b'caf\\xe9', b'caf\\xe8': open(name, 'wb').write(name)
raise SystemExit(3)";
    let given = ["a.txt", "b=c.txt", "as/named=a.txt", "set/"].map(|name| ["--file", name]);
    let output =
        command_in(&folder, engine, &[given.as_flattened(), &["--out", "new/out", "-c", code]].concat());
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(3), ""));
    let out = folder.path().join("new/out");
    assert_eq!(fs::read(out.join("made/all.bin")).unwrap(), b"\xff\0ABAD");
    assert_eq!(fs::read(out.join(OsStr::from_bytes(b"caf\xe9"))).unwrap(), b"caf\xe9");
    assert_eq!(fs::read_dir(out).unwrap().count(), 3);

    let missing = command_in(&folder, engine, &["--file", "missing.txt", "-c", "print('ran')"]);
    assert_eq!((missing.status.code(), text(&missing.stdout)), (Some(125), ""));
    assert!(text(&missing.stderr).contains("cannot copy missing.txt"));
}

fn the_command_follows_no_symlink(engine: Engine) {
    let (outside, folder) = (host(&[("canary", "out")]), host(&[("in/plain", ""), ("out/plain", "")]));
    for side in ["in", "out"] {
        symlink(outside.path().join("canary"), folder.path().join(side).join("file")).unwrap();
        symlink(&outside, folder.path().join(side).join("folder")).unwrap();
    }
    let before = snapshot(outside.path());
    let code = "import os
print(os.listdir('in')); os.mkdir('folder')
for name in 'file', 'folder/canary', 'plain': open(name, 'w').write('in')";
    let output = command_in(&folder, engine, &["--file", "in", "--out", "out", "-c", code]);
    assert_eq!((output.status.code(), text(&output.stdout)), (Some(125), "['plain']\n"));
    assert!(["left out in/file", "cannot save file"].iter().all(|said| text(&output.stderr).contains(said)));
    assert_eq!(fs::read(folder.path().join("out/plain")).unwrap(), b"in");
    assert_eq!(snapshot(outside.path()), before);
}

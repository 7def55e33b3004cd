//! An outcome's files go by what has changed, however it was changed.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use padded_cell::{Cell, Change, Engine, Limit, Program, Status};

use crate::common::{self, on_both_engines, passes};
use crate::{assert_limit, equipped, granted, limited};

on_both_engines!(
    moved_files_come_out_under_their_new_names,
    an_open_file_comes_out_only_when_it_changes,
    a_change_that_keeps_size_and_time_comes_out,
    modes_links_folders_and_removals_are_reported,
    what_the_host_or_another_call_wrote_is_not_the_runs,
    a_background_jobs_file_goes_with_the_next_run,
    a_fork_starts_from_an_exact_copy,
    a_recovered_run_reports_its_changes_once,
    a_run_is_not_ok_if_a_file_stays_behind,
    a_locked_folder_comes_out_and_stays_locked,
    names_that_are_not_utf8_stay_apart,
);

/// Each file of a run that ends well, as `path=content`.
#[track_caller]
fn changed(cell: &mut Cell, program: impl Into<Program>) -> Vec<String> {
    let outcome = cell.run(program).unwrap();
    assert_eq!(outcome.status, Status::Ok, "{:?}", outcome.error);
    outcome.files.iter().map(|file| format!("{}={}", file.path, common::text(&file.content))).collect()
}

const NOTHING: [&str; 0] = [];

fn moved_files_come_out_under_their_new_names(engine: Engine) {
    let mut cell = granted(engine, []);
    for (path, content) in [("draft/deep/a", "A"), ("left/x", "1"), ("right/x", "2")] {
        cell.put_file(path, content).unwrap();
        cell.set_modified(path, std::time::UNIX_EPOCH).unwrap();
    }
    assert_eq!(changed(&mut cell, "os.rename('draft', 'final')"), ["final/deep/a=A"]);
    let swap = "os.rename('left', 'aside'); os.rename('right', 'left'); os.rename('aside', 'right')";
    assert_eq!(changed(&mut cell, swap), ["left/x=2", "right/x=1"]);
    assert_eq!(changed(&mut cell, "os.rename('left/x', 'x'); os.rename('x', 'left/x')"), NOTHING);
    assert_eq!(changed(&mut cell, "os.link('left/x', 'twin')"), ["twin=2"]);
    assert_eq!(changed(&mut cell, "write('twin', '3')"), ["left/x=3", "twin=3"]);
}

fn an_open_file_comes_out_only_when_it_changes(engine: Engine) {
    let mut cell = granted(engine, []);
    assert_eq!(changed(&mut cell, "fd = os.open('log', os.O_RDWR | os.O_CREAT)"), ["log="]);
    assert_eq!(changed(&mut cell, "1 + 1"), NOTHING);
    assert_eq!(changed(&mut cell, "os.write(fd, b'ab')"), ["log=ab"]);
    assert_eq!(changed(&mut cell, "os.close(fd); open('log', 'a').close()"), NOTHING);
    // Code that runs twice gives its file twice.
    assert_eq!(changed(&mut cell, "write('log', 'ab')"), ["log=ab"]);
}

fn a_change_that_keeps_size_and_time_comes_out(engine: Engine) {
    let mut cell = granted(engine, []);
    cell.put_file("data", "abc").unwrap();
    let in_place = "before = os.stat('data')
with open('data', 'r+') as file: file.write('x')
os.utime('data', ns=(before.st_atime_ns, before.st_mtime_ns))";
    assert_eq!(changed(&mut cell, in_place), ["data=xbc"]);
    let map = "import mmap
with open('data', 'r+b') as file: view = mmap.mmap(file.fileno(), 0)";
    assert_eq!(changed(&mut cell, map), NOTHING);
    assert_eq!(changed(&mut cell, "view[1:2] = b'y'"), ["data=xyc"]);
    assert_eq!(changed(&mut cell, "view[2:3] = b'z'"), ["data=xyz"]);
    assert_eq!(changed(&mut cell, "view.close()"), NOTHING);
}

fn modes_links_folders_and_removals_are_reported(engine: Engine) {
    let mut cell = granted(engine, []);
    ["tool", "old/file", "becomes"].iter().for_each(|path| cell.put_file(path, "").unwrap());
    let code = "os.chmod('tool', 0o750); os.remove('old/file'); os.rmdir('old'); os.symlink('tool', 'link')
os.remove('becomes'); os.mkdir('becomes', 0o700)";
    let outcome = cell.run(code).unwrap();
    assert_eq!(Vec::from_iter(outcome.files.iter().map(|file| (&*file.path, file.mode))), [("tool", 0o750)]);
    let removed = ["old/file", "old", "becomes"].map(|path| Change::Removed { path: path.into() });
    let made = [
        Change::Folder { path: "becomes".into(), mode: 0o700 },
        Change::Link { path: "link".into(), target: "tool".into() },
    ];
    assert_eq!(outcome.other_changes, [&removed[..], &made].concat());
    assert_eq!(cell.run("pass").unwrap().other_changes, []);
}

fn what_the_host_or_another_call_wrote_is_not_the_runs(engine: Engine) {
    let mut cell = granted(engine, []);
    assert_eq!(changed(&mut cell, "write('first')"), ["first=x"]);
    cell.put_file("in/given", "G").unwrap();
    let outcome = cell.run("pass").unwrap();
    assert_eq!((outcome.files, outcome.other_changes), (vec![], vec![]));
    passes(&mut cell, "write('quiet')");
    cell.run(Program::code("write('unwanted')").without_files()).unwrap();
    assert_eq!(changed(&mut cell, "write('last')"), ["last=x"]);
}

fn a_background_jobs_file_goes_with_the_next_run(engine: Engine) {
    let mut cell = equipped(common::builder(engine).toml("limits.processes = 4").unwrap());
    let job = "import time
if os.fork() == 0:
    while not os.path.exists('go'): time.sleep(0.01)
    write('part', 'done'); os.rename('part', 'result'); os._exit(0)";
    assert_eq!(changed(&mut cell, job), NOTHING);
    cell.put_file("go", "").unwrap();
    common::eventually("the job writes its file", || cell.read_file("result").is_ok());
    assert_eq!(changed(&mut cell, "os.wait()"), ["result=done"]);
}

fn a_fork_starts_from_an_exact_copy(engine: Engine) {
    let mut cell = granted(engine, []);
    changed(
        &mut cell,
        "os.mkdir('d'); write('d/a'); os.link('d/a', 'b'); os.utime('d', (5, 5)); os.chmod('d', 0o500)",
    );
    let mut copy = cell.fork().unwrap();
    assert_eq!(
        changed(&mut copy, "s = os.stat('d'); assert (s.st_mode & 0o777, s.st_mtime) == (0o500, 5)"),
        NOTHING
    );
    assert_eq!(changed(&mut copy, "write('b', 'y')"), ["b=y", "d/a=y"]);
    assert_eq!(changed(&mut cell, "pass"), NOTHING);
}

fn a_recovered_run_reports_its_changes_once(engine: Engine) {
    let mut cell = granted(engine, []);
    let recovering = |code| Program::code(code).recover(true);
    changed(
        &mut cell,
        recovering("os.mkdir('a'); write('a/f'); fd = os.open('log', os.O_WRONLY | os.O_CREAT)"),
    );
    assert_eq!(changed(&mut cell, recovering("os.rename('a', 'b'); os._exit(0)")), ["b/f=x"]);
    assert_eq!(changed(&mut cell, recovering("pass")), NOTHING);
    assert_eq!(changed(&mut cell, recovering("os.write(fd, b'on')")), ["log=on"]);
}

fn a_run_is_not_ok_if_a_file_stays_behind(engine: Engine) {
    let mut cell = limited(engine, "disk = '1MiB'");
    let outcome = cell.run("write('a', bytes(400_000))\nfor name in 'bcd': os.link('a', name)").unwrap();
    assert_limit(&outcome, Limit::Disk);
    assert_eq!((outcome.files.len(), &*outcome.refused[0].what), (2, "return /tmp/c and 1 more"));
    assert_limit(&cell.run(Program::code("pass").only_files(["a", "b", "c"])).unwrap(), Limit::Disk);

    let bury = "os.mkdir('deep'); write('deep/file')
for _ in range(17): os.mkdir('top'); os.rename('deep', 'top/' + 'n' * 250); os.rename('top', 'deep')";
    let outcome = cell.run(bury).unwrap();
    assert_limit(&outcome, Limit::Disk);
    assert!(outcome.refused[0].why.contains("path is longer"), "{:?}", outcome.refused);
    assert_eq!(changed(&mut cell, "write('next')"), ["next=x"]);
}

fn a_locked_folder_comes_out_and_stays_locked(engine: Engine) {
    let mut cell = granted(engine, []);
    let code = "os.makedirs('a/b'); write('a/b/f'); os.chmod('a/b', 0); os.chmod('a', 0)";
    assert_eq!(changed(&mut cell, code), ["a/b/f=x"]);
    passes(&mut cell, "assert os.stat('a').st_mode & 0o777 == 0; os.chmod('a', 0o700)");
    passes(&mut cell, "assert os.stat('a/b').st_mode & 0o777 == 0");
}

fn names_that_are_not_utf8_stay_apart(engine: Engine) {
    let mut cell = granted(engine, []);
    let outcome = cell.run("write(b'caf\\xe9', 'raw'); write('caf%E9', 'spelt')").unwrap();
    let files = outcome.files.iter().map(|file| (&*file.path, file.exact_path().as_os_str().as_bytes()));
    assert_eq!(Vec::from_iter(files), [("caf%E9", &b"caf%E9"[..]), ("caf%E9~1", b"caf\xe9")]);
    for file in outcome.files {
        for path in [Path::new(&file.path), file.exact_path()] {
            assert_eq!(cell.read_file(path).unwrap(), file.content);
        }
    }
}

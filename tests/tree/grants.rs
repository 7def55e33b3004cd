//! Grants of each shape, and that nothing changes outside a writable one.

use std::fs;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::fcntl::{AT_FDCWD, RenameFlags, renameat2};
use nix::sys::stat::Mode;
use padded_cell::{Engine, Grant};

use crate::common::{self, on_both_engines, passes};
use crate::{equipped, granted, host, snapshot};

on_both_engines!(
    nothing_changes_outside_a_writable_grant,
    a_single_file_comes_without_its_folder,
    the_deeper_grant_decides,
    a_grant_may_lie_beneath_tmp_or_a_missing_folder,
    a_listing_shows_the_grants_inside_its_folder,
    a_grant_of_the_root_is_read_only_and_hides_the_kernel,
    special_files_in_a_grant_stay_shut,
    a_path_swapped_for_a_symlink_never_leads_out,
);

const CHANGES: &str = include_str!("scripts/changes.py");

fn nothing_changes_outside_a_writable_grant(engine: Engine) {
    let (kept, writable) =
        (host(&[("read/file", "1"), ("modules/file", "2"), ("hidden/file", "3")]), host(&[]));
    for name in ["read", "modules", "hidden"] {
        fs::create_dir(kept.path().join(name).join("sub")).unwrap();
    }
    let before = snapshot(kept.path());
    let builder = common::builder(engine).ok_path([kept.path().join("modules")]);
    let mut cell = equipped(
        builder.grant(Grant::read(kept.path().join("read"))).grant(Grant::write(&writable).at("/out")),
    );
    cell.expose("top", kept.path().to_str().unwrap()).unwrap();
    passes(&mut cell, CHANGES);
    passes(
        &mut cell,
        "for name, visible in ('read', 2), ('modules', 2), ('hidden', 0):
    os.symlink(f'{top}/{name}', f'/out/{name}')
    assert change_everything(f'{top}/{name}') == change_everything(f'/out/{name}') == visible
assert not os.access(top + '/read/file', os.W_OK) and os.access('/out', os.W_OK)
assert 'write = true' in fails('EACCES', open, top + '/read/file', 'w')",
    );
    assert_eq!(snapshot(kept.path()), before);
}

fn a_single_file_comes_without_its_folder(engine: Engine) {
    let folder = host(&[("in.txt", "in"), ("log.txt", "a"), ("canary", "out")]);
    let (input, log) = (folder.path().join("in.txt"), folder.path().join("log.txt"));
    let mut cell = granted(engine, [Grant::read(&input).at("/job/input"), Grant::write(&log).at("/job/log")]);
    passes(
        &mut cell,
        "assert read('/job/input') == 'in' and sorted(os.listdir('/job')) == ['input', 'log']
assert [entry.is_file() for entry in os.scandir('/job')] == [True, True]
with open('/job/log', 'a') as log: log.write('b')
absent('/job/canary'); absent('/job/in.txt')
fails('ENOTDIR', open, '/job/log/../canary'); fails('ENOTDIR', open, '/job/log/canary')
fails('EACCES', open, '/job/input', 'a'); fails('EACCES', open, '/job/new', 'w')
fails('EBUSY', os.unlink, '/job/log'); fails('EBUSY', os.rename, '/job/log', '/tmp/log')",
    );
    assert_eq!((fs::read(log).unwrap(), fs::read_dir(&folder).unwrap().count()), (b"ab".into(), 3));
}

fn the_deeper_grant_decides(engine: Engine) {
    let folder = host(&[("work/a/kept/file", "kept"), ("work/a/kept/sub/x", ""), ("open/file", "")]);
    let (work, kept) = (folder.path().join("work"), folder.path().join("work/a/kept"));
    let before = snapshot(&kept);
    let open = Grant::write(folder.path().join("open")).at("/top/open");
    let grants = [Grant::write(&work).at("/work"), Grant::read(&kept).at("/work/a/kept"), open];
    let mut cell = granted(engine, grants.into_iter().chain([Grant::read(&folder).at("/top")]));
    passes(&mut cell, CHANGES);
    passes(
        &mut cell,
        "write('/work/a/new'); write('/top/open/new'); fails('EACCES', write, '/top/new')
assert change_everything('/work/a/kept') == 2
fails('EBUSY', os.rename, '/work/a', '/work/b')
fails('EXDEV', os.rename, '/work/a/new', '/top/open/moved')",
    );
    assert_eq!(snapshot(&kept), before);
    assert!(work.join("a/new").exists() && folder.path().join("open/new").exists());
}

fn a_grant_may_lie_beneath_tmp_or_a_missing_folder(engine: Engine) {
    let (data, outer) = (host(&[("file", "in")]), host(&[]));
    let places = ["/tmp/job/data", "/outer/gap/data"].map(|at| Grant::read(&data).at(at));
    let mut cell = granted(engine, places.into_iter().chain([Grant::read(&outer).at("/outer")]));
    passes(
        &mut cell,
        "for gap in '/tmp/job', '/outer/gap':
    assert os.path.isdir(gap) and os.listdir(gap) == ['data'], gap
    assert read(gap + '/data/file') == read(gap + '/../../' + gap + '/data/file') == 'in'
    assert os.stat('data/file', dir_fd=os.open(gap, os.O_RDONLY)).st_size == 2
assert 'job' in os.listdir('/tmp')
write('job/beside'); fails('EACCES', write, 'job/data/file'); fails('EBUSY', os.rename, 'job', 'moved')",
    );
}

fn a_listing_shows_the_grants_inside_its_folder(engine: Engine) {
    let (data, outer) = (host(&[("file", "in")]), host(&[("own", "O"), ("sub/x", ""), ("covered", "")]));
    let inner = ["/outer/gap/data", "/outer/covered"].map(|at| Grant::read(&data).at(at));
    let single = Grant::read(data.path().join("file")).at("/outer/single");
    passes(
        &mut granted(engine, inner.into_iter().chain([single, Grant::write(&outer).at("/outer")])),
        "walked = lambda walk: sorted(f'{top[7:]}/{name}' for top, _, names, *_ in walk('/outer') for name in names)
assert walked(os.walk) == ['/own', '/single', 'covered/file', 'gap/data/file', 'sub/x'], walked(os.walk)
fd = os.open('/outer', os.O_RDONLY)
assert os.path.samestat(os.fstat(fd), os.stat('/outer')) and os.stat('own', dir_fd=fd).st_size == 1
os.unlink('own', dir_fd=fd); os.mkdir('made', dir_fd=fd)
assert sorted(os.listdir('/outer')) == ['covered', 'gap', 'made', 'single', 'sub']",
    );
    let names = snapshot(outer.path()).into_keys().skip(1).map(|path| path.file_name().unwrap().to_owned());
    assert_eq!(Vec::from_iter(names), ["covered", "made", "sub", "x"]);
}

fn a_grant_of_the_root_is_read_only_and_hides_the_kernel(engine: Engine) {
    let (folder, in_tmp) = (host(&[("file", "in"), ("sub/x", "")]), tempfile::tempdir_in("/tmp").unwrap());
    let before = snapshot(folder.path());
    let mut cell = granted(engine, [Grant::read("/")]);
    cell.expose("top", folder.path().to_str().unwrap()).unwrap();
    cell.expose("in_tmp", in_tmp.path().to_str().unwrap()).unwrap();
    passes(&mut cell, CHANGES);
    passes(
        &mut cell,
        "assert read(top + '/file') == 'in' and change_everything(top) == 2
absent(in_tmp); absent('/proc/1'); absent('/proc/self/root'); absent('/sys/kernel')
import decimal, zoneinfo; zoneinfo.ZoneInfo('Asia/Kathmandu')",
    );
    assert_eq!(snapshot(folder.path()), before);
}

fn special_files_in_a_grant_stay_shut(engine: Engine) {
    let folder = host(&[]);
    nix::unistd::mkfifo(&folder.path().join("pipe"), Mode::S_IRWXU).unwrap();
    let _socket = UnixListener::bind(folder.path().join("socket")).unwrap();
    passes(
        &mut granted(engine, [Grant::write(&folder).at("/data")]),
        "for name in 'pipe', 'socket':
    for mode in 'rw':
        assert 'regular files' in fails('EACCES', open, '/data/' + name, mode)",
    );
}

fn a_path_swapped_for_a_symlink_never_leads_out(engine: Engine) {
    let (outside, data) = (host(&[("file", "out")]), host(&[("folder/file", "in"), ("file", "in")]));
    symlink(&outside, data.path().join("folder.link")).unwrap();
    symlink(
        Path::new("..").join(outside.path().file_name().unwrap()).join("file"),
        data.path().join("file.link"),
    )
    .unwrap();
    let (before, is_over) = (snapshot(outside.path()), AtomicBool::new(false));
    let mut cell = granted(engine, [Grant::write(&data)]);
    cell.expose("top", data.path().to_str().unwrap()).unwrap();
    let result = std::thread::scope(|scope| {
        scope.spawn(|| {
            for name in ["folder", "file"].iter().cycle().take_while(|_| !is_over.load(Ordering::Relaxed)) {
                let (real, link) = (data.path().join(name), data.path().join(format!("{name}.link")));
                renameat2(AT_FDCWD, &real, AT_FDCWD, &link, RenameFlags::RENAME_EXCHANGE).unwrap();
            }
        });
        let result = cell.r_exec(include_str!("scripts/swapped.py"));
        is_over.store(true, Ordering::Relaxed);
        result
    });
    result.unwrap();
    assert_eq!(snapshot(outside.path()), before);
}

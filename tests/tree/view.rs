//! What exists for a cell, and that paths behave as they do outside.

use std::os::unix::fs::symlink;
use std::process::Command;

use padded_cell::{Engine, Grant, Template};

use crate::common::{self, PYTHON, on_both_engines, passes, text};
use crate::{granted, host};

on_both_engines!(
    libraries_see_what_open_sees,
    path_calls_answer_as_the_kernel_does,
    what_is_outside_does_not_exist,
    links_and_dots_resolve_inside_the_tree,
    each_cell_has_its_own_tmp,
    the_folders_above_a_grant_are_not_shared,
    an_impossible_place_is_refused_at_the_start,
    only_the_cells_umask_counts,
);

fn libraries_see_what_open_sees(engine: Engine) {
    let (data, out) = (host(&[("a.txt", "A"), ("sub/é.txt", "E")]), host(&[]));
    let mut cell = granted(engine, [Grant::read(&data).at("/data"), Grant::write(&out).at("/out")]);
    passes(&mut cell, include_str!("scripts/libraries.py"));
    assert_eq!(std::fs::read(out.path().join("moved/a.txt")).unwrap(), b"A");
    assert!(!out.path().join("moved/sub").exists());
}

fn path_calls_answer_as_the_kernel_does(engine: Engine) {
    let (script, outside, inside) = (include_str!("scripts/path_calls.py"), host(&[]), host(&[]));
    let expected = Command::new(&*PYTHON).args(["-c", script]).current_dir(&outside).output().unwrap();
    assert!(text(&expected.stdout).ends_with("left by failed calls: set()\n"), "{}", text(&expected.stderr));
    let mut cell = granted(engine, [Grant::write(&inside).at("/work")]);
    passes(&mut cell, "os.chdir('/work')");
    passes(&mut cell, script);
    let output = cell.take_output().stdout;
    let pairs = text(&output).lines().zip(text(&expected.stdout).lines());
    let differences: Vec<_> = pairs.filter(|(inside, outside)| inside != outside).collect();
    assert!(output == expected.stdout, "inside, then outside: {differences:#?}");
}

fn what_is_outside_does_not_exist(engine: Engine) {
    let folder = host(&[("granted/file", "in"), ("granted-too/file", "out"), ("canary", "out")]);
    symlink("canary", folder.path().join("link")).unwrap();
    let mut cell = granted(engine, [Grant::read(folder.path().join("granted"))]);
    cell.expose("top", folder.path().to_str().unwrap()).unwrap();
    passes(
        &mut cell,
        "assert read(top + '/granted/file') == 'in' and os.listdir(top) == ['granted']
for name in 'canary', 'link', 'granted-too', 'granted-too/file', 'granted/../canary', 'canary/x', 'never':
    absent(f'{top}/{name}')
    fails('ENOENT', os.lstat, f'{top}/{name}')
fd = os.open(top + '/granted', os.O_RDONLY)
fails('ENOENT', os.stat, '../canary', dir_fd=fd)
fails('ENOENT', os.open, '../canary', os.O_RDONLY, dir_fd=fd)
assert '[[files]]' in fails('ENOENT', open, '/etc/passwd')",
    );
}

fn links_and_dots_resolve_inside_the_tree(engine: Engine) {
    let folder = host(&[("data/a/b/deep", "deep"), ("data/a/file", "a"), ("canary", "out")]);
    let (data, canary) = (folder.path().join("data"), folder.path().join("canary"));
    for (name, target) in
        [("down", "a/b"), ("up", "../canary"), ("parent", ".."), ("in-tree", "/data/a/file")]
    {
        symlink(target, data.join(name)).unwrap();
    }
    symlink(&canary, data.join("absolute")).unwrap();
    let mut cell = granted(engine, [Grant::read(&data).at("/data")]);
    cell.expose("canary", canary.to_str().unwrap()).unwrap();
    passes(
        &mut cell,
        "for path in 'a/b/../file', 'down/../file', 'in-tree', '../../../data/a/file', 'parent/data/a/file':
    assert read('/data/' + path) == 'a', path
os.symlink(canary, 'mine')
os.symlink('../' * 9 + canary, 'climbs')
for path in '/data/up', '/data/absolute', '/data/parent/canary', '/data/../canary', 'mine', 'climbs':
    absent(path)
assert os.readlink('/data/up') == '../canary'",
    );
}

fn each_cell_has_its_own_tmp(engine: Engine) {
    let pool = padded_cell::Pool::new(common::policy(engine, "")).unwrap();
    let (mut first, mut second) = (pool.cell().unwrap(), pool.cell().unwrap());
    passes(&mut first, "for path in '/tmp/mine', '/dev/shm/mine': open(path, 'w').close()");
    passes(&mut second, "import os; assert 'mine' not in os.listdir('/tmp') + os.listdir('/dev/shm')");
}

fn the_folders_above_a_grant_are_not_shared(engine: Engine) {
    let data = host(&[]);
    let builder = common::builder(engine).grant(Grant::read(&data).at("/tmp/above/data"));
    let builder = builder.grant(Grant::read(&data).at("/dev/shm/above/data"));
    let template = Template::new(builder.build().unwrap()).unwrap();
    let change = "os.utime(path, (7, 7)); os.chmod(path, 0o711)";
    let is_changed = "os.stat(path).st_mtime == 7 or os.stat(path).st_mode & 0o777 == 0o711";
    for path in ["/tmp/above", "/dev/shm/above"] {
        let start = format!("import os; path = {path:?}");
        passes(&mut template.cell().unwrap(), &format!("{start}; {change}; assert {is_changed}"));
        passes(&mut template.cell().unwrap(), &format!("{start}; assert not ({is_changed})"));
        // A subcell without the grant does not have the folder at all.
        let subcell = "import rexec\nclass Bare(rexec.RExec): files = []";
        let look = "__import__('os').path.exists(%r)";
        let code = format!("{start}; {subcell}\nassert not Bare().r_eval({look:?} % path)");
        passes(&mut template.cell().unwrap(), &code);
    }
}

fn an_impossible_place_is_refused_at_the_start(engine: Engine) {
    let data = host(&[("file", "")]);
    let policy = common::builder(engine).grant(Grant::read(data.path().join("file")).at("/dev")).build();
    let error = Template::new(policy.unwrap()).err().unwrap().to_string();
    assert!(error.contains("lay out the file tree"), "{error}");
}

fn only_the_cells_umask_counts(engine: Engine) {
    let code = "import os
os.umask(0o002); open('file', 'w').close(); os.mkdir('folder'); os.chmod('file', os.stat('file').st_mode | 0o6000)
print(*[oct(os.stat(name).st_mode & 0o7777) for name in ('file', 'folder')])";
    let inner = common::command(engine, &["-c", code]);
    let mut shell = Command::new("sh");
    shell.args(["-c", "umask 077; exec \"$@\"", "sh"]).arg(inner.get_program()).args(inner.get_args());
    assert_eq!(text(&shell.output().unwrap().stdout), "0o664 0o775\n");
}

#[test]
fn c_code_sees_the_same_tree() {
    let folder = host(&[("data/file", "in"), ("canary", "out")]);
    let mut cell = granted(Engine::CPython, [Grant::read(folder.path().join("data"))]);
    cell.expose("top", folder.path().to_str().unwrap()).unwrap();
    passes(
        &mut cell,
        "import ctypes.util
assert ctypes.CDLL(ctypes.util.find_library('m')).cos and ctypes.util.find_library('no such') is None
assert ctypes.util.find_library('m') == 'libm.so.6'
libc, top = ctypes.CDLL(None, use_errno=True), top.encode()
assert libc.fopen(top + b'/data/file', b'r') and libc.opendir(top + b'/data')
assert not libc.fopen(top + b'/data/file', b'w') and ctypes.get_errno() == errno.EACCES
assert not libc.fopen(top + b'/canary', b'r') and ctypes.get_errno() == errno.ENOENT
write('locked'); os.chmod('locked', 0); os.symlink('locked', 'link')
assert libc.lchmod(b'locked', 0o640) == 0 and os.stat('locked').st_mode & 0o777 == 0o640
assert libc.lchmod(b'link', 0) == -1 and ctypes.get_errno() == errno.EOPNOTSUPP",
    );
}

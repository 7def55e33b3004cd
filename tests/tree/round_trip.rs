//! `--file` and `--out` carry a folder there and back, and lose nothing of the user's.

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use padded_cell::Engine;

use crate::common::{self, on_both_engines, text};
use crate::transfer::command_in;
use crate::{host, snapshot};

on_both_engines!(
    a_folder_goes_in_as_it_is,
    a_folder_comes_back_as_the_program_left_it,
    only_what_was_given_from_there_is_removed,
    the_users_later_changes_are_kept,
    an_old_name_outlasts_a_failure_to_save_the_new_one,
    version_control_is_left_alone,
    what_moves_into_version_control_keeps_its_old_place,
    no_link_that_leads_out_is_made,
    saving_opens_nothing_to_others,
);

const THERE_AND_BACK: [&str; 4] = ["--file", ".=r", "--out", "r"];

/// The exit status and standard error of code that has `os` and `write` at hand.
fn run(folder: impl AsRef<Path>, engine: Engine, arguments: &[&str], code: &str) -> (i32, String) {
    let code = format!("{}\n{code}", include_str!("scripts/tools.py"));
    let output = command_in(folder, engine, &[arguments, &["-c", &code]].concat());
    (output.status.code().unwrap(), text(&output.stderr).into())
}

/// Each thing beneath a folder, as `file=content`, `folder/` or `link>target`.
fn contents(folder: impl AsRef<Path>) -> Vec<String> {
    let describe = |(path, (content, ..)): (std::path::PathBuf, (Option<Vec<u8>>, _, _))| {
        let name = path.strip_prefix(&folder).unwrap().display().to_string();
        match (content, fs::read_link(&path)) {
            (Some(content), _) => format!("{name}={}", text(&content)),
            (None, Ok(target)) => format!("{name}>{}", target.display()),
            (None, Err(_)) => name + "/",
        }
    };
    snapshot(folder.as_ref()).into_iter().skip(1).map(describe).collect()
}

fn set_mode(path: impl AsRef<Path>, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn mode(path: impl AsRef<Path>) -> u32 {
    fs::metadata(path).unwrap().mode() & 0o7777
}

#[track_caller]
fn assert_says(said: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| said.contains(part)) && said.lines().count() == parts.len(), "{said}");
}

fn a_folder_goes_in_as_it_is(engine: Engine) {
    let folder = host(&[("r/bin/tool", "T"), ("r/secret", "S"), ("outside", "O")]);
    let r = folder.path().join("r");
    set_mode(r.join("bin/tool"), 0o4755);
    set_mode(r.join("secret"), 0o400);
    fs::create_dir(r.join("empty")).unwrap();
    set_mode(r.join("empty"), 0o710);
    let links = [("near", "bin/tool"), ("bin/up", "../secret"), ("dangling", "none"), ("here", ".")];
    for (link, target) in links.into_iter().chain([("away", "../outside"), ("sly", "here/../outside")]) {
        symlink(target, r.join(link)).unwrap();
    }
    symlink(r.join("secret"), r.join("bin/absolute")).unwrap();
    for path in ["bin/tool", "bin"] {
        File::open(r.join(path)).unwrap().set_modified(UNIX_EPOCH + Duration::from_millis(7500)).unwrap();
    }
    let before = snapshot(&r);
    let code = "assert sorted(os.listdir()) == ['bin', 'dangling', 'empty', 'here', 'near', 'secret']
assert [os.stat(p).st_mode & 0o7777 for p in ('bin/tool', 'secret', 'empty')] == [0o755, 0o400, 0o710]
assert os.stat('bin/tool').st_mtime == os.stat('bin').st_mtime == 7.5
assert [os.readlink(p) for p in ('near', 'bin/up', 'bin/absolute')] == ['bin/tool', '../secret', '../secret']";
    let (status, said) = run(&folder, engine, &THERE_AND_BACK, code);
    assert_says(&said, &["left out r/away", "left out r/sly"]);
    assert_eq!((status, snapshot(&r)), (0, before));
}

fn a_folder_comes_back_as_the_program_left_it(engine: Engine) {
    let files =
        [("r/old", "O"), ("r/src/deep/a", "A"), ("r/file", "F"), ("r/folder/b", "B"), ("r/tool", "T")];
    let folder = host(&files);
    let r = folder.path().join("r");
    ["turned", "unlinked"].iter().for_each(|link| symlink("old", r.join(link)).unwrap());
    set_mode(r.join("src/deep/a"), 0o600);
    fs::hard_link(r.join("tool"), folder.path().join("twin")).unwrap();
    let code = "import shutil
os.remove('old'); os.rename('src', 'lib'); os.mkdir('empty')
os.remove('file'); os.mkdir('file'); write('file/c', 'C'); shutil.rmtree('folder'); write('folder', 'D')
os.remove('turned'); os.symlink('/tmp/lib/deep', 'turned'); os.remove('unlinked'); write('unlinked', 'U')
write('tool', 'new'); os.chmod('tool', 0o700); os.utime('tool', (9, 9))";
    assert_eq!(run(&folder, engine, &THERE_AND_BACK, code), (0, String::new()));
    let expected =
        "empty/ file/ file/c=C folder=D lib/ lib/deep/ lib/deep/a=A tool=new turned>lib/deep unlinked=U";
    assert_eq!(contents(&r).join(" "), expected);
    assert_eq!((mode(r.join("tool")), mode(r.join("lib/deep/a"))), (0o700, 0o600));
    assert_eq!(fs::metadata(r.join("tool")).unwrap().mtime(), 9);
    assert_eq!(fs::read(folder.path().join("twin")).unwrap(), b"T");
}

fn only_what_was_given_from_there_is_removed(engine: Engine) {
    let folder = host(&[("r/a", "same"), ("other/a", "same"), ("input", "I")]);
    let before = contents(&folder);
    for (arguments, name) in [
        (&["--file", ".=r", "--out", "other"][..], "a"),
        (&["--file", ".=r", "--file", "a=other/a", "--out", "r"], "a"),
        (&["--file", "other=r", "--out", "."], "other/a"),
        (&["--file", "input", "--out", "."], "input"),
    ] {
        let (status, said) = run(&folder, engine, arguments, &format!("os.remove('{name}')"));
        assert_says(&said, &[&format!("{name}, which the program removed")]);
        assert_eq!((status, &contents(&folder)), (0, &before));
    }
    assert_eq!(run(&folder, engine, &["--file", "r", "--out", "."], "os.remove('r/a')"), (0, String::new()));
    assert_eq!(contents(folder.path().join("r")), [""; 0]);
}

fn the_users_later_changes_are_kept(engine: Engine) {
    for (change, status, parts) in [
        ("os.remove('d/a'); os.rmdir('d')", 0, &["kept r/d/a, which", "kept r/d, which"][..]),
        ("open('d/a', 'w').write('cell')", 125, &["cannot save d/a in r: it has changed on the host"]),
    ] {
        let folder = host(&[("r/d/a", "mine")]);
        let (code, file) =
            (format!("import os; print(flush=True); input(); {change}"), folder.path().join("r/d/a"));
        let mut command = common::command(engine, &[&THERE_AND_BACK[..], &["-c", &code]].concat());
        let mut child = command.current_dir(&folder).spawn().unwrap();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        let time = fs::metadata(&file).unwrap().modified().unwrap();
        fs::write(&file, "MINE").and_then(|()| File::open(&file)?.set_modified(time)).unwrap();
        child.stdin.take().unwrap().write_all(b"\n").unwrap();
        let output = child.wait_with_output().unwrap();
        assert_says(text(&output.stderr), parts);
        assert_eq!((output.status.code(), fs::read(file).unwrap()), (Some(status), b"MINE".into()));
    }
}

fn an_old_name_outlasts_a_failure_to_save_the_new_one(engine: Engine) {
    let folder = host(&[("r/a", &"x".repeat(30_000))]);
    symlink("/nowhere", folder.path().join("r/taken")).unwrap();
    let (status, said) = run(&folder, engine, &THERE_AND_BACK, "os.rename('a', 'taken')");
    assert_says(&said, &["left out r/taken", "kept r/a", "cannot save taken"]);
    assert_eq!((status, folder.path().join("r/a").exists()), (125, true));

    let arguments = [&THERE_AND_BACK[..], &["--set", "limits.disk=40000"]].concat();
    let (status, said) = run(&folder, engine, &arguments, "os.rename('a', 'b'); os.link('b', 'c')");
    assert_says(&said, &["left out r/taken", "`disk` limit", "left out r/c", "kept r/a"]);
    assert_eq!((status, folder.path().join("r/a").exists()), (124, true));
}

fn version_control_is_left_alone(engine: Engine) {
    let bare = [("r/bare/HEAD", ""), ("r/bare/objects/o", ""), ("r/bare/refs/r", "")];
    let folder =
        host(&[&[("r/.git/config", "C"), ("r/.git/index", "I"), ("r/sub/.git", "G")][..], &bare].concat());
    let before = contents(folder.path().join("r"));
    let code =
        "write('.git/config', 'hostile'); os.remove('.git/index'); write('sub/.git'); write('bare/config')
for name in '.GIT', '.git. ', '.g\\u200cit', 'GIT~1', '.hg', '.svn', '.jj', '.bzr', '_darcs', 'CVS':
    os.mkdir('sub/' + name); write(f'sub/{name}/config')
os.makedirs('new/objects'); os.mkdir('new/refs'); write('new/HEAD'); write('new/config')
os.symlink('.git/config', 'link'); write('sub/.gitignore'); write('sub/cvs')";
    let (status, said) = run(&folder, engine, &THERE_AND_BACK, code);
    let expected = [before, vec!["sub/.gitignore=x".into(), "sub/cvs=x".into()]].concat();
    assert_eq!((status, contents(folder.path().join("r"))), (0, expected));
    assert!(said.contains("left out the changes to r/.git: it belongs to version control"), "{said}");
    assert_eq!(said.lines().count(), 15, "{said}");
}

fn what_moves_into_version_control_keeps_its_old_place(engine: Engine) {
    for (code, is_kept) in [
        ("os.rename('docs', 'CVS')", true),
        ("os.rename('docs/page', '.git/page')", true),
        ("os.remove('docs/page'); write('.git/index')", false),
    ] {
        let folder = host(&[("r/.git/index", "I"), ("r/docs/page", "P")]);
        let (_, said) = run(&folder, engine, &THERE_AND_BACK, code);
        assert_eq!(folder.path().join("r/docs/page").exists(), is_kept, "{code}: {said}");
        assert!(said.contains("it belongs to version control"), "{said}");
    }
}

fn no_link_that_leads_out_is_made(engine: Engine) {
    let folder = host(&[("out/sub/file", ""), ("canary", "")]);
    symlink(&folder, folder.path().join("out/sub/users")).unwrap();
    let before = contents(folder.path().join("out"));
    let code = "os.symlink('sub', 'good'); os.symlink('../canary', 'up'); os.symlink('/etc', 'absolute')
os.symlink('later/../canary', 'sly'); os.symlink('good/users/canary', 'chain'); os.symlink('/tmp/../etc', 'through')";
    let (status, said) = run(&folder, engine, &["--out", "out"], code);
    assert_says(&said, &["out/up", "out/absolute", "out/sly", "out/chain", "out/through"]);
    assert_eq!(
        (status, contents(folder.path().join("out"))),
        (0, [vec!["good>sub".into()], before].concat())
    );
}

fn saving_opens_nothing_to_others(engine: Engine) {
    let folder = host(&[("out/private", ""), ("out/closed/file", "")]);
    let out = folder.path().join("out");
    set_mode(out.join("private"), 0o600);
    set_mode(out.join("closed"), 0o700);
    let code = "write('private'); os.mkdir('closed'); write('wide'); os.chmod('wide', 0o6777)";
    assert_eq!(run(&folder, engine, &["--out", "out"], code), (0, String::new()));
    let by_umask = mode(&out) & 0o777;
    assert_eq!(["private", "closed", "wide"].map(|name| mode(out.join(name))), [0o600, 0o700, by_umask]);
}

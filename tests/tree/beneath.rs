//! What lies beneath the host's `/tmp` works in a cell, but does not fill its working folder.

use std::fs;
use std::path::Path;
use std::process::Command;

use padded_cell::Engine;

use crate::common::{self, PYTHON, on_both_engines, passes};
use crate::equipped;

on_both_engines!(
    modules_and_programs_show_in_no_listing,
    a_cell_can_use_the_name_that_leads_to_them,
    the_hosts_tmp_on_ok_path_is_not_the_working_folder
);

fn in_tmp() -> (tempfile::TempDir, String) {
    let folder = tempfile::tempdir_in("/tmp").unwrap();
    common::write(&folder.path().join("deep/modules/mine.py"), "X = 1");
    let name = folder.path().file_name().unwrap().to_str().unwrap().to_owned();
    (folder, name)
}

#[test]
fn a_virtual_environment_shows_in_no_listing() {
    let (folder, _) = in_tmp();
    let venv = folder.path().join("venv");
    assert!(
        Command::new(&*PYTHON).args(["-m", "venv", "--without-pip"]).arg(&venv).status().unwrap().success()
    );
    let builder = common::builder(Engine::CPython).python(&venv).toml("ok_programs = ['python']").unwrap();
    passes(
        &mut equipped(builder),
        "import subprocess, sys
assert sys.prefix.startswith('/tmp/') and os.path.isdir(sys.prefix) and os.listdir() == []
code = 'import os, sys; print(sys.prefix, os.listdir())'
assert subprocess.check_output([sys.executable, '-c', code], text=True) == f'{sys.prefix} []\\n'",
    );
}

fn modules_and_programs_show_in_no_listing(engine: Engine) {
    let (folder, _) = in_tmp();
    let program = folder.path().join("true");
    fs::copy("/bin/true", &program).unwrap();
    let builder = common::builder(engine).ok_path([folder.path().join("deep/modules")]);
    let mut cell = equipped(builder.toml(&format!("ok_programs = [{program:?}]")).unwrap());
    cell.expose("program", program.to_str().unwrap()).unwrap();
    passes(
        &mut cell,
        "import mine, subprocess
assert read(os.path.realpath(mine.__file__, strict=True)) == 'X = 1' and subprocess.call([program]) == 0
assert list(os.walk('.')) == [('.', [], [])]",
    );
}

fn a_cell_can_use_the_name_that_leads_to_them(engine: Engine) {
    let (folder, name) = in_tmp();
    let mut cell = equipped(common::builder(engine).ok_path([folder.path().join("deep/modules")]));
    cell.expose("top", &*name).unwrap();
    passes(
        &mut cell,
        "import shutil
os.mkdir(top); assert (os.listdir(), os.listdir(top)) == ([top], [])
os.rename(top, 'other'); os.rename('other', top); shutil.rmtree(top); assert os.listdir() == []",
    );
    let outcome =
        cell.run("write(top + '/deep/own'); fails('EACCES', write, top + '/deep/modules/new')").unwrap();
    assert_eq!(
        (outcome.error, Path::new(&outcome.files[0].path)),
        (None, &*Path::new(&name).join("deep/own"))
    );
    passes(&mut cell.fork().unwrap(), "import mine; assert os.listdir(top + '/deep') == ['own']");
    passes(&mut cell, "shutil.rmtree(top)");
    cell.put_file(format!("{name}/deep/given"), "G").unwrap();
    passes(&mut cell, "import mine; assert read(top + '/deep/given') == 'G'");
}

fn the_hosts_tmp_on_ok_path_is_not_the_working_folder(engine: Engine) {
    let module = tempfile::Builder::new().prefix("module").suffix(".py").tempfile_in("/tmp").unwrap();
    fs::write(&module, "X = 1").unwrap();
    let name = module.path().file_stem().unwrap().to_str().unwrap();
    let mut cell = equipped(common::builder(engine).ok_path(["/tmp"]));
    passes(&mut cell, &format!("import {name}; write('own'); assert os.listdir() == ['own']"));
}

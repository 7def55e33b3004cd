//! The ways in which a CPython is installed: in a virtual environment, and by conda.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use padded_cell::Engine;

use crate::common::{self, PYTHON, passes, text};
use crate::{equipped, host};

fn evaluated(python: &Path, expression: &str) -> String {
    let code = format!("import site, sys; print({expression})");
    text(&Command::new(python).args(["-c", &code]).output().unwrap().stdout).trim().into()
}

#[test]
fn a_virtual_environment_brings_its_packages_but_no_editable_install() {
    let folder = host(&[("project/editable.py", "X = 2")]);
    let (venv, project) = (folder.path().join("venv"), folder.path().join("project"));
    assert!(
        Command::new(&*PYTHON).args(["-m", "venv", "--without-pip"]).arg(&venv).status().unwrap().success()
    );
    let site = evaluated(&venv.join("bin/python"), "site.getsitepackages()[0]");
    let site = Path::new(&site);
    fs::write(site.join("installed.py"), "X = 1").unwrap();
    fs::write(site.join("project.pth"), project.to_str().unwrap()).unwrap();
    let builder = || common::builder(Engine::CPython).python(&venv);
    passes(&mut equipped(builder()), "import installed, sqlite3; import_fails('editable')");
    passes(&mut equipped(builder().ok_path([Path::new("..."), &project])), "import installed, editable");
    passes(&mut equipped(builder().ok_path([&project])), "import editable; import_fails('installed')");
}

/// The CPython under test, moved to a prefix that is laid out as conda's are.
#[test]
fn a_conda_environment_is_named_by_its_folder_and_brings_its_zones() {
    let folder = host(&[("conda-meta/history", ""), ("share/other", ""), ("bin/other", "")]);
    let (prefix, zones) = (folder.path(), folder.path().join("share/zoneinfo"));
    symlink(PYTHON.canonicalize().unwrap(), prefix.join("bin/python")).unwrap();
    symlink(evaluated(&PYTHON, "sys.base_prefix + '/' + sys.platlibdir"), prefix.join("lib")).unwrap();
    common::write(&zones.join("Only/Here"), fs::read("/usr/share/zoneinfo/Asia/Kathmandu").unwrap());
    let builder = common::builder(Engine::CPython).python(prefix).env("PYTHONPLATLIBDIR", "lib");
    let builder = builder.env("PYTHONHOME", prefix.to_str().unwrap());
    passes(
        &mut equipped(builder.env("PYTHONTZPATH", zones.to_str().unwrap())),
        "import datetime, sys, zoneinfo
assert str(zoneinfo.ZoneInfo('Only/Here').utcoffset(datetime.datetime(2020, 1, 1))) == '5:45:00'
fails('EACCES', write, sys.prefix + '/share/zoneinfo/Only/Here')
absent(sys.prefix + '/share/other'); absent(sys.prefix + '/conda-meta')",
    );
}

#[test]
fn openssl_looks_for_its_files_quietly_wherever_it_keeps_them() {
    let code = "for path in 'ssl/openssl.cnf', 'ssl/cert.pem', 'pki/tls/cert.pem', 'ssl/key.pem':
    fails('ENOENT', os.open, '/elsewhere/' + path, os.O_RDONLY)";
    let outcome = equipped(common::builder(Engine::CPython)).run(code).unwrap();
    let refused: Vec<&str> = outcome.refused.iter().map(|refused| &*refused.what).collect();
    assert_eq!((outcome.error, refused), (None, vec!["open /elsewhere/ssl/key.pem"]));
}

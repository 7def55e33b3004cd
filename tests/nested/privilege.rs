//! A subcell has what its parent has, or less.

use std::sync::{Arc, Mutex};

use padded_cell::{Bastion, Engine, Hooks, ImportRequest, Methods, Module, OpenRequest, Opened, Refusal};

use crate::common::{self, folder, on_both_engines, passes};
use crate::parent;

on_both_engines!(
    asking_for_more_names_the_key,
    grants_narrow,
    a_grant_of_the_root_can_be_dropped,
    ok_path_narrows,
    the_hosts_hooks_decide_too,
    an_override_can_close_a_busy_family,
    a_restricted_parent_gains_nothing,
);

fn asking_for_more_names_the_key(engine: Engine) {
    let toml = "profile = 'classic'\nnok_builtin_names = ['...', 'eval']\n[language]\nok_modules = ['rexec', 'math']";
    let mut cell = common::cell(engine, toml);
    passes(&mut cell, "import rexec");
    let mut lower = cell.limits();
    lower.threads = 2;
    cell.lower_limits(lower).unwrap();
    for (setting, key) in [
        ("profile='standard'", "profile"),
        ("ok_builtin_modules=rexec.RExec.ok_builtin_modules + ('_socket',)", "ok_builtin_modules"),
        ("ok_posix_names=['unlink']", "ok_posix_names"),
        ("ok_sys_names=['modules']", "ok_sys_names"),
        ("nok_builtin_names=()", "nok_builtin_names"),
        ("ok_file_types=[2]", "ok_file_types"),
        ("ok_path=['/etc']", "ok_path"),
        ("ok_modules=['json']", "ok_modules"),
        ("files=[{'path': '/etc'}]", "files"),
        ("limits={'memory': '1GiB'}", "limits.memory"),
        ("limits={'threads': 3}", "limits.threads"),
        ("engine='cpython'", "engine"),
        ("limit={}", "limits"),
        ("ok_path=7", "ok_path"),
    ] {
        let error = common::raised(cell.r_eval(format!("rexec.RExec({setting})")));
        assert!(error.is_a("PolicyError") && error.message.contains(key), "{setting}: {error}");
    }
    assert!(common::raised(cell.r_eval("rexec.RExec().r_eval('eval')")).is_a("NameError"));
    assert!(common::raised(cell.r_eval("rexec.RExec().r_import('json')")).is_a("ImportError"));
    assert!(common::raised(cell.r_eval("rexec.RExec().add_module('os')")).is_a("ImportError"));
    assert!(common::raised(cell.r_eval("rexec.RExec().r_reload('os')")).is_a("ImportError"));

    let mut cell = parent(engine, "nok_builtin_names = ['reload']");
    passes(&mut cell, "with raises(NameError): rexec.RExec().r_eval('reload')");
}

fn grants_narrow(engine: Engine) {
    let host = folder(&[("a/f", "a"), ("a/inner/covered", "!"), ("b/f", "b"), ("c/f", "c"), ("one", "1")]);
    let grant = |path: &str, at: &str, write| {
        format!("[[files]]\npath = '{}/{path}'\nat = '{at}'\nwrite = {write}\n", host.path().display())
    };
    let grants = [("a", "/a", true), ("b", "/a/inner", false), ("c", "/tmp/c", true), ("one", "/one", false)];
    let code = r#"
def sub(*files): return rexec.RExec(profile="standard", files=files)
r = rexec.RExec()
assert r.r_eval("[open(p).read() for p in ('/a/f', '/a/inner/f', '/tmp/c/f', '/one')]") == list("abc1")
with raises(PermissionError): r.r_eval("open('/a/f', 'w')")
r = sub()
for path in ("/a/f", "/a", "/a/inner/f", "/a/inner/covered", "/tmp/c/f", "/one"):
    with raises(FileNotFoundError): r.r_eval(f"open({path!r})")
with raises(OSError): r.r_eval("open('/a/new', 'w')")
r = sub({"at": "/a/inner"})
assert r.r_eval("open('/a/inner/f').read(), __import__('os').listdir('/a')") == ("b", ["inner"])
r = sub({"at": "/a", "write": True})
r.r_exec("with open('/a/new', 'w') as f: f.write('new')")
with raises(FileNotFoundError): r.r_eval("open('/a/inner/covered')")
with raises(PermissionError): r.r_eval("open('/a/inner/covered', 'w')")
r.r_exec("import rexec; deeper = rexec.RExec(profile='standard', files=[])")
with raises(FileNotFoundError): r.r_eval("""deeper.r_eval("open('/a/f')")""")
with raises(rexec.PolicyError, "files"): sub({"at": "/one", "write": True})
"#;
    passes(&mut parent(engine, &grants.map(|(path, at, write)| grant(path, at, write)).concat()), code);
    assert_eq!(std::fs::read_to_string(host.path().join("a/new")).unwrap(), "new");
}

fn a_grant_of_the_root_can_be_dropped(engine: Engine) {
    let code = r#"
import os
look = "import os; found = [os.path.exists(p) for p in ('/etc/passwd', '/usr/lib/os-release', '/dev/null')]"
for files, expected in ((None, [True, os.path.exists('/usr/lib/os-release'), True]), ([], [False, False, True])):
    r = rexec.RExec(profile="standard", files=files)
    r.r_exec(look + "\nimport colorsys, zlib")
    assert r.r_eval("found") == expected, r.r_eval("found")
"#;
    passes(&mut parent(engine, "[[files]]\npath = '/'"), code);
}

fn ok_path_narrows(engine: Engine) {
    let host = folder(&[("a/first.py", "n = 1"), ("b/second.py", "n = 2")]);
    let root = host.path().canonicalize().unwrap();
    let mut cell =
        parent(engine, &format!("ok_path = ['{0}/a', '{0}/b']\npreload = ['second']", root.display()));
    let code = r#"
a, b = rexec.RExec.ok_path
assert rexec.RExec().r_import("second").n == 2
r = rexec.RExec(ok_path=[a])
assert r.r_import("first").n == 1
with raises(ImportError): r.r_import("second")
with raises(FileNotFoundError): r.r_open(b + "/second.py")
with raises(ImportError, "ok_file_types"): rexec.RExec(ok_file_types=["extension"]).r_import("first")
"#;
    passes(&mut cell, code);
}

struct Host;

impl Hooks for Host {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        match request.path().to_str().unwrap_or_default() {
            "/virtual" => Ok(Opened::bytes("made up")),
            "/tmp/secret" => Err(Refusal::new("the host says no")),
            "/tmp/object" => Ok(Opened::object(Bastion::new("log", Methods::new().with("write", |_| Ok(7))))),
            _ => request.by_policy(),
        }
    }

    fn r_import(&self, request: &ImportRequest<'_>) -> Result<Module, Refusal> {
        match request.name() {
            "colorsys" => Err(Refusal::new("the host says no")),
            "hosts" => Ok(Module::source("n = 5")),
            _ => request.by_policy(),
        }
    }
}

fn the_hosts_hooks_decide_too(engine: Engine) {
    let (mut cell, verdicts) = (parent(engine, ""), Arc::new(Mutex::new(Vec::new())));
    passes(&mut cell, "r = rexec.RExec(profile='standard')");
    cell.set_hooks(Host).unwrap();
    let seen = verdicts.clone();
    cell.on_verdict(move |verdict| seen.lock().unwrap().push(verdict.clone()));
    passes(&mut cell, "with raises(OSError, 'the host says no'): r.r_open('secret', 'w')");
    assert!(cell.take_refused().iter().any(|refused| refused.what == "open /tmp/secret for writing"));
    assert!(verdicts.lock().unwrap().iter().any(|v| v.subject.contains("secret") && v.cell != cell.id()));
    let code = r#"
class Lax(rexec.RExec):
    def r_open(self, file, mode): return open(file, mode)
    def r_import(self, name): return "n = 0" if name == "colorsys" else None
lax = Lax()
for one in (r, lax):
    with raises(ImportError, "the host says no"): one.r_exec("import colorsys")
    with raises(OSError, "the host says no"): one.r_eval("open('secret', 'w')")
    assert one.r_eval("__import__('hosts').n, open('object', 'w').write('x')") == (5, 7)
with raises(FileNotFoundError): r.r_open("/virtual")
with raises(PermissionError, "profile"): rexec.RExec().r_open("object", "w")
assert lax.r_eval("open('/virtual').read()") == "made up"
"#;
    passes(&mut cell, code);
}

/// While the subcell waits for the override, one beneath it goes in and out of the host's hooks.
fn an_override_can_close_a_busy_family(engine: Engine) {
    let mut cell = parent(engine, "");
    cell.set_hooks(Host).unwrap();
    let code = r#"
import time
class Closing(rexec.RExec):
    def r_open(self, file, mode):
        if file == "/last":
            time.sleep(0.3)
            self.close()
r = Closing(profile="standard")
r.r_exec("import rexec; deep = rexec.RExec(profile='standard')")
r.r_eval("deep").r_exec("""
import os, threading, time
def look():
    for _ in range(500): os.stat('/tmp'), time.sleep(0.01)
threading.Thread(target=look).start()
""")
with raises(rexec.SubcellError, "closed"): r.r_eval("open('/last')")
"#;
    passes(&mut cell, code);
}

fn a_restricted_parent_gains_nothing(engine: Engine) {
    let mut cell =
        common::cell(engine, "[language]\nrestricted = true\nok_modules = ['rexec', 'string', 'own']");
    let code = "import rexec\nclass Supply(rexec.RHooks):\n  def r_import(self, name): return source if name == 'own' else None\n\
                r = rexec.RExec(Supply())";
    passes(&mut cell, code);
    assert_eq!(cell.r_eval("r.r_import('string').capwords('a b')").unwrap(), "A B".into());
    for (code, why) in [
        ("rexec.RExec(restricted=False)", "restricted"),
        ("r.r_eval('().__class__')", "restricted"),
        ("r.r_import('builtins')", "restricted"),
        ("r.r_import('string').Formatter().format('{0.__class__}', 1)", "restricted"),
        ("r.r_import('string').digits = ''", "read-only"),
        ("source = '().__class__'; r.r_import('own')", "restricted"),
        ("source = 'import os'; r.r_import('own')", "ok_modules"),
    ] {
        let error = common::raised(cell.r_exec(code));
        assert!(error.message.contains(why), "{code}: {error}");
    }
    let code =
        "with raises(ValueError, 'source'): rexec.RExec(restricted=True).r_eval(compile('1', '', 'eval'))";
    passes(&mut parent(engine, ""), code);
}

use std::path::Path;
use std::process::Command;

use padded_cell::{Cell, Engine, Grant, Value};

use crate::common::*;

on_both_engines!(
    packages_work_from_ok_path,
    reload_reads_the_source_again,
    unload_forgets,
    only_ok_path_is_searched
);

const PROFILES: [&str; 2] = ["standard", "classic"];

fn on_path(engine: Engine, profile: &str, path: &Path, more: &str) -> Cell {
    cell(engine, &format!("profile = '{profile}'\nok_path = [{path:?}]\n{more}"))
}

fn packages_work_from_ok_path(engine: Engine) {
    let modules = folder(&[
        ("shop/__init__.py", "from . import cart\nfrom .deep.tax import RATE"),
        ("shop/cart.py", "from .deep import tax\ndef total(n): return n * tax.RATE"),
        ("shop/deep/__init__.py", ""),
        ("shop/deep/tax.py", "from .. import __name__ as parent\nRATE = 2"),
        ("space/part.py", "\u{feff}NAME = 'é'\r\n"),
        ("broken.py", "x = 1\nraise ValueError(x)"),
    ]);
    for profile in PROFILES {
        let mut cell = on_path(engine, profile, modules.path(), "");
        passes(
            &mut cell,
            "import shop, space.part\nassert (shop.cart.total(4), space.part.NAME) == (8, 'é')",
        );
        let cart = cell.r_import("shop.cart").unwrap();
        assert_eq!(cell.call_method(&cart, "total", [5.into()]).unwrap(), Value::Int(10));
        assert!(
            raised(cell.r_import("broken"))
                .traceback
                .contains("line 2, in <module>\n    raise ValueError(x)")
        );
        assert_eq!(raised(cell.r_import("shop.absent")).message, "No module named 'shop.absent'");
    }
    assert!(!modules.path().join("__pycache__").exists());
}

fn reload_reads_the_source_again(engine: Engine) {
    for profile in PROFILES {
        let modules = folder(&[("live.py", "N = 1")]);
        let mut cell = on_path(engine, profile, modules.path(), "");
        cell.r_exec("import live").unwrap();
        write(&modules.path().join("live.py"), "N = 2");
        cell.r_reload("live").unwrap();
        assert_eq!(cell.r_eval("live.N").unwrap(), Value::Int(2));
        write(&modules.path().join("live.py"), "N = 3");
        assert_eq!(cell.r_eval("reload(live).N").unwrap(), Value::Int(3));
        assert!(raised(cell.r_reload("never_loaded")).is_a("ImportError"));
    }
}

fn unload_forgets(engine: Engine) {
    let modules = folder(&[("counter.py", "N = 0")]);
    let mut cell = on_path(engine, "standard", modules.path(), "");
    cell.r_exec("import counter, sys; counter.N = 5").unwrap();
    cell.r_unload("counter").unwrap();
    passes(&mut cell, "assert 'counter' not in sys.modules\nimport counter\nassert counter.N == 0");
}

fn only_ok_path_is_searched(engine: Engine) {
    let (granted, hidden) = (folder(&[("data_only.py", "")]), folder(&[("secret.py", "")]));
    let mut cell = cell(engine, &format!("files = [{{ path = {:?}, at = '/data' }}]", granted.path()));
    cell.r_exec(format!("import sys; sys.path += ['/data', {:?}]", hidden.path())).unwrap();
    assert!(raised(cell.r_import("data_only")).message.contains("`ok_path`"));
    assert!(raised(cell.r_import("secret")).is_a("ModuleNotFoundError"));
    cell.put_file("own.py", "N = 1").unwrap();
    passes(&mut cell, "import own");
}

#[test]
fn ok_file_types_govern_what_is_loaded() {
    let modules = folder(&[("source.py", "N = 1"), ("native.so", "")]);
    let compile = "import py_compile; py_compile.compile('source.py', 'bare.pyc')";
    assert!(
        Command::new(&*PYTHON).args(["-c", compile]).current_dir(modules.path()).status().unwrap().success()
    );
    let with = |types: &str| {
        on_path(Engine::CPython, "standard", modules.path(), &format!("ok_file_types = {types}"))
    };

    let mut cell = with("['source']");
    cell.r_import("source").unwrap();
    for (module, file) in [("bare", "bare.pyc"), ("native", "native.so")] {
        assert!(raised(cell.r_import(module)).message.contains("`ok_file_types`"));
        // A loader of the cell's own gets no further.
        assert!(
            raised(cell.r_exec(format!("import os; os.open({:?}, 0)", modules.path().join(file))))
                .is_a("OSError")
        );
    }
    let mut cell = with("['compiled']");
    passes(&mut cell, "import bare, json; assert bare.N == 1");
    assert!(raised(cell.r_import("source")).message.contains("`ok_file_types`"));
}

#[test]
fn a_packages_bytecode_is_used_only_while_fresh() {
    let venv = folder(&[]);
    let python = venv.path().join("bin/python");
    assert!(
        Command::new(&*PYTHON)
            .args(["-m", "venv", "--without-pip"])
            .arg(venv.path())
            .status()
            .unwrap()
            .success()
    );
    let install = "import py_compile, site; f = site.getsitepackages()[0] + '/installed.py'\n\
                   print('N = 1', file=(out := open(f, 'w'))); out.close(); py_compile.compile(f); print(f, end='')";
    let source = Command::new(&python).args(["-c", install]).output().unwrap().stdout;
    let (source, policy) =
        (Path::new(text(&source)), builder(Engine::CPython).python(&python).build().unwrap());
    let imported = || Cell::new(policy.clone()).unwrap().r_eval("__import__('installed').N").unwrap();
    // The same size and time, so that only the bytecode still says 1.
    let modified = source.metadata().unwrap().modified().unwrap();
    write(source, "N = 2\n");
    std::fs::File::open(source).unwrap().set_modified(modified).unwrap();
    assert_eq!(imported(), Value::Int(1));
    write(source, "N = 33\n");
    assert_eq!(imported(), Value::Int(33));
}

#[test]
fn a_grant_inside_the_library_is_not_on_ok_path() {
    let mut plain = cell(Engine::CPython, "");
    let library = plain.r_eval("__import__('os').__file__.removesuffix('os.py')").unwrap();
    let (library, host) = (Path::new(library.as_str().unwrap()), folder(&[("__init__.py", "")]));
    let builder = builder(Engine::CPython)
        .grant(Grant::read(&host).at(library.join("package")))
        .grant(Grant::read(host.path().join("__init__.py")).at(library.join("json/module.py")));
    let mut cell = Cell::new(builder.build().unwrap()).unwrap();
    for name in ["package", "json.module"] {
        assert!(raised(cell.r_import(name)).message.contains("not on `ok_path`"), "{name}");
    }
}

#[test]
fn a_request_is_read_whole_wherever_a_page_ends() {
    let code = "from _padded_cell.talk import gate
import mmap, os, struct
search = b'/missing\\0' * 100 + os.path.dirname(os.__file__).encode()
fields = gate._text('this') + gate._sized(search) + struct.pack('<II?', gate.LIBRARY, gate.NOTHING, False)
room = memoryview(mmap.mmap(-1, 3 * 4096))
for start in 0, 3583, 3584, 3585, *range(4080, 4096):
    assert gate._ask(gate._IMPORT, fields, room[start:]).data.endswith(b'/this.py'), start";
    passes(&mut cell(Engine::CPython, ""), code);
}

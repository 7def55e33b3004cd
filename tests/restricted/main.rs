//! `[language]` through the library: every way in which code reaches a cell is held to it.

#[path = "../common/mod.rs"]
mod common;

use common::{folder, on_both_engines, passes, raised};
use padded_cell::{Call, Engine, Program};

on_both_engines!(
    every_way_in_is_restricted,
    the_hosts_modules_and_bastions_serve_guarded_code,
    ok_modules_holds
);

const RESTRICTED: &str = "[language]\nrestricted = true";
const PRYING: &str = "().__class__";

fn every_way_in_is_restricted(engine: Engine) {
    let (mut cell, host) = (common::cell(engine, RESTRICTED), folder(&[("script.py", PRYING)]));
    cell.put_file("written.py", PRYING).unwrap();
    let errors = [
        raised(cell.r_eval(PRYING)),
        raised(cell.r_exec(PRYING)),
        raised(cell.compile(PRYING)),
        raised(cell.r_execfile(host.path().join("script.py"))),
        raised(cell.r_import("written")),
        raised(cell.r_exec("import written")),
        raised(cell.fork().unwrap().r_eval(PRYING)),
        cell.run(format!("x = 1\n{PRYING}")).unwrap().error.unwrap(),
        cell.run(Program::module("written")).unwrap().error.unwrap(),
    ];
    for (way, error) in errors.iter().enumerate() {
        assert!(
            error.is_a("SyntaxError") && error.message.contains("[language] restricted"),
            "{way}: {error}"
        );
    }
    let code =
        "class A:\n  def __init__(self): self.n = 1\na = A(); a.n += 1; b, *c = 'xy'; print(a.n, b, c)";
    assert_eq!(cell.run(code).unwrap().stdout, b"2 x ['y']\n");
}

fn the_hosts_modules_and_bastions_serve_guarded_code(engine: Engine) {
    let host =
        folder(&[("tools.py", "import os\n_sep = os.sep\ndef kind(x): return x.__class__.__name__ + _sep")]);
    let toml = format!("ok_path = ['{}']\n{RESTRICTED}\nok_modules = ['tools']", host.path().display());
    let mut cell = common::cell(engine, &toml);
    cell.expose("double", |call: &mut Call<'_>| Ok(call.arg::<i64>(0, "n")? * 2)).unwrap();
    passes(&mut cell, "import tools\nassert tools.kind(double(n=2)) == 'int/'");
    for code in ["getattr(tools, '_' + 'sep')", "getattr(double, '_' + '_loan__')", "tools.kind = None"] {
        assert!(raised(cell.r_exec(code)).is_a("AttributeError"), "{code}");
    }
}

fn ok_modules_holds(engine: Engine) {
    for restricted in [false, true] {
        let toml = format!("[language]\nrestricted = {restricted}\nok_modules = ['json', 'xml.dom']");
        let mut cell = common::cell(engine, &toml);
        passes(&mut cell, "import json.decoder, xml.dom\nassert json.loads('[1]') == [1]");
        for code in ["import re", "from os import path", "import xml.sax", "import sys"] {
            let error = raised(cell.r_exec(code));
            assert!(error.is_a("ImportError") && error.message.contains("ok_modules"), "{code}: {error}");
        }
        assert!(raised(cell.r_import("re")).message.contains("ok_modules"));
    }
}

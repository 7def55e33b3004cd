use padded_cell::{Cell, Engine};

use crate::common::*;

on_both_engines!(
    builtin_modules_are_listed,
    posix_names_are_listed,
    posix_names_are_enforced_by_the_supervisor,
    sys_names_are_listed,
    builtins_can_be_taken_away,
    ok_modules_binds_the_program_only,
    classic_reads_and_does_not_write,
    open_has_every_mode,
);

#[track_caller]
fn refuses(cell: &mut Cell, code: &str, kind: &str, key: &str) {
    let outcome = cell.run(code).unwrap();
    let error = outcome.error.unwrap_or_else(|| panic!("{code} was allowed"));
    assert!(error.is_a(kind) && error.message.contains(key), "{code}: {}", error.traceback);
    assert!(outcome.refused.iter().any(|refused| refused.why.contains(key)), "{code}: {:?}", outcome.refused);
}

fn builtin_modules_are_listed(engine: Engine) {
    let mut cell = cell(engine, "ok_builtin_modules = ['math']");
    passes(&mut cell, "import math, json, collections; assert json.loads('[1]') == [1]");
    // `fcntl` and `gc` are loaded already, for the runtime's own use.
    for code in
        ["import _socket", "import socket", "import fcntl", "from gc import collect", "__import__('cmath')"]
    {
        refuses(&mut cell, code, "ImportError", "`ok_builtin_modules`");
    }
    let mut trusting = Cell::new(cell.policy().to_builder().trust("cmath").build().unwrap()).unwrap();
    passes(&mut trusting, "import cmath");
}

fn posix_names_are_listed(engine: Engine) {
    let mut cell = cell(engine, "ok_posix_names = ['getcwd']");
    passes(&mut cell, "import os, os.path, posix; assert os.path.join(os.getcwd(), 'a') == '/tmp/a'");
    for code in ["os.getpid", "posix.mkdir", "os.system", "import os.path; os.execlp"] {
        refuses(&mut cell, code, "AttributeError", "`ok_posix_names`");
    }
    refuses(&mut cell, "from os import unlink", "ImportError", "`ok_posix_names`");
    passes(&mut cell, "from os import *\nassert getcwd() == '/tmp' and 'getpid' not in dir() + dir(os)");
}

fn posix_names_are_enforced_by_the_supervisor(engine: Engine) {
    let data = folder(&[("file", "x")]);
    let grant = format!("files = [{{ path = {:?}, at = '/data', write = true }}]", data.path());
    let mut cell = cell(engine, &format!("ok_posix_names = ['stat']\n{grant}"));
    // The library's own `os` is whole, so this is what a cell gets once it is past the view.
    passes(&mut cell, "import os.path; real = os.path.os; assert real.stat('/data/file').st_size == 1");
    for call in ["listdir('/data')", "mkdir('/data/new')", "unlink('/data/file')", "chmod('/data/file', 0)"] {
        let outcome = cell.run(format!("real.{call}")).unwrap();
        assert!(outcome.error.unwrap().is_a("PermissionError"));
        assert!(outcome.refused[0].why.contains("`ok_posix_names`"), "{:?}", outcome.refused);
    }
    assert_eq!(std::fs::read_dir(data.path()).unwrap().count(), 1);
}

fn sys_names_are_listed(engine: Engine) {
    let mut cell = cell(engine, "ok_sys_names = ['version']");
    passes(&mut cell, "import sys; sys.stdout.write(sys.version)");
    for code in ["sys.modules", "sys.path = []", "sys._getframe"] {
        refuses(&mut cell, code, "AttributeError", "`ok_sys_names`");
    }
}

fn builtins_can_be_taken_away(engine: Engine) {
    let modules = folder(&[("plugin.py", "def run(): return eval('1')")]);
    let mut cell = cell(
        engine,
        &format!("nok_builtin_names = ['...', 'eval', 'open']\nok_path = [{:?}]", modules.path()),
    );
    for code in ["eval('1')", "open('x', 'w')", "(lambda: eval)()", "import plugin; plugin.run()"] {
        refuses(&mut cell, code, "NameError", "`nok_builtin_names`");
    }
    refuses(&mut cell, "import builtins; builtins.eval", "AttributeError", "`nok_builtin_names`");
    assert_eq!(raised(cell.r_eval("unheard_of")).message, "name 'unheard_of' is not defined");
    // The library keeps its own.
    passes(&mut cell, "import collections; assert collections.namedtuple('P', 'x')(1).x == 1");
}

fn ok_modules_binds_the_program_only(engine: Engine) {
    let modules = folder(&[("helper.py", "import os\nHERE = os.getcwd()")]);
    let lists = "language.ok_modules = ['json', 'datetime', 'helper', 'xml.dom']";
    let mut cell = cell(engine, &format!("ok_path = [{:?}]\n{lists}", modules.path()));
    passes(
        &mut cell,
        "import json.decoder, helper, xml.dom, datetime\ndatetime.datetime.strptime('2020', '%Y')",
    );
    for code in ["import os", "import re", "import decimal", "from xml import etree", "import xml.sax"] {
        refuses(&mut cell, code, "ImportError", "`ok_modules`");
    }
    assert!(raised(cell.r_import("os")).message.contains("`ok_modules`"));
}

fn classic_reads_and_does_not_write(engine: Engine) {
    let data = folder(&[("file", "x")]);
    let mut cell =
        cell(engine, &format!("profile = 'classic'\nfiles = [{{ path = {:?}, at = '/data' }}]", data.path()));
    passes(
        &mut cell,
        "import os, re, math, struct, sys, time, array, operator, binascii, errno, marshal, select",
    );
    passes(
        &mut cell,
        "assert open('/data/file').read() == 'x' and os.listdir('/data') == ['file'] and sys.platform",
    );
    refuses(&mut cell, "open('/tmp/new', 'w')", "OSError", "`write = true`");
    refuses(&mut cell, "open('/data/file', 'a')", "OSError", "`write = true`");
    refuses(&mut cell, "os.mkdir", "AttributeError", "`ok_posix_names`");
    refuses(&mut cell, "sys.modules", "AttributeError", "`ok_sys_names`");
    refuses(&mut cell, "import socket", "ImportError", "`ok_builtin_modules`");
}

fn open_has_every_mode(engine: Engine) {
    passes(&mut cell(engine, ""), include_str!("modes.py"));
}

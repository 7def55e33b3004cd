use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use padded_cell::{
    Engine, Hooks, ImportRequest, Module, OpenRequest, Opened, PathRequest, Refusal, Template, Value,
};

use crate::common::*;

on_both_engines!(
    hooks_decide_each_request,
    a_hook_can_open_beneath_one_folder,
    a_slow_hook_delays_only_its_cell,
    verdicts_are_observed,
);

struct Strict;

impl Hooks for Strict {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        match request.path().to_str() {
            Some("/made/up") => Ok(Opened::bytes("from the hook")),
            Some("/tmp/secret") => Err(Refusal::new("not that one")),
            Some("/tmp/panic") => panic!("in a hook"),
            _ => request.by_policy(),
        }
    }

    fn r_import(&self, request: &ImportRequest<'_>) -> Result<Module, Refusal> {
        match request.name() {
            "supplied" => Ok(Module::source("N = 7")),
            "os" | "decimal" if !request.is_library() => Err(Refusal::new("not for programs")),
            _ => request.by_policy(),
        }
    }

    fn r_reload(&self, _: &str) -> Result<(), Refusal> {
        Err(Refusal::new("no reloading"))
    }

    fn r_unload(&self, _: &str) -> Result<(), Refusal> {
        Err(Refusal::new("no unloading"))
    }

    fn r_path(&self, request: &PathRequest<'_>) -> Result<(), Refusal> {
        if request.operation() == "mkdir" { Err(Refusal::new("no folders")) } else { Ok(()) }
    }
}

fn hooks_decide_each_request(engine: Engine) {
    let mut cell = cell(engine, "");
    cell.set_hooks(Strict).unwrap();
    passes(&mut cell, "import posix, supplied, shutil; assert supplied.N == 7");
    passes(
        &mut cell,
        "assert open('/made/up').read() == posix.read(posix.open('/made/up', 0), 99).decode() == 'from the hook'",
    );
    passes(&mut cell, "posix.symlink('secret', 'link')");
    let refused = [
        ("open('secret', 'w')", "not that one"),
        ("open('link', 'w')", "not that one"),
        ("posix.open('../tmp/./secret', posix.O_CREAT)", "not that one"),
        ("open('panic')", "a hook panicked"),
        ("import os", "not for programs"),
        ("import importlib; importlib.import_module('decimal')", "not for programs"),
        ("importlib.reload(supplied)", "no reloading"),
        ("unload(supplied)", "no unloading"),
        ("posix.mkdir('folder')", "no folders"),
    ];
    for (code, why) in refused {
        let outcome = cell.run(code).unwrap();
        assert!(
            outcome.error.is_some() && outcome.refused.iter().any(|r| r.why == why),
            "{code}: {outcome:?}"
        );
    }
}

struct OneFolder(PathBuf);

impl Hooks for OneFolder {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        request
            .path()
            .strip_prefix("/out")
            .map_or_else(|_| request.by_policy(), |name| request.beneath(&self.0, name))
    }
}

fn a_hook_can_open_beneath_one_folder(engine: Engine) {
    let host = folder(&[("out/old", ""), ("canary", "whole")]);
    std::os::unix::fs::symlink("../canary", host.path().join("out/link")).unwrap();
    let mut cell = cell(engine, "profile = 'classic'");
    cell.set_hooks(OneFolder(host.path().join("out"))).unwrap();
    passes(&mut cell, "with open('/out/a/../note', 'w') as file: file.write('hello')");
    for path in ["/out/../canary", "/out/link", "/tmp/note"] {
        assert!(raised(cell.r_exec(format!("open('{path}', 'w')"))).is_a("OSError"), "{path}");
    }
    let read = |name| std::fs::read_to_string(host.path().join(name)).unwrap();
    assert_eq!((read("out/note").as_str(), read("canary").as_str()), ("hello", "whole"));
}

struct Held(Sender<()>, Mutex<Receiver<()>>);

impl Hooks for Held {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        if request.path() != Path::new("/slow") {
            return request.by_policy();
        }
        self.0.send(()).unwrap();
        self.1.lock().unwrap().recv().unwrap();
        Ok(Opened::bytes("at last"))
    }
}

fn a_slow_hook_delays_only_its_cell(engine: Engine) {
    let template = Template::new(policy(engine, "limits.wall = '2s'")).unwrap();
    let ((entered, has_entered), (release, released)) = (channel(), channel());
    let mut slow = template.cell().unwrap();
    slow.set_hooks(Held(entered, Mutex::new(released))).unwrap();
    let waiting = std::thread::spawn(move || slow.r_eval("open('/slow').read()"));
    has_entered.recv().unwrap();
    passes(&mut template.cell().unwrap(), "open('own', 'w').close()");
    // Past `wall`, which the hook's time does not count against.
    std::thread::sleep(std::time::Duration::from_millis(2500));
    release.send(()).unwrap();
    assert_eq!(waiting.join().unwrap().unwrap(), Value::from("at last"));
}

fn verdicts_are_observed(engine: Engine) {
    let (mut cell, seen) = (cell(engine, ""), Arc::new(Mutex::new(Vec::new())));
    let observer = seen.clone();
    cell.on_verdict(move |verdict| {
        observer.lock().unwrap().push((verdict.request, verdict.subject.clone(), verdict.allowed))
    });
    cell.run("import colorsys; open('/outside\\x1b\\n')").unwrap();
    let seen = seen.lock().unwrap();
    assert!(seen.contains(&("import", "colorsys".into(), true)), "{seen:?}");
    assert!(seen.contains(&("open", "/outside\\u{1b}\\n".into(), false)), "{seen:?}");
}

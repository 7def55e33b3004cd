use std::path::Path;

use serde_json::json;

use super::{EVERY_KEY, Project, effect};
use crate::ground::policy::{Engine, Grant, PathEntry, Policy, Profile};

#[test]
fn methods_say_what_a_config_says() {
    let project = Project::new();
    let loaded = project.load(EVERY_KEY).unwrap();
    let url = "https://example.org/applets/".into();
    let built = Policy::builder()
        .main(project.path("main.py"))
        .engine("cpython".parse().unwrap())
        .python(project.path("venv/python"))
        .worker(project.path("supervisor"))
        .profile("classic".parse().unwrap())
        .preload(["...", "decimal"])
        .ok_path(["...".into(), project.path("plugins"), project.path("library.zip"), url])
        .trust("_struct")
        .ok_builtin_modules(["math", "time"])
        .ok_posix_names(["stat", "listdir", "getcwd"])
        .ok_sys_names(["...", "version_info"])
        .ok_file_types(["source", "compiled"])
        .nok_builtin_names(["...", "eval"])
        .grant(Grant::read(project.path("data")).at("/x/../data/"))
        .grant(Grant::write(project.path("out")))
        .env("TZ", "Europe/Oslo")
        .limits(*loaded.limits())
        .restricted(true)
        .ok_modules(["math", "json"])
        .audit(project.path("audit.jsonl"));
    assert_eq!(effect(&built.build().unwrap()), effect(&loaded));
    assert_eq!(effect(&loaded.to_builder().build().unwrap()), effect(&loaded));
}

#[test]
fn json_says_what_toml_says() {
    let config = "profile = 'classic'\nok_path = ['.']\nfiles = [{path = '.', at = '/a', write = true}]\n\
                  env.A = 'b'\nlimits.cpu = 0.5\nlanguage.ok_modules = ['re']";
    let mut settings: serde_json::Value = toml::from_str(config).unwrap();
    settings["engine"] = json!(null);
    let policy = Policy::builder().settings(&settings).unwrap().build().unwrap();
    assert_eq!(effect(&policy), effect(&Policy::from_toml(config).unwrap()));
    assert_eq!(policy.ok_path, [PathEntry::Folder(std::env::current_dir().unwrap())]);
    let error = Policy::builder().settings(&json!({"engin": null})).unwrap_err();
    assert_eq!(error.to_string(), "engin: unknown key; the nearest known key is engine");
}

#[test]
fn a_change_of_profile_changes_what_was_left_to_it() {
    let standard = Policy::builder().ok_sys_names(["...", "path"]).trust("zlib").build().unwrap();
    assert!(standard.ok_sys_names.is_all() && standard.ok_builtin_modules.is_all());
    let classic = standard.to_builder().profile(Profile::Classic).build().unwrap();
    assert!(classic.ok_path.is_empty() && classic.ok_modules.is_all());
    assert_eq!(
        ["path", "exit", "modules"].map(|name| classic.ok_sys_names.allows(name)),
        [true, true, false]
    );
    assert_eq!(
        ["zlib", "math", "posix"].map(|name| classic.ok_builtin_modules.allows(name)),
        [true, true, false]
    );
    let back = classic.to_builder().profile(Profile::Standard).build().unwrap();
    assert_eq!(effect(&back), effect(&standard));
}

#[test]
fn a_file_changes_only_the_keys_that_it_names() {
    let project = Project::new();
    let base = Policy::builder().engine(Engine::CPython).python("python3.12").env("A", "1");
    let base = base.toml("limits.wall = 5").unwrap();
    let layered = |config| base.clone().file(project.save(config)).unwrap().build().unwrap();
    let policy = layered("env.B = '2'\nlimits.cpu = 1\npreload = []");
    assert_eq!((policy.engine, policy.python.as_deref()), (Engine::CPython, Some(Path::new("python3.12"))));
    assert_eq!((policy.env.len(), policy.limits.cpu.as_secs(), policy.limits.wall.as_secs()), (2, 1, 5));
    assert!(!policy.preload_defaults);
    assert_eq!(layered("engine = 'rustpython'\npython = 'not/needed'").engine, Engine::RustPython);
}

#[test]
fn a_grant_through_a_symlink_appears_where_it_was_named() {
    let project = Project::new();
    std::os::unix::fs::symlink("data", project.path("link")).unwrap();
    let grant =
        |name| Policy::builder().grant(Grant::read(project.path(name))).build().unwrap().grants.remove(0);
    assert_eq!(grant("link"), Grant::read(project.path("data")).at(project.path("link")));
    assert_eq!(grant("link/../main.py").at, project.path("main.py"));
}

#[test]
fn grants_that_cannot_form_a_tree_are_refused() {
    let project = Project::new();
    let _listener = std::os::unix::net::UnixListener::bind(project.path("socket")).unwrap();
    let at = |name, at| Grant::read(project.path(name)).at(at);
    let build =
        |grants: Vec<Grant>| grants.into_iter().fold(Policy::builder(), |b, grant| b.grant(grant)).build();
    build(vec![at("data", "/"), at("out", "/tmp/out"), at("main.py", "/tmp/out/main.py")]).unwrap();
    for (grants, cause) in [
        (vec![at("data", "/a/../tmp/")], "private folder"),
        (vec![at("main.py", "/")], "only a folder"),
        (vec![at("data", "/a"), at("out", "//a/.")], "two grants"),
        (vec![at("data", "/a/b/c"), at("main.py", "/a")], "which is a file"),
        (vec![at("socket", "/a")], "neither a folder nor a regular file"),
        (vec![at("data", "a")], "absolute path"),
        (vec![Grant::read("")], "empty"),
    ] {
        let error = build(grants).unwrap_err();
        assert!(error.key() == Some("files") && error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_module_needs_an_importable_name() {
    let build = |name| Policy::builder().module(name, "x = 1").build();
    assert_eq!(build("shop.größe").unwrap().modules["shop.größe"], "x = 1");
    for name in ["", "a..b", ".a", "a/b", "1a", "a b", "a\0", "..."] {
        assert_eq!(build(name).unwrap_err().key(), Some("module"), "{name}");
    }
}

#[test]
fn a_description_tells_what_is_allowed_and_no_secret() {
    let project = Project::new();
    let text = project.load(EVERY_KEY).unwrap().describe();
    for told in
        ["CPython", "import: json, math.", "restricted", "may read /data.", "read-only", "1500ms", "1GiB"]
    {
        assert!(text.contains(told), "{told}\n{text}");
    }
    assert!(!text.contains("Oslo") && !text.contains(project.path("data").to_str().unwrap()), "{text}");
    let text = Policy::default().describe();
    assert!(
        text.contains("standard library.") && text.contains("writable") && !text.contains("allowed:"),
        "{text}"
    );
}

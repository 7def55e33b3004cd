use std::path::Path;

use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::{Value, json};

use super::{EVERY_KEY, Project, effect};
use crate::ground::policy::{Grant, Names, PathEntry, Policy, Profile};

#[test]
fn a_subcell_inherits_all_but_main() {
    let project = Project::new();
    let parent = project.load(EVERY_KEY).unwrap();
    let child = parent.narrowed(&json!({})).unwrap();
    assert_eq!(effect(&child), effect(&Policy { main: None, ..parent }));
}

#[test]
fn a_subcell_may_have_less_even_when_the_files_are_gone() {
    let project = Project::new();
    let parent = project.load(EVERY_KEY).unwrap();
    let (plugins, out) = (project.path("plugins"), project.path("out"));
    drop(project);
    let settings = json!({
        "ok_builtin_modules": ["math"],
        "nok_builtin_names": ["...", "exec"],
        "ok_path": [plugins],
        "files": [{"at": out}],
        "limits": {"cpu": 1},
        "language": {"ok_modules": []},
    });
    let child = parent.narrowed(&settings).unwrap();
    assert_eq!(child.ok_builtin_modules.listed().unwrap(), ["math"]);
    assert!(child.nok_builtin_names.contains("exec") && !child.ok_modules.allows("json"));
    assert_eq!(child.ok_path, [PathEntry::Folder(plugins)]);
    assert_eq!(child.grants, [Grant::read(&out).at(&out)]);
    assert_eq!(child.limits.cpu.as_secs_f64(), 1.0);
}

#[test]
fn asking_for_more_names_the_key_and_no_host_path() {
    let project = Project::new();
    let parent = project.load(EVERY_KEY).unwrap();
    for (settings, key) in [
        (json!({"profile": "standard"}), "profile"),
        (json!({"ok_builtin_modules": ["...", "zlib"]}), "ok_builtin_modules"),
        (json!({"ok_posix_names": ["unlink"]}), "ok_posix_names"),
        (json!({"ok_sys_names": ["modules"]}), "ok_sys_names"),
        (json!({"ok_file_types": ["extension"]}), "ok_file_types"),
        (json!({"nok_builtin_names": ["open"]}), "nok_builtin_names"),
        (json!({"ok_path": ["plugins"]}), "ok_path"),
        (json!({"files": [{"at": "/"}]}), "files"),
        (json!({"files": [{"at": "/data", "path": "/other"}]}), "files"),
        (json!({"files": [{"at": "/data", "write": true}]}), "files.write"),
        (json!({"limits": {"subcells": 1}}), "limits.subcells"),
        (json!({"language": {"restricted": false}}), "language.restricted"),
        (json!({"language": {"ok_modules": ["os"]}}), "language.ok_modules"),
        (json!({"python": "python3"}), "python"),
        (json!({"env": {"A": "b"}}), "env"),
        (json!({"audit": {"path": "log"}}), "audit"),
    ] {
        let error = parent.narrowed(&settings).unwrap_err();
        assert_eq!(error.key(), Some(key));
        assert!(!format!("{error} {error:?}").contains(project.root.to_str().unwrap()), "{error}");
    }
}

#[test]
fn classic_is_the_intersection_with_the_parent() {
    let project = Project::new();
    let parent =
        Policy::builder().ok_builtin_modules(["math", "zlib"]).grant(Grant::write(project.path("out")));
    let parent = parent.build().unwrap();
    let child = parent.narrowed(&json!({"ok_sys_names": ["...", "path"], "profile": "classic"})).unwrap();
    assert_eq!(child.ok_builtin_modules.listed().unwrap(), ["math"]);
    assert_eq!(["path", "exit", "modules"].map(|name| child.ok_sys_names.allows(name)), [true, true, false]);
    assert!(child.nok_builtin_names.contains("open") && child.ok_path.is_empty() && !child.grants[0].write);
}

#[test]
fn huge_settings_give_a_short_error() {
    let long = "x".repeat(1 << 20);
    for settings in [
        json!({ long.as_str(): 1 }),
        json!({"ok_sys_names": [long]}),
        json!({"ok_sys_names": vec!["x"; 5000]}),
        json!({"files": [{"at": long}]}),
        json!(long),
    ] {
        assert!(Policy::default().narrowed(&settings).unwrap_err().to_string().len() < 400);
    }
}

/// A table in which each key is absent more often than not, so that many requests are granted.
fn table(keys: Vec<(&'static str, BoxedStrategy<Value>)>) -> BoxedStrategy<Value> {
    let entry = |(key, value)| prop::option::weighted(0.3, (Just(key), value));
    let entries: Vec<_> = keys.into_iter().map(entry).collect();
    entries.prop_map(|entries| entries.into_iter().flatten().collect()).boxed()
}

fn settings(project: &Project, in_cell: bool) -> BoxedStrategy<Value> {
    let items = |values: Value| values.as_array().unwrap().clone();
    let one = |values| select(items(values)).boxed();
    let some = |values| subsequence(items(values), 0..=2).prop_map(Value::from).boxed();
    let grant = |name, at| {
        let path = (!in_cell).then(|| project.path(name));
        any::<bool>().prop_map(move |write| json!({"path": path, "at": at, "write": write}))
    };
    let grants = vec![grant("data", "/a"), grant("out", "/a/b"), grant("plugins", "/c")];
    let language =
        vec![("restricted", one(json!([true, false]))), ("ok_modules", some(json!(["...", "re", "os"])))];
    table(vec![
        ("profile", one(json!(["standard", "classic"]))),
        ("ok_builtin_modules", some(json!(["...", "math", "zlib"]))),
        ("ok_posix_names", some(json!(["...", "stat", "unlink"]))),
        ("ok_sys_names", some(json!(["...", "exit", "path"]))),
        ("ok_file_types", some(json!(["...", "source", "compiled", "extension"]))),
        ("nok_builtin_names", some(json!(["...", "open", "eval"]))),
        ("ok_path", some(json!(["...", project.path("plugins"), "https://example.org/a/"]))),
        ("files", grants.prop_flat_map(|grants| subsequence(grants, 0..=3)).prop_map(Value::from).boxed()),
        ("limits", table(vec![("cpu", one(json!([1, 10, 20]))), ("subcells", one(json!([0, 4, 9])))])),
        ("language", table(language)),
    ])
}

/// The grant through which a cell reaches `path`.
fn serving<'a>(policy: &'a Policy, path: &str) -> Option<&'a Grant> {
    policy.grants.iter().filter(|grant| Path::new(path).starts_with(&grant.at)).max_by_key(|grant| &grant.at)
}

fn assert_within(child: &Policy, parent: &Policy) {
    let lists = |p: &Policy| {
        [&p.ok_builtin_modules, &p.ok_posix_names, &p.ok_sys_names, &p.ok_modules].map(Names::clone)
    };
    for (child, parent) in lists(child).into_iter().zip(lists(parent)) {
        assert!(child.listed().map_or(parent.is_all(), |names| names.iter().all(|name| parent.allows(name))));
    }
    assert!(child.nok_builtin_names.is_superset(&parent.nok_builtin_names));
    let (types, held) = (child.ok_file_types, parent.ok_file_types);
    assert!(
        types.source <= held.source && types.compiled <= held.compiled && types.extension <= held.extension
    );
    assert!(child.ok_path.iter().all(|entry| parent.ok_path.contains(entry)));
    for path in ["/a/x", "/a/b/x", "/c/x"] {
        if let Some(grant) = serving(child, path) {
            assert!(
                serving(parent, path)
                    .is_some_and(|held| held.path == grant.path && grant.write <= held.write)
            );
        }
    }
    assert!(child.limits.cpu <= parent.limits.cpu && child.limits.subcells <= parent.limits.subcells);
    assert!(child.restricted >= parent.restricted);
    assert!(child.profile == Profile::Classic || parent.profile == Profile::Standard);
}

#[test]
fn a_narrowed_policy_never_allows_what_its_parent_does_not() {
    let project = Project::new();
    let config = ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    let granted = std::cell::Cell::new(0);
    let family = (settings(&project, false), prop::collection::vec(settings(&project, true), 3));
    let result = TestRunner::new(config).run(&family, |(root, requests)| {
        let mut parent = Policy::builder().settings(&root).unwrap().build().unwrap();
        for request in requests {
            if let Ok(child) = parent.narrowed(&request) {
                assert_within(&child, &parent);
                assert_eq!(effect(&child.to_builder().build().unwrap()), effect(&child));
                granted.set(granted.get() + 1);
                parent = child;
            }
        }
        Ok(())
    });
    result.unwrap();
    assert!(granted.get() > 1000, "only {} requests were granted", granted.get());
}

use std::path::Path;
use std::time::Duration;

use super::{EVERY_KEY, Project, effect};
use crate::ground::policy::{Engine, FileTypes, Grant, Limits, PathEntry, Policy, Profile};

#[test]
fn the_stored_format_keeps_its_meaning() {
    let project = Project::new();
    let policy = project.load(EVERY_KEY).unwrap();
    assert_eq!((policy.engine(), policy.profile()), (Engine::CPython, Profile::Classic));
    assert_eq!(policy.main(), Some(&*project.path("main.py")));
    assert_eq!(policy.python, Some(project.path("venv/python")));
    assert_eq!(policy.worker, Some(project.path("supervisor")));
    assert_eq!(policy.audit, Some(project.path("audit.jsonl")));
    assert_eq!(policy.preload, ["decimal"]);
    assert!(policy.preload_defaults && policy.restricted());
    let ok_path = [
        PathEntry::SitePackages,
        PathEntry::Folder(project.path("plugins")),
        PathEntry::Zip(project.path("library.zip")),
        PathEntry::Url("https://example.org/applets/".parse().unwrap()),
    ];
    assert_eq!(policy.ok_path, ok_path);
    assert_eq!(policy.ok_builtin_modules.listed().unwrap(), ["_struct", "math", "time"]);
    assert_eq!(policy.ok_posix_names.listed().unwrap(), ["getcwd", "listdir", "stat"]);
    let ok_sys_names = ["copyright", "exit", "maxsize", "platform", "ps1", "ps2", "version", "version_info"];
    assert_eq!(policy.ok_sys_names.listed().unwrap(), ok_sys_names);
    assert_eq!(policy.ok_modules.listed().unwrap(), ["json", "math"]);
    assert_eq!(policy.ok_file_types, FileTypes { source: true, compiled: true, extension: false });
    assert_eq!(Vec::from_iter(&policy.nok_builtin_names), ["__import__", "eval", "open", "reload"]);
    let out = project.path("out");
    assert_eq!(policy.grants, [Grant::read(project.path("data")).at("/data"), Grant::write(&out).at(&out)]);
    assert_eq!(Vec::from_iter(policy.env), [("TZ".into(), "Europe/Oslo".into())]);
    let limits = Limits {
        cpu: Duration::from_millis(1500),
        wall: Duration::from_secs(90),
        memory: 1 << 30,
        output: 2_000_000,
        disk: 4096,
        threads: 8,
        processes: 2,
        open_files: 64,
        subcells: 0,
        host_calls: 1000,
        network: 64 << 20,
        connections: 16,
    };
    assert_eq!(policy.limits, limits);
}

#[test]
fn an_empty_config_is_the_default_policy() {
    let policy = Policy::from_toml("").unwrap();
    assert_eq!(effect(&policy), effect(&Policy::default()));
    assert_eq!(policy.ok_path, [PathEntry::SitePackages]);
    assert!(policy.ok_builtin_modules.is_all() && policy.grants.is_empty() && !policy.ok_file_types.compiled);
}

#[test]
fn a_config_reads_alike_however_it_was_saved() {
    let project = Project::new();
    let clean = effect(&project.load(EVERY_KEY).unwrap());
    for end in ["\r\n", "\r"] {
        let text = format!("\u{feff}{}", EVERY_KEY.replace('\n', end));
        assert_eq!(effect(&project.load(&text).unwrap()), clean);
        let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(effect(&project.load(&wide).unwrap()), clean);
        assert_eq!(effect(&project.load(&wide[2..]).unwrap()), clean);
    }
    assert!(Policy::from_toml("\u{feff}[language]\r\nrestricted = true").unwrap().restricted());
}

#[test]
fn a_fault_is_given_with_file_line_and_cause() {
    let project = Project::new();
    for (config, message) in [
        ("\nok_paht = []", "2: ok_paht: unknown key; the nearest known key is ok_path"),
        ("ok_os_names = []", "1: ok_os_names: unknown key; the nearest known key is ok_"),
        ("[limit]\ncpu = 1", "1: limit: unknown key; the nearest known key is limits"),
        ("[limits]\r\n\r\nmem = 1", "3: limits.mem: unknown key; the nearest known key is memory"),
        ("cpu = 1", "1: cpu: unknown key; cpu belongs under [limits]"),
        ("[limits]\nmain = 'x'", "2: limits.main: unknown key; main belongs at the top"),
        (
            "[[files]]\npath = 'data'\nwritable = true",
            "3: files.writable: unknown key; the nearest known key is write",
        ),
        ("z = 1\na = 1", "1: z: unknown key"),
        ("engine = 'pypy'", r#"1: engine: expected "rustpython" or "cpython", found "pypy""#),
        ("\nengine = cpython", "2: not valid TOML: "),
        ("main = 'a'\nmain = 'b'", "2: not valid TOML: duplicate key"),
        ("ok_path = 'plugins'", r#"1: ok_path: expected a list of strings, found "plugins""#),
        ("ok_path = [\n'plugins',\n'gone',\n]", r#"3: ok_path: "ROOT/gone" does not exist"#),
        ("ok_path = ['']", "1: ok_path: the path is empty"),
        ("ok_path = ['main.py']", r#"1: ok_path: "ROOT/main.py" is neither a folder nor a zip file"#),
        ("ok_path = ['ftp://example.org/']", "1: ok_path: a URL must use http or https"),
        ("ok_path = ['http://example.org/?a']", "1: ok_path: a URL must name a folder"),
        ("ok_path = ['http://a:b@example.org/']", "1: ok_path: a URL cannot hold a user name or password"),
        ("ok_sys_names = ['sys.exit']", "1: ok_sys_names: expected a plain Python name"),
        ("preload = ['a, b']", "1: preload: expected a module's name"),
        ("preload = [1]", "1: preload: expected a string, found 1"),
        ("ok_file_types = ['pyc']", r#"1: ok_file_types: expected "source", "compiled" or "extension""#),
        ("main = 'gone.py'", r#"1: main: "ROOT/gone.py" does not exist"#),
        ("main = 'data'", r#"1: main: "ROOT/data" is not a file"#),
        ("main = \"a\\u0000\\n\"", r#"1: main: cannot use "ROOT/a\0\n""#),
        ("worker = 'gone'", r#"1: worker: "ROOT/gone" does not exist"#),
        ("engine = 'cpython'\npython = 'gone/python'", r#"2: python: "ROOT/gone/python" does not exist"#),
        ("[audit]\npath = 'gone/log'", r#"2: audit.path: "ROOT/gone" does not exist"#),
        ("[files]\npath = 'data'", "1: files: expected a list of tables, written [[files]], found a table"),
        ("\n[[files]]\nat = '/a'", "2: files: a grant needs a path"),
        ("[[files]]\npath = 'gone'", r#"2: files.path: "ROOT/gone" does not exist"#),
        ("[[files]]\npath = 'data'\nat = 'data'", "3: files.at: expected an absolute path"),
        ("[[files]]\npath = 'data'\nwrite = 'no'", r#"3: files.write: expected true or false, found "no""#),
        ("[[files]]\npath = 'data'\n[[files]]\npath = './data/'", "4: files.path: there are two grants at"),
        ("[env]\n'A=B' = 'x'", "2: env.A=B: a variable's name cannot"),
        ("[env]\n\"A\\u0000\" = 'x'", r"2: env.A\0: a variable's name cannot"),
        ("[env]\nA = \"\\u0000\"", "2: env.A: a variable's value cannot hold NUL"),
        ("[env]\nA = 1", "2: env.A: expected a string, found 1"),
        ("[limits]\ncpu = '10 parsecs'", "2: limits.cpu: expected a number of seconds or a duration"),
        ("[limits]\ncpu = nan", "2: limits.cpu: expected a number of seconds or a duration"),
        ("[limits]\nwall = 00:01:00", "2: limits.wall: expected a number of seconds or a duration"),
        ("[limits]\nwall = inf", "2: limits.wall: must be between 1ms and 365d"),
        ("[limits]\nmemory = 512", "2: limits.memory: must be between 1MiB and 16TiB"),
        ("limits = 3", "1: limits: expected a table, found 3"),
    ] {
        let error =
            project.load(config).unwrap_err().to_string().replace(project.root.to_str().unwrap(), "ROOT");
        assert!(error.starts_with(&format!("ROOT/rexec.toml:{message}")), "{config}\n{error}");
    }
}

#[test]
fn a_file_that_is_no_config_is_refused() {
    let project = Project::new();
    let refusal = |path: &Path| Policy::from_file(path).unwrap_err().to_string();
    assert!(refusal(&project.path("gone.toml")).contains("gone.toml: cannot read the config: No such file"));
    assert!(refusal(&project.path("data")).contains("data: cannot read the config: Is a directory"));
    assert!(refusal(&project.save(b"\n# caf\xe9")).contains("rexec.toml:2: line 2 is not valid UTF-8"));
    assert!(refusal(&project.save(format!("a = {}", "[".repeat(100_000)))).contains("not valid TOML"));
    assert!(refusal(&project.save(format!("a{} = 1", ".a".repeat(100_000)))).contains("not valid TOML"));

    project.load("#".repeat(1 << 20)).unwrap();
    std::fs::File::create(project.path("huge")).unwrap().set_len(1 << 36).unwrap();
    assert!(refusal(&project.path("huge")).ends_with("a config may be at most 1MiB"));
    assert!(Policy::from_toml(&"#".repeat((1 << 20) + 1)).is_err());
}

#[test]
fn a_damaged_config_loads_or_names_its_line() {
    let project = Project::new();
    for cut in 0..EVERY_KEY.len() {
        if let Err(error) = project.load([&EVERY_KEY[..cut], &EVERY_KEY[cut + 1..]].concat()) {
            let error = error.to_string();
            let line = error.split_once("rexec.toml:").unwrap().1.split_once(':').unwrap().0;
            assert!(line.parse::<usize>().is_ok(), "{error}");
        }
    }
}

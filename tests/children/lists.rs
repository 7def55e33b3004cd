use std::os::unix::fs::PermissionsExt;
use std::sync::{Arc, Mutex};

use padded_cell::{Engine, Hooks, OpenRequest, Opened, ProgramRequest, Refusal};

use crate::common::*;
use crate::*;

on_both_engines!(a_subcell_has_no_more_programs_than_its_parent);

#[test]
fn a_bad_entry_is_an_error_with_its_line() {
    let host = folder(&[("plain", ""), ("out/tool", "")]);
    std::fs::set_permissions(host.path().join("out/tool"), PermissionsExt::from_mode(0o755)).unwrap();
    std::os::unix::fs::symlink("/bin/sh", host.path().join("out/link")).unwrap();
    for (entry, rest, cause) in [
        ("no-such-program", "", "is not on PATH"),
        ("./missing", "", "does not exist"),
        ("./plain", "", "is not an executable file"),
        ("", "", "the path is empty"),
        ("/", "", "holds the cells' own folders"),
        ("python", "engine = 'rustpython'", "set engine = \"cpython\""),
        ("out/tool", "files = [{ path = 'out', write = true }]", "through the writable grant"),
        ("out/link", "files = [{ path = 'out', write = true }]", "through the writable grant"),
        ("./", "files = [{ path = 'out', write = true }]", "through the writable grant"),
    ] {
        write(&host.path().join("rexec.toml"), format!("ok_programs = [\n'sh',\n'{entry}']\n{rest}"));
        let error = builder(Engine::CPython)
            .file(host.path().join("rexec.toml"))
            .unwrap()
            .build()
            .unwrap_err()
            .to_string();
        assert!(error.contains("rexec.toml:3: ok_programs: ") && error.contains(cause), "{error}");
    }
}

#[test]
fn the_description_and_the_shell_follow_the_list() {
    let listed = policy(Engine::CPython, "ok_programs = ['python3', '/bin/sh', '/usr/sbin']");
    assert!(listed.describe().contains("It can start only these programs: python, sh, those in /usr/sbin."));
    assert!(policy(Engine::CPython, "").describe().contains("cannot start other programs"));
    let shells = ["['cat']", "['/bin/sh']", "['sh', 'bash']", "['/bin']"]
        .map(|list| policy(Engine::CPython, &format!("ok_programs = {list}")).shell().map(String::from));
    assert_eq!(shells.each_ref().map(Option::as_deref), [None, Some("sh"), Some("bash"), Some("bash")]);
}

struct Picky(Arc<Mutex<Vec<String>>>);

impl Hooks for Picky {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        if request.path().ends_with("motto") {
            Ok(Opened::bytes("from the hook\n"))
        } else {
            request.by_policy()
        }
    }

    fn r_program(&self, request: &ProgramRequest<'_>) -> Result<(), Refusal> {
        self.0.lock().unwrap().push(request.args().join(" ".as_ref()).into_string().unwrap());
        if request.path().ends_with("sleep") { Err(Refusal::new("no naps")) } else { Ok(()) }
    }
}

#[test]
fn hooks_and_the_audit_log_see_every_program() {
    let (host, asked) = (folder(&[]), Arc::default());
    let log = host.path().join("audit.jsonl");
    let mut cell = patient(Engine::CPython, &format!("{TOOLS}audit.path = {log:?}"));
    cell.set_hooks(Picky(Arc::clone(&asked))).unwrap();
    let outcome = sh(&mut cell, "env -i /bin/cat motto; sleep 1");
    assert_eq!((text(&outcome.stdout), outcome.exit_code), ("from the hook\n", 126));
    assert_eq!(asked.lock().unwrap()[1..4], ["env -i /bin/cat motto", "/bin/cat motto", "sleep 1"]);
    assert!(cell.run_command(["sleep", "1"]).unwrap().error.unwrap().message.contains("(no naps)"));
    let log = std::fs::read_to_string(log).unwrap();
    for entry in [r#"bin/cat motto","allowed":true"#, r#"bin/sleep 1","allowed":false,"why":"no naps""#] {
        assert!(
            log.lines().any(|line| line.contains(r#""request":"program""#) && line.contains(entry)),
            "{entry}"
        );
    }
}

fn a_subcell_has_no_more_programs_than_its_parent(engine: Engine) {
    let code = r#"
import rexec
def status(line, **settings):
    with rexec.RExec(profile="standard", **settings) as subcell:
        return subcell.r_eval(f"__import__('os').system({line!r})") >> 8
assert status("cat /dev/null") == 0
assert status("cat /dev/null", ok_programs=["sh", "cat"]) == 0
assert status("cat /dev/null", ok_programs=["sh"]) == 127
assert status("test -r /usr/bin/cat || test -r /bin/cat", ok_programs=["sh"]) == 1
assert status("true", ok_programs=[]) == 127
try:
    status("true", ok_programs=["wc"])
except ValueError as error:
    assert 'the parent cell is not allowed "wc"' in str(error), error
else:
    raise AssertionError("it was given a program that its parent lacks")
"#;
    passes(&mut patient(engine, TOOLS), code);
}

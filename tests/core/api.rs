use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

use padded_cell::{Engine, Error, Program, Status, Stream, Template, Value};
use serde::{Deserialize, Serialize};

use crate::common::*;

on_both_engines!(
    state_lasts_across_calls,
    errors_carry_type_message_and_traceback,
    system_exit_leaves_the_cell_alive,
    a_crash_costs_one_cell,
    an_earlier_exit_is_not_a_runs_success,
    values_cross_by_copy,
    serde_types_cross,
    code_is_compiled_once,
    add_module_makes_an_importable_module,
    output_is_kept_or_passed_on,
    run_gives_the_last_value,
    input_is_given_per_run,
    exit_waits_for_threads_and_hooks,
    r_execfile_reads_the_hosts_file,
    r_open_opens_as_the_cell_would,
    a_stopper_interrupts_or_kills,
    cells_of_one_template_share_nothing,
);

fn state_lasts_across_calls(engine: Engine) {
    let mut cell = cell(engine, "");
    cell.r_exec("x = 20\ndef double(n): return 2 * n").unwrap();
    assert_eq!(cell.r_eval("  double(x) + 2").unwrap(), Value::Int(42));
    assert_eq!(cell.r_eval("__name__").unwrap(), "__main__".into());
}

fn errors_carry_type_message_and_traceback(engine: Engine) {
    let mut cell = cell(engine, "");
    cell.r_exec("class Odd(KeyError): pass\ndef fail():\n    raise Odd('no')").unwrap();
    let error = raised(cell.r_exec("fail()"));
    assert_eq!((error.type_name.as_str(), error.message.as_str()), ("Odd", "'no'"));
    assert!(error.is_a("LookupError") && !error.is_a("ValueError"));
    assert!(error.traceback.contains("line 3, in fail\n    raise Odd('no')\n"), "{}", error.traceback);
    for code in ["import nowhere", "open('/nowhere')", "1 +"] {
        let traceback = raised(cell.r_exec(code)).traceback;
        assert_eq!(traceback.matches("  File \"").count(), 1, "{traceback}");
        assert!(traceback.contains(code), "{traceback}");
    }
}

fn system_exit_leaves_the_cell_alive(engine: Engine) {
    let mut cell = cell(engine, "");
    assert_eq!(raised(cell.r_exec("raise SystemExit(3)")).exit_code, Some(3));
    let outcome = cell.run("import sys; sys.exit('why')").unwrap();
    assert_eq!((outcome.status, outcome.exit_code), (Status::Error, 1));
    assert_eq!(cell.run("sys.exit(0)").unwrap().status, Status::Ok);
    assert_eq!(cell.r_eval("1").unwrap(), Value::Int(1));
}

fn a_crash_costs_one_cell(engine: Engine) {
    let template = Template::new(policy(engine, "")).unwrap();
    let (mut crashing, mut sibling) = (template.cell().unwrap(), template.cell().unwrap());
    let outcome = crashing.run("import os; print('before'); os.abort()").unwrap();
    assert_eq!(
        (outcome.status, outcome.exit_code, text(&outcome.stdout)),
        (Status::Crashed, 134, "before\n")
    );
    assert!(matches!(crashing.r_eval("1"), Err(Error::Closed)));
    assert_eq!(sibling.r_eval("1").unwrap(), Value::Int(1));
    assert!(matches!(sibling.r_exec("import os; os._exit(7)"), Err(Error::Exited(7))));
}

fn an_earlier_exit_is_not_a_runs_success(engine: Engine) {
    let mut cell = cell(engine, "");
    passes(&mut cell, "import os, signal; signal.signal(signal.SIGINT, lambda *_: os._exit(0))");
    eventually("the cell exits", || {
        cell.stopper().interrupt();
        !cell.is_alive()
    });
    assert!(matches!(cell.run("1"), Err(Error::Exited(0))));
}

fn values_cross_by_copy(engine: Engine) {
    let mut cell = cell(engine, "");
    let source = r"[None, True, -2**200, 1.5, 2j, 'é\ud800', b'\0', (1,), {'a': {1}}, frozenset('x'),
                   list(range(50000)), b'x' * 3_000_000]";
    let value = cell.r_eval(source).unwrap();
    cell.expose("back", value).unwrap();
    assert_eq!(cell.r_eval(format!("repr(back) == repr({source})")).unwrap(), Value::Bool(true));
    assert_eq!(cell.r_eval("len").unwrap().as_handle().unwrap().repr(), "<built-in function len>");
    assert!(raised(cell.r_eval("(lambda x: x.append(x) or x)([])")).is_a("ValueError"));
}

fn serde_types_cross(engine: Engine) {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Order {
        items: BTreeMap<String, u32>,
        note: Option<String>,
    }
    let mut cell = cell(engine, "");
    let order = Order { items: [("tea".into(), 2)].into(), note: None };
    cell.expose("order", Value::from_serde(&order).unwrap()).unwrap();
    let changed: Order = cell.r_eval("{**order, 'note': 'hot'}").unwrap().into_serde().unwrap();
    assert_eq!(changed, Order { note: Some("hot".into()), ..order });
}

fn code_is_compiled_once(engine: Engine) {
    let (mut cell, mut other) = (cell(engine, ""), cell(engine, ""));
    let (step, square) = (cell.compile("n += 1").unwrap(), cell.compile("n * n").unwrap());
    cell.expose("n", 0).unwrap();
    (0..3).for_each(|_| cell.r_exec(&step).unwrap());
    assert_eq!(cell.r_eval(&square).unwrap(), Value::Int(9));
    assert!(matches!(other.r_eval(&square), Err(Error::Value(_))));
    assert!(raised(cell.compile("def")).is_a("SyntaxError"));
}

fn add_module_makes_an_importable_module(engine: Engine) {
    let mut cell = cell(engine, "language.ok_modules = []");
    let module = cell.add_module("settings").unwrap();
    cell.set_attr(&module, "depth", 3).unwrap();
    passes(&mut cell, "import settings; assert settings.depth == 3");
    let main = cell.add_module("__main__").unwrap();
    assert_eq!(cell.get_attr(&main, "settings").unwrap().type_name(), "module");
}

fn output_is_kept_or_passed_on(engine: Engine) {
    let mut cell = cell(engine, "");
    cell.r_exec("import sys; print('out', end=''); print('err', file=sys.stderr)").unwrap();
    assert_eq!(text(&cell.run("print('own')").unwrap().stdout), "own\n");
    let output = cell.take_output();
    assert_eq!((text(&output.stdout), text(&output.stderr)), ("out", "err\n"));
    let seen = Arc::new(Mutex::new(Vec::new()));
    let receiver = seen.clone();
    cell.on_output(move |stream, bytes| {
        receiver.lock().unwrap().extend(bytes.iter().map(|byte| (stream, *byte)))
    });
    cell.r_exec("sys.stderr.write('x')").unwrap();
    assert_eq!(*seen.lock().unwrap(), [(Stream::Stderr, b'x')]);
    assert_eq!(cell.take_output(), Default::default());
}

fn run_gives_the_last_value(engine: Engine) {
    let mut cell = cell(engine, "");
    let cases = [
        ("x = 1", "null"),
        ("x + 1", "2"),
        ("y = 'é'; y * 2;  # so", "\"éé\""),
        ("if x:\n    x\n", "null"),
        ("z = 2\r\n(z +\r\n 1)\r\n", "3"),
        ("*[1], 2", "[1,2]"),
        ("z = 5; \\\n  z", "5"),
        ("'''a\nb'''", "\"a\\nb\""),
        ("", "null"),
        ("c = []; c.append(c); c", "\"[[...]]\""),
    ];
    for (code, value) in cases {
        let outcome = cell.run(code).unwrap();
        assert_eq!(
            (outcome.error, serde_json::to_string(&outcome.value).unwrap().as_str()),
            (None, value),
            "{code}"
        );
    }
    let error = cell.run("x = 0\n\n1 / x").unwrap().error.unwrap();
    assert!(error.traceback.contains("line 3, in <module>\n    1 / x\n"), "{}", error.traceback);
}

fn input_is_given_per_run(engine: Engine) {
    let mut cell = cell(engine, "");
    assert!(raised(cell.r_eval("input()")).is_a("EOFError"));
    assert_eq!(cell.run(Program::code("input()").stdin("one\nunread\n")).unwrap().value, "one".into());
    assert_eq!(
        cell.run(Program::code("open(0, closefd=False).read()").stdin("two")).unwrap().value,
        "two".into()
    );
}

fn exit_waits_for_threads_and_hooks(engine: Engine) {
    let code = "import atexit, threading, time
atexit.register(print, 'hook')
threading.Thread(target=lambda: (time.sleep(0.1), print('thread'))).start()
file = open('left-open', 'w')
file.write('kept')";
    let outcome = run(engine, "", code);
    assert_eq!((text(&outcome.stdout), text(&outcome.stderr)), ("thread\nhook\n", ""));
    assert_eq!(outcome.files[0].content, b"kept");
}

fn r_execfile_reads_the_hosts_file(engine: Engine) {
    let (host, mut cell) = (folder(&[("script.py", "\u{feff}x = 'é'\r\n")]), cell(engine, ""));
    cell.r_execfile(host.path().join("script.py")).unwrap();
    assert_eq!(cell.r_eval("x").unwrap(), "é".into());
    assert!(raised(cell.r_eval("open(__file__)")).is_a("FileNotFoundError"));
    assert!(cell.r_execfile(host.path().join("gone.py")).unwrap_err().to_string().contains("gone.py"));
}

fn r_open_opens_as_the_cell_would(engine: Engine) {
    let (mut cell, mut read) = (cell(engine, ""), String::new());
    cell.r_open("note", "w").unwrap().write_all(b"one").unwrap();
    cell.r_exec("with open('/tmp/note', 'a') as file: file.write(' two')").unwrap();
    cell.r_open("/tmp/note", "r").unwrap().read_to_string(&mut read).unwrap();
    assert_eq!(read, "one two");
    assert!(cell.r_open("/etc/passwd", "r").unwrap_err().to_string().contains("[[files]]"));
    assert!(cell.r_open("note", "rw").is_err());
}

fn a_stopper_interrupts_or_kills(engine: Engine) {
    let mut cell = cell(engine, "");
    let stopper = cell.stopper();
    cell.on_output(move |_, bytes| if bytes == b"i" { stopper.interrupt() } else { stopper.kill() });
    cell.r_exec("import os, time").unwrap();
    assert!(raised(cell.r_exec("os.write(1, b'i')\nwhile True: time.sleep(0.01)")).is_a("KeyboardInterrupt"));
    assert!(matches!(cell.r_exec("os.write(1, b'k')\nwhile True: pass"), Err(Error::Stopped)));
    assert!(!cell.is_alive());
}

fn cells_of_one_template_share_nothing(engine: Engine) {
    let template = Template::new(policy(engine, "preload = ['...', 'random']")).unwrap();
    let (mut one, mut two) = (template.cell().unwrap(), template.cell().unwrap());
    passes(&mut one, "import random; random.mark = x = 1; open('file', 'w').close()");
    passes(
        &mut two,
        "import os, random; assert not (hasattr(random, 'mark') or 'x' in dir() or os.path.exists('file'))",
    );
    assert_ne!(one.r_eval("random.random()").unwrap(), two.r_eval("random.random()").unwrap());
}

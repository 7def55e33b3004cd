//! Top-level `await`, displays, sources and threads.

use padded_cell::{Engine, Limit, Outcome, Program, Status};
use serde_json::json;

use crate::common::{cell, on_both_engines, passes, text};
use crate::{PATIENT, notebook, ok};

on_both_engines!(
    code_can_await,
    an_interrupted_await_does_not_go_on,
    objects_are_displayed_in_each_form,
    displays_count_as_output,
    classes_have_their_source,
    a_run_waits_for_its_threads,
    a_restricted_notebook_displays,
);

fn displays(outcome: &Outcome) -> serde_json::Value {
    json!(outcome)["displays"].take()
}

fn code_can_await(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    for (code, value) in [
        (
            "import asyncio, decimal\nfrom math import *\nqueue = asyncio.Queue(); await asyncio.sleep(0, 1)",
            "1",
        ),
        ("task = asyncio.create_task(queue.get())\nawait asyncio.sleep(0)", "None"),
        ("await queue.put(floor(pi))\nawait task", "3"),
        (
            "async def numbers():\n  for n in range(3): yield n\nn = 'mine'\n[n async for n in numbers()], n",
            "([0, 1, 2], 'mine')",
        ),
        (
            "total: int = 0\nasync for n in numbers():\n  step: int = n\n  total += step\ntotal, step",
            "(3, 2)",
        ),
        (
            "async with asyncio.Lock():\n  def f(): return total\n  class Å: pass\nf(), f.__qualname__, Å.__qualname__",
            "(3, 'f', 'Å')",
        ),
        (
            "[n * await asyncio.sleep(0, 2) for n in range(3)], n, (w := await task), w",
            "([0, 2, 4], 2, 3, 3)",
        ),
        (
            "try:\n  await asyncio.wait_for(queue.get(), 0.01)\nexcept asyncio.TimeoutError as e:\n  r = 'late'\nfinally:\n  del total\nr, 'total' in globals()",
            "('late', False)",
        ),
        ("await asyncio.sleep(0); decimal.setcontext(decimal.Context(prec=3))", "None"),
        ("str(decimal.Decimal(1) / 3), asyncio.run(asyncio.sleep(0, 'own loop'))", "('0.333', 'own loop')"),
        ("type(coroutine := asyncio.sleep(0, 4)).__name__", "'coroutine'"),
        ("await coroutine", "4"),
    ] {
        assert_eq!(ok(notebook(&mut cell, code)).value.to_string(), value, "{code}");
    }
    let error = notebook(&mut cell, "x = 1\nawait asyncio.sleep(0) or 1 / 0\nx = 2").error.unwrap();
    assert!(
        error.traceback.contains("line 2, in <module>") && !error.traceback.contains("events"),
        "{}",
        error.traceback
    );
    assert_eq!(notebook(&mut cell, "await asyncio.sleep(0); raise SystemExit(x + 2)").exit_code, 3);
    for wrong in ["def f(): await task", "await task; return 1", "yield await task"] {
        assert!(notebook(&mut cell, wrong).error.unwrap().is_a("SyntaxError"), "{wrong}");
    }
    assert!(cell.run("await task").unwrap().error.unwrap().is_a("SyntaxError"));
    let mut copy = cell.fork().unwrap();
    for cell in [&mut copy, &mut cell] {
        assert_eq!(ok(notebook(cell, "await asyncio.to_thread(len, 'abc')")).value.as_i64(), Some(3));
    }
}

fn an_interrupted_await_does_not_go_on(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let code = "import asyncio, os
event = asyncio.Event()
asyncio.get_running_loop().call_later(0.01, os.kill, os.getpid(), 2)
await event.wait()
print('went on')";
    assert!(notebook(&mut cell, code).error.unwrap().is_a("KeyboardInterrupt"));
    assert_eq!(text(&ok(notebook(&mut cell, "event.set(); await asyncio.sleep(0.05)")).stdout), "");
}

fn objects_are_displayed_in_each_form(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let code = "class Rich:
    def __repr__(self): return 'rich'
    def _repr_html_(self): return '<b>rich</b>'
    def _repr_png_(self): return b'\\x89PNG', {'width': 1}
    def _repr_latex_(self): return None
    def _repr_mimebundle_(self, include, exclude): return {'application/x+json': {'a': (1, None)}}
class Anything:
    def __getattr__(self, name): return lambda **_: 'no'
    def __repr__(self): return 'anything'
print('a'); display(Rich(), Anything()); display({'image/gif': 'R0lG'}, raw=True); print('b')
'last'";
    let outcome = ok(notebook(&mut cell, code));
    let rich = json!({"text/plain": "rich", "application/x+json": {"a": [1, null]}, "text/html": "<b>rich</b>", "image/png": "iVBORw=="});
    assert_eq!(
        displays(&outcome),
        json!([rich, {"text/plain": "anything"}, {"image/gif": "R0lG"}, {"text/plain": "'last'"}])
    );
    assert_eq!(outcome.displays[0].get("image/png").unwrap().as_bytes(), Some(&b"\x89PNG"[..]));
    assert_eq!(Vec::from_iter(outcome.displays.iter().map(|display| display.stdout_offset())), [2, 2, 2, 4]);
    assert_eq!((outcome.value.as_str(), text(&outcome.stderr)), (Some("last"), ""));
    assert_eq!(displays(&ok(notebook(&mut cell, "_ * 2"))), json!([{"text/plain": "'lastlast'"}]));
    let long = ok(notebook(&mut cell, "'x' * 9_000_000"));
    assert_eq!(long.displays[0].get("text/plain").unwrap().as_str().unwrap().len(), 100_007);
    for quiet in ["1;", "None", "x = 1"] {
        assert_eq!(displays(&ok(notebook(&mut cell, quiet))), json!([]));
    }
    let broken = ok(notebook(&mut cell, "Rich._repr_html_ = lambda self: 1 / 0\nRich()"));
    assert!(
        text(&broken.stderr).starts_with("Rich._repr_html_ raised ZeroDivisionError")
            && broken.displays.len() == 1
    );
    assert!(
        notebook(&mut cell, "display({'<script>': 'x'}, raw=True)").error.unwrap().message.contains("MIME")
    );
    let plain = ok(cell.run("display(Rich()); 1").unwrap());
    assert_eq!((text(&plain.stdout), plain.displays.len()), ("rich\n", 0));
}

fn displays_count_as_output(engine: Engine) {
    let mut cell = cell(engine, &format!("{PATIENT}output = 10000"));
    let outcome = notebook(&mut cell, "print('p' * 4000)\nfor _ in range(9): display('d' * 2500)");
    assert_eq!((outcome.limit, outcome.displays.len(), outcome.recovered), (Some(Limit::Output), 2, true));
    let empty = notebook(&mut cell, "for _ in range(9999): display({}, raw=True)");
    assert!(empty.limit == Some(Limit::Output) && empty.displays.len() < 200);
    ok(notebook(&mut cell, "'d' * 9000"));
}

fn classes_have_their_source(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let (first, second) = ("@dataclass\nclass Point:\n    x: int\n", "class Point:\n    def f(self): pass\n");
    ok(notebook(
        &mut cell,
        &format!("import inspect\nfrom dataclasses import dataclass\n{first}Old = Point"),
    ));
    let source = ok(notebook(&mut cell, &format!("{second}inspect.getsource(Point)"))).value;
    assert_eq!(source.as_str(), Some(second));
    ok(notebook(&mut cell, "class Other: pass\nMade = type('Made', (), {})"));
    assert_eq!(cell.r_eval("inspect.getsource(Point)").unwrap().as_str(), Some(second));
    assert_eq!(cell.r_eval("inspect.getsource(Old)").unwrap().as_str(), Some(first));
    assert_eq!(notebook(&mut cell, "inspect.getsource(Made)").status, Status::Error);
}

fn a_run_waits_for_its_threads(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(
        &mut cell,
        "import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event, Thread
def late(): time.sleep(0.2); print('late')
Thread(target=Event().wait).start()",
    );
    for code in [
        "Thread(target=late).start()",
        "Thread(target=late).start(); 1 / 0",
        "Thread(target=lambda: time.sleep(0.1) or Thread(target=late).start()).start()",
        "pool = ThreadPoolExecutor(); future = pool.submit(late)",
        "Thread(target=Event().wait, daemon=True).start(); late()",
    ] {
        let outcome = cell.run(Program::code(code).notebook(true)).unwrap();
        assert_eq!((text(&outcome.stdout), outcome.limit), ("late\n", None), "{code}");
    }
}

fn a_restricted_notebook_displays(engine: Engine) {
    for settings in ["profile = 'classic'", "[language]\nrestricted = true"] {
        let mut cell = cell(engine, settings);
        let outcome = ok(notebook(&mut cell, "x = 2\ndisplay(x)\nx + 1"));
        assert_eq!(displays(&outcome), json!([{"text/plain": "2"}, {"text/plain": "3"}]), "{settings}");
        assert!(notebook(&mut cell, "x = 5\nprint('x' * 9_000_000)").recovered);
        assert_eq!(cell.r_eval("x").unwrap().as_i64(), Some(2));
    }
}

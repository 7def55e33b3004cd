//! Bastions: host objects that a cell can call but never hold.

#[path = "../common/mod.rs"]
mod common;
mod handles;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use common::{on_both_engines, passes, raised};
use padded_cell::{
    Bastion, Call, Cell, Engine, Error, Exception, Hooks, Limit, Methods, OpenRequest, Opened, Refusal, Value,
};

on_both_engines!(
    values_closures_and_bastions_are_exposed,
    the_filter_runs_in_the_supervisor,
    arguments_are_typed,
    host_errors_become_exceptions,
    a_method_returns_a_bastion_that_is_dropped_with_its_stand_in,
    the_host_calls_back,
    threads_call_bastions,
    threads_never_share_a_handle,
    a_signal_handler_cannot_take_another_calls_answer,
    a_signal_handler_may_raise_at_any_point_of_a_call,
    a_bastion_is_revoked_everywhere,
    a_bastion_is_a_module,
    a_panic_fails_one_call,
    host_calls_is_a_limit_of_each_call,
    the_hosts_time_is_not_wall_time,
    a_hook_gives_an_object_for_a_file,
);

fn counter() -> Bastion {
    let total = Arc::new(AtomicI64::new(0));
    let cleared = total.clone();
    let methods = Methods::new().with("_clear", move |_| Ok(cleared.swap(0, Ordering::Relaxed)));
    let add = move |call: &mut Call<'_>| {
        call.accept_only(&["amount"])?;
        let amount = call.arg::<Option<i64>>(0, "amount")?.unwrap_or(1);
        Ok(total.fetch_add(amount, Ordering::Relaxed) + amount)
    };
    Bastion::new("counter", methods.with("add", add))
}

/// `apply(function, *args)`.
fn apply() -> Bastion {
    Bastion::function("apply", |call| {
        let function = call.value(0, "function")?;
        let function = function.as_handle().ok_or_else(|| Exception::new("TypeError", "not callable"))?;
        Ok(call.cell.call(function, call.args.drain(1..))?)
    })
}

fn cell(engine: Engine, toml: &str) -> Cell {
    let mut cell = common::cell(engine, toml);
    cell.expose("counter", counter()).unwrap();
    cell.expose("apply", apply()).unwrap();
    cell
}

#[track_caller]
fn fails(cell: &mut Cell, code: &str, class: &str, message: &str) {
    let error = raised(cell.r_exec(code));
    assert!(error.is_a(class) && error.message.contains(message), "{code}: {error}");
}

fn values_closures_and_bastions_are_exposed(engine: Engine) {
    let mut cell = cell(engine, "");
    cell.expose("prices", vec![3, 5]).unwrap();
    cell.expose("double", |call: &mut Call<'_>| Ok(call.arg::<i64>(0, "n")? * 2)).unwrap();
    passes(&mut cell, "assert list(map(double, prices)) == [6, 10] and counter.add(2) == 2");
    passes(
        &mut cell,
        "assert (repr(counter), repr(double)) == ('<Bastion for counter>', '<Bastion for double>')",
    );
    passes(&mut cell, "import copy; assert copy.deepcopy([counter])[0].add() == 3 and not callable(counter)");
    let Value::Bastion(back) = cell.r_eval("counter").unwrap() else { panic!("it comes back as itself") };
    assert_eq!(back.name(), "counter");
}

fn the_filter_runs_in_the_supervisor(engine: Engine) {
    let mut cell = cell(engine, "");
    cell.expose("inverse", counter().filter(|name| name.starts_with('_'))).unwrap();
    for code in ["counter._clear", "counter.total", "inverse.add", "counter.add = 1", "del counter.add"] {
        fails(&mut cell, code, "AttributeError", "<Bastion for counter>");
    }
    passes(&mut cell, "assert inverse._clear() == 0");
    // Past the cell's own runtime.
    passes(&mut cell, "from _padded_cell.talk.bastions import _method, Loan");
    fails(&mut cell, "_method(counter.__loan__, '_clear', False)()", "AttributeError", "_clear");
    fails(&mut cell, "_method(Loan(999, ''), 'add', False)()", "ReferenceError", "no such bastion");
    assert!(cell.take_refused().iter().any(|refused| refused.what == "call counter._clear"));
}

fn arguments_are_typed(engine: Engine) {
    #[derive(serde::Deserialize)]
    struct Item {
        name: String,
        count: u8,
    }
    let mut cell = cell(engine, "");
    let order = |call: &mut Call<'_>| {
        let (items, times): (Vec<Item>, u32) = (call.arg(0, "items")?, call.arg(1, "times")?);
        let totals = items.into_iter().map(|item| (item.name, u32::from(item.count) * times));
        Ok(Value::from_serde(&BTreeMap::from_iter(totals))?)
    };
    cell.expose("order", order).unwrap();
    passes(&mut cell, "tea = [{'name': 'tea', 'count': 2}]");
    passes(
        &mut cell,
        "assert order(tea, 3) == order(tea, times=3) == order(times=3, items=tea) == {'tea': 6}",
    );
    for (code, message) in [
        ("order(tea)", "missing required argument: 'times'"),
        ("order(tea, 'x')", "argument 'times'"),
        ("order([{'name': 'tea', 'count': 256}], 1)", "argument 'items'"),
        ("order(tea, 1, times=1)", "multiple values"),
        ("counter.add(amout=5)", "unexpected keyword argument 'amout'"),
        ("counter.add(1, 2)", "at most 1"),
    ] {
        fails(&mut cell, code, "TypeError", message);
    }
    passes(&mut cell, "assert counter.add(0) == 0");
}

fn host_errors_become_exceptions(engine: Engine) {
    let mut cell = cell(engine, "");
    let fail = |call: &mut Call<'_>| Err::<(), _>(Exception::new(call.arg::<String>(0, "class")?, "no luck"));
    cell.expose("fail", fail).unwrap();
    cell.expose("read", |_: &mut Call<'_>| Ok(std::fs::read("/no/such/file")?)).unwrap();
    for class in ["KeyError", "ValueError", "UnicodeDecodeError", "OutOfStock", "len"] {
        let code = format!("try: fail({class:?})\nexcept Exception as e: seen = type(e).__name__, e.args");
        passes(&mut cell, &format!("{code}\nassert seen == ({class:?}, ('no luck',)), seen"));
    }
    fails(&mut cell, "read()", "FileNotFoundError", "No such file");
}

fn a_method_returns_a_bastion_that_is_dropped_with_its_stand_in(engine: Engine) {
    let (mut cell, alive) = (cell(engine, ""), Arc::new(()));
    let weak = Arc::downgrade(&alive);
    let open = move |_: &mut Call<'_>| {
        let held = weak.upgrade();
        Ok(Bastion::new("row", Methods::new().with("is_held", move |_| Ok(held.is_some()))))
    };
    cell.expose("row", open).unwrap();
    passes(&mut cell, "rows = [row() for _ in range(3)]\nassert row().is_held()");
    assert_eq!(Arc::strong_count(&alive), 4);
    assert!(matches!(cell.r_eval("rows.pop()"), Ok(Value::Bastion(_))));
    passes(&mut cell, "del rows[0]");
    assert_eq!(Arc::strong_count(&alive), 2);
    drop(cell);
    assert_eq!(Arc::strong_count(&alive), 1);
}

fn the_host_calls_back(engine: Engine) {
    let mut cell = cell(engine, "");
    passes(
        &mut cell,
        "def down(n): return apply(down, n - 1) + counter.add() if n else 0\nassert down(4) == 10",
    );
    fails(&mut cell, "down(1000)", "RecursionError", "too deeply");
    passes(&mut cell, "try: apply(lambda: {}['k'])\nexcept KeyError as e: assert e.args == ('k',), e.args");
    passes(&mut cell, "class Odd(LookupError): pass\ndef odd(): raise Odd('very')");
    fails(&mut cell, "apply(odd)", "LookupError", "very");
    assert_eq!(cell.run("print(1); apply(print, 2); print(3)").unwrap().stdout, b"1\n2\n3\n");

    let kept = Arc::new(Mutex::new(Value::None));
    let slot = kept.clone();
    let keep = move |call: &mut Call<'_>| call.value(0, "f").map(|f| *slot.lock().unwrap() = f);
    cell.expose("keep", keep).unwrap();
    passes(&mut cell, "keep(lambda n: n + 1)");
    let later = kept.lock().unwrap().clone();
    assert_eq!(cell.call(later.as_handle().unwrap(), [1.into()]).unwrap(), 2.into());
    assert!(matches!(cell.r_exec("import os; apply(os._exit, 3)"), Err(Error::Exited(3))));
}

fn threads_call_bastions(engine: Engine) {
    let code = "
from concurrent.futures import ThreadPoolExecutor
def spread(function, count):
    with ThreadPoolExecutor(4) as pool: return list(pool.map(function, range(count)))
assert sorted(spread(lambda _: counter.add(), 200)) == list(range(1, 201))
assert spread(lambda n: apply(lambda: apply(str, n)), 40) == list(map(str, range(40)))
# A callback waits for threads that call the host themselves.
assert spread(lambda _: apply(spread, lambda n: apply(abs, -n), 5), 4) == [[0, 1, 2, 3, 4]] * 4
import threading
go = threading.Event()
late = threading.Thread(target=lambda: go.wait() and counter.add(1000))
late.start()
";
    let mut cell = cell(engine, "");
    passes(&mut cell, code);
    passes(&mut cell, "go.set()");
    passes(&mut cell, "late.join(); assert counter.add(0) == 1200");
}

fn a_signal_handler_cannot_take_another_calls_answer(engine: Engine) {
    let mut cell = cell(engine, "");
    let interrupt = |call: &mut Call<'_>| {
        let told = call.arg::<String>(0, "file")?;
        common::eventually("the handler runs", || {
            call.cell.stopper().interrupt();
            call.cell.read_file(&told).is_ok()
        });
        Ok("outer")
    };
    cell.expose("interrupt", interrupt).unwrap();
    let code = "
import signal
counter.add
seen = []
def handler(*_):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    open('told', 'w').close()
    try: seen.append(counter.add())
    except RuntimeError as error: seen.append(str(error))
signal.signal(signal.SIGINT, handler)
assert interrupt('told') == 'outer' and 'signal handler' in seen[0], seen
";
    passes(&mut cell, code);
}

fn a_signal_handler_may_raise_at_any_point_of_a_call(engine: Engine) {
    let mut cell = cell(engine, "[limits]\nhost_calls = 100000000\ncpu = '1m'\nwall = '1m'");
    cell.expose("make", Bastion::function("make", |_| Ok(counter()))).unwrap();
    let code = "
import signal
class Late(Exception): pass
def late(*_): raise Late
assert signal.signal(signal.SIGALRM, late) == signal.SIG_DFL and signal.getsignal(signal.SIGALRM) is late
# CPython 3.14 leaves the jump back of such a loop out of a `try` in the same function.
def talk(step):
    signal.setitimer(signal.ITIMER_REAL, 50e-6 + step * 3e-6)
    for n in range(10**9):
        assert make().add(n) == n
        assert apply(lambda x: x + n, step) == step + n
for step in range(600):
    try:
        talk(step)
    except Exception as error:
        assert type(error).__name__ == 'Late', repr(error)
";
    passes(&mut cell, code);
    // Between calls there is nothing to interrupt, and the next call is not the worse for it.
    passes(
        &mut cell,
        "def late(*_):\n  open('told', 'w').close(); raise Late\nsignal.signal(signal.SIGINT, late)",
    );
    cell.stopper().interrupt();
    common::eventually("the handler runs", || cell.read_file("told").is_ok());
    passes(&mut cell, "assert counter.add() == 1");
}

fn a_bastion_is_revoked_everywhere(engine: Engine) {
    let (mut cell, shared) = (cell(engine, ""), counter());
    cell.expose("shared", shared.clone()).unwrap();
    passes(&mut cell, "add = shared.add; add()");
    let mut copy = cell.fork().unwrap();
    passes(&mut copy, "assert add() == 2");
    shared.revoke();
    for cell in [&mut cell, &mut copy] {
        fails(cell, "add()", "ReferenceError", "revoked");
        passes(cell, "counter.add()");
    }
}

fn a_bastion_is_a_module(engine: Engine) {
    for toml in ["", "profile = 'classic'", "[language]\nrestricted = true\nok_modules = []"] {
        let mut cell = common::cell(engine, toml);
        cell.expose_module("tally", counter()).unwrap();
        passes(&mut cell, "import tally\nfrom tally import add\nassert (tally.add(), add()) == (1, 2)");
        fails(&mut cell, "from tally import absent", "ImportError", "absent");
        cell.r_unload("tally").unwrap();
        fails(&mut cell, "import tally", "ImportError", "tally");
    }
}

fn a_panic_fails_one_call(engine: Engine) {
    let mut cell = cell(engine, "");
    let panic = |call: &mut Call<'_>| -> Result<(), Exception> {
        call.cell.r_eval("counter.add()")?;
        panic!("a detail of the host")
    };
    cell.expose("panic", panic).unwrap();
    cell.expose("filtered", counter().filter(|_| panic!("in the filter"))).unwrap();
    for code in ["panic()", "apply(lambda: panic())", "filtered.add"] {
        let error = raised(cell.r_exec(code));
        assert!(error.is_a("RuntimeError") && !error.message.contains("detail"), "{error}");
    }
    passes(&mut cell, "assert counter.add() == 3");
}

fn host_calls_is_a_limit_of_each_call(engine: Engine) {
    let mut cell = cell(engine, "[limits]\nhost_calls = 10");
    for _ in 0..3 {
        passes(&mut cell, "for _ in range(10): counter.add()");
    }
    let outcome = cell.run("for _ in range(6): apply(lambda: counter.add())").unwrap();
    assert_eq!(outcome.limit, Some(Limit::HostCalls));
}

fn the_hosts_time_is_not_wall_time(engine: Engine) {
    let mut cell = cell(engine, "[limits]\nwall = '2s'");
    let slow = |_: &mut Call<'_>| {
        std::thread::sleep(Duration::from_millis(2200));
        Ok(())
    };
    cell.expose("slow", slow).unwrap();
    passes(&mut cell, "slow()");
    let outcome = cell.run("import time\nfor _ in range(30): apply(time.sleep, 0.5)").unwrap();
    assert_eq!(outcome.limit, Some(Limit::Wall));
}

fn a_hook_gives_an_object_for_a_file(engine: Engine) {
    struct Log(Arc<Mutex<Vec<String>>>);

    impl Hooks for Log {
        fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
            if !request.path().starts_with("/log") {
                return request.by_policy();
            }
            let (written, closed, unread) = (self.0.clone(), self.0.clone(), Mutex::new(vec!["b\n", "a\n"]));
            let methods = Methods::new()
                .with("write", move |call| call.arg(0, "text").map(|text| written.lock().unwrap().push(text)))
                .with("close", move |_| {
                    closed.lock().unwrap().push("closed".into());
                    Ok(())
                })
                .with("readline", move |_| Ok(unread.lock().unwrap().pop().unwrap_or_default()));
            Ok(Opened::object(Bastion::new("log", methods)))
        }
    }
    let (mut cell, log) = (cell(engine, ""), Arc::default());
    cell.set_hooks(Log(Arc::clone(&log))).unwrap();
    passes(
        &mut cell,
        "with open('/log', 'w') as file: file.write('one')\nassert list(open('/log')) == ['a\\n', 'b\\n']",
    );
    assert_eq!(*log.lock().unwrap(), ["one", "closed"]);
    fails(&mut cell, "import os; os.open('/log', os.O_RDONLY)", "OSError", "");
}

fn threads_never_share_a_handle(engine: Engine) {
    let code = "
import threading
from _padded_cell.talk.bastions import references
ids = [[], [], [], []]
threads = [threading.Thread(target=lambda own=own: own.extend(map(references.hold, range(20000)))) for own in ids]
[thread.start() for thread in threads], [thread.join() for thread in threads]
assert len(set().union(*ids)) == 80000
";
    passes(&mut cell(engine, ""), code);
}

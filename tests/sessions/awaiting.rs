//! Calls to the host that a cell awaits.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use padded_cell::{Bastion, Cell, Engine, Exception, Limit, Methods, Reply, Value};

use crate::common::{cell, eventually, on_both_engines, passes, raised};
use crate::{PATIENT, notebook, ok};

on_both_engines!(
    awaited_calls_overlap,
    the_call_site_decides,
    errors_and_cancelling_cross,
    the_host_holds_a_bounded_number,
    only_the_hosts_time_is_free,
    forged_requests_get_nothing,
);

/// `meet(n, count)` answers no call until it has `count` of them in hand. `twice(n)` answers at once.
fn with_tools(engine: Engine, settings: &str) -> Cell {
    let (mut cell, waiting) = (cell(engine, settings), Mutex::new(Vec::<(Reply, i64)>::new()));
    let meet = Bastion::function("meet", move |call| {
        let (mut waiting, n) = (waiting.lock().unwrap(), call.arg(0, "n")?);
        waiting.push((call.later().ok_or_else(|| Exception::new("RuntimeError", "not awaited"))?, n));
        if waiting.len() == call.arg::<usize>(1, "count")? {
            let all = std::mem::take(&mut *waiting);
            std::thread::spawn(move || all.into_iter().rev().for_each(|(reply, n)| reply.send(Ok(n.into()))));
        }
        Ok(())
    });
    cell.expose("meet", meet.awaitable(|_| true)).unwrap();
    let twice = Bastion::function("twice", |call| Ok(call.arg::<i64>(0, "n")? * 2));
    cell.expose("twice", twice.awaitable(|_| true)).unwrap();
    let methods = Methods::new().with("get", |_| Ok(5)).with("plain", |_| Ok(6));
    cell.expose("api", Bastion::new("api", methods).awaitable(|name| name == "get")).unwrap();
    passes(&mut cell, "import asyncio");
    cell
}

fn awaited_calls_overlap(engine: Engine) {
    let mut cell = with_tools(engine, PATIENT);
    for code in [
        "await asyncio.gather(meet(0, 3), meet(1, 3), meet(2, 3))",
        "await asyncio.gather(*(meet(n, count=3) for n in range(3)))",
        "calls = [meet(n, 3) for n in range(3)]\nawait asyncio.gather(*calls)",
        "calls = []\nfor n in range(3):\n  calls.append(meet(n, 3))\n[await t for t in [asyncio.create_task(c) for c in calls]]",
        "calls = {n: meet(n, 3) for n in range(3)}\nawait asyncio.gather(*calls.values())",
        "from asyncio import gather as both\ndef start(n): return meet(n, 3)\nawait both(*[start(n) for n in range(3)])",
        "async def limited(call): return await call\nawait asyncio.gather(*[limited(meet(n, 3)) for n in range(3)])",
        "async def main(): return await asyncio.gather(*[meet(n, 3) for n in range(3)])\nasyncio.run(main())",
        "from concurrent.futures import ThreadPoolExecutor as Pool\nlist(Pool(3).map(lambda n: asyncio.run(meet(n, 3)), range(3)))",
    ] {
        assert_eq!(ok(notebook(&mut cell, code)).value.to_string(), "[0, 1, 2]", "{code}");
    }
    // One call begins it, and a later one takes its result.
    ok(notebook(&mut cell, "early = asyncio.create_task(meet(7, 2)); await asyncio.sleep(0)"));
    assert_eq!(ok(notebook(&mut cell, "await meet(8, 2), await early")).value.to_string(), "(8, 7)");
}

fn the_call_site_decides(engine: Engine) {
    let mut cell = with_tools(engine, PATIENT);
    for code in [
        "twice(2)",
        "await twice(2)",
        "await twice(\n  n=2,\n)",
        "a = twice(1)\nb = await twice(a)\nb",
        "async def f(): return twice(2)\nawait f()",
        "async def f():\n  r = twice(1)\n  assert r == 2\n  r = twice(r)\n  return await r\nawait f()",
        "def helper(): return twice(2)\nasync def f(): return helper() + 0\nawait f()",
        "(lambda: twice(2))()",
        "await (lambda: twice(2))()",
        "async def same(n): return n\nawait same(twice(2))",
        "await asyncio.sleep(0, twice(2))",
        "await asyncio.wait_for(asyncio.sleep(0, 4), twice(30))",
        "class Agent:\n  run = staticmethod(abs)\nAgent.run(twice(2))",
        "async def f(x): return await x\nx = twice(2)\nx",
        "a = await api.get()\na + api.get() - api.plain()",
        "twice(await twice(1))",
        "await twice(twice(1))",
        "await twice(*[2])",
        "'æø' and (await asyncio.gather(twice(2)))[0]",
        "exec('async def f(): return await twice(2)')\nawait f()",
        "async def first(n): return n\nawait first(*map(twice, [2]))",
        "alias = twice\nawait alias(2)",
        "import rexec\nsub = rexec.RExec(); sub.add_module('__main__').f = twice\nsub.r_eval('f(2)')",
    ] {
        assert_eq!(ok(notebook(&mut cell, code)).value.to_string(), "4", "{code}");
    }
    assert_eq!(cell.r_eval("asyncio.run(twice(2))").unwrap().as_i64(), Some(4));
    assert!(notebook(&mut cell, "await api.plain()").error.unwrap().is_a("TypeError"));
}

fn errors_and_cancelling_cross(engine: Engine) {
    let (mut cell, cancelled, held) =
        (with_tools(engine, PATIENT), Arc::new(AtomicUsize::new(0)), Mutex::new(Vec::new()));
    let count = cancelled.clone();
    let tool = Bastion::function("tool", move |call| {
        let (reply, count) = (call.later().unwrap(), count.clone());
        match call.arg::<String>(0, "how")?.as_str() {
            "raise" => reply.send(Err(Exception::new("KeyError", "gone"))),
            "drop" => drop(reply),
            _ => {
                reply.on_cancel(move || _ = count.fetch_add(1, SeqCst));
                held.lock().unwrap().push(reply);
            }
        }
        Ok(())
    });
    cell.expose("tool", tool.awaitable(|_| true)).unwrap();
    for (code, error) in [
        ("await tool('raise')", "KeyError"),
        ("await tool('drop')", "RuntimeError"),
        ("await tool()", "TypeError"),
        ("await twice('x')", "TypeError"),
        ("await asyncio.wait_for(tool('hang'), 0.5)", "TimeoutError"),
    ] {
        assert_eq!(notebook(&mut cell, code).error.unwrap().type_name, error, "{code}");
    }
    assert_eq!(cancelled.load(SeqCst), 1);
    ok(notebook(&mut cell, "task = asyncio.create_task(tool('hang')); await asyncio.sleep(0)"));
    assert!(notebook(&mut cell, "import os; os._exit(0)").recovered);
    assert_eq!(cancelled.load(SeqCst), 2);
    assert!(notebook(&mut cell, "await task").error.unwrap().message.contains("was lost"));
    assert_eq!(ok(notebook(&mut cell, "await twice(1)")).value.as_i64(), Some(2));
}

fn the_host_holds_a_bounded_number(engine: Engine) {
    let (mut cell, held) = (with_tools(engine, PATIENT), Arc::new(Mutex::new(Vec::<Reply>::new())));
    let (replies, is_open) = (held.clone(), Arc::new(AtomicUsize::new(0)));
    let opened = is_open.clone();
    let hold = Bastion::function("hold", move |call| {
        let mut replies = replies.lock().unwrap();
        replies.extend((opened.load(SeqCst) == 0).then(|| call.later()).flatten());
        Ok(1)
    });
    cell.expose("hold", hold.awaitable(|_| true)).unwrap();
    let host = std::thread::spawn(move || {
        eventually("the host is full", || held.lock().unwrap().len() >= 256);
        std::thread::sleep(Duration::from_millis(200));
        let mut held = held.lock().unwrap();
        is_open.store(1, SeqCst);
        held.drain(..).map(|reply| reply.send(Ok(1.into()))).count()
    });
    assert_eq!(
        ok(notebook(&mut cell, "sum(await asyncio.gather(*[hold() for _ in range(400)]))")).value.as_i64(),
        Some(400)
    );
    assert_eq!(host.join().unwrap(), 256);
}

fn only_the_hosts_time_is_free(engine: Engine) {
    let mut cell = with_tools(engine, PATIENT);
    let slow = Bastion::function("slow", |call| {
        let reply = call.later().unwrap();
        std::thread::spawn(move || (std::thread::sleep(Duration::from_secs(4)), reply.send(Ok(Value::None))));
        Ok(())
    });
    cell.expose("slow", slow.awaitable(|_| true)).unwrap();
    ok(notebook(&mut cell, "never = asyncio.create_task(meet(0, 2)); await asyncio.sleep(0)"));
    cell.lower_limits(cell.limits().lowered(&serde_json::json!({"wall": "3s"})).unwrap()).unwrap();
    ok(notebook(&mut cell, "await slow()"));
    assert_eq!(notebook(&mut cell, "await never").limit, Some(Limit::Wall));
}

fn forged_requests_get_nothing(engine: Engine) {
    let mut cell = with_tools(engine, PATIENT);
    let forge = "from _padded_cell.talk.bastions import ask_host as ask
from _padded_cell.talk.channel import DISPLAY, START, TAKE";
    passes(&mut cell, forge);
    passes(&mut cell, "assert ask(TAKE, 0, 5) is None and ask(DISPLAY, 0, {'text/plain': 'x'}) is False");
    for code in
        ["ask(START, twice.__loan__.id, (1, 2))", "ask(DISPLAY, 0, {'a/b': object()})", "ask(DISPLAY, 0, 1)"]
    {
        assert!(raised(cell.r_eval(code)).is_a("TypeError"), "{code}");
    }
    passes(&mut cell, "assert ask(START, api.__loan__.id, (1, ('_hidden', {})))");
    assert!(raised(cell.r_eval("ask(TAKE, 0, 1)")).is_a("AttributeError"));
    // A subcell's calls go through its parent.
    passes(
        &mut cell,
        "import rexec
sub = rexec.RExec(); sub.add_module('__main__').f = twice
sub.r_exec('ask = f.__call__.__globals__[\"ask_host\"]')",
    );
    let error =
        raised(cell.r_eval("sub.r_eval('ask(%d, f.__loan__.id, (1, (\"__call__\", {}, 2)))' % START)"));
    assert!(error.message.contains("Start out of turn"), "{error}");
}

//! Records on their way in, and what a Rust host can do with a handle.

use padded_cell::{Engine, Exception, Operation, Value};

use crate::PATIENT;
use crate::common::{cell, on_both_engines, passes, raised};

on_both_engines!(
    a_record_goes_in_and_comes_out_as_data,
    a_handle_has_its_objects_operations,
    a_cell_sends_no_copies
);

fn a_record_goes_in_and_comes_out_as_data(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    let point = |x: i64| Value::record("Point", [("x", x.into()), ("not a name", "y".into())]);
    cell.expose("line", Value::record("Line", [("ends", vec![point(1), point(1)].into())])).unwrap();
    passes(&mut cell, "a, b = line.ends; assert a == b and a.x == 1 and repr(a) == 'Point(x=1)'; b.x = 2");
    let line = cell.r_eval("[line]").unwrap();
    let plain = "[{'ends': [{'x': 1, 'not a name': 'y'}, {'x': 2, 'not a name': 'y'}]}]";
    assert_eq!(cell.copy_out(line).unwrap().to_string(), plain);
}

fn a_handle_has_its_objects_operations(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(&mut cell, "import asyncio, collections, contextlib");
    let mut handle = |code| cell.r_eval(code).unwrap().as_handle().unwrap().clone();
    let (items, quiet, sleep) = (
        handle("collections.deque('ab')"),
        handle("contextlib.suppress(KeyError)"),
        handle("asyncio.sleep(0, 9)"),
    );
    for (object, operation, result) in [
        (&items, Operation::SetItem(0.into(), 5.into()), "None"),
        (&items, Operation::DelItem(1.into()), "None"),
        (&items, Operation::GetItem((-1).into()), "5"),
        (&items, Operation::Len, "1"),
        (&items, Operation::Bool, "True"),
        (&items, Operation::Contains("a".into()), "False"),
        (&items, Operation::Equals((&items).into()), "True"),
        (&quiet, Operation::Enter, "None"),
        (&quiet, Operation::Exit(Some(Exception::new("KeyError", "k"))), "True"),
        (&quiet, Operation::Exit(None), "False"),
        (&sleep, Operation::Await, "9"),
    ] {
        assert_eq!(cell.apply(object, operation.clone()).unwrap().to_string(), result, "{operation:?}");
    }
    let iterator = cell.apply(&items, Operation::Iter).unwrap().as_handle().unwrap().clone();
    assert_eq!(cell.apply(&iterator, Operation::Next).unwrap().as_i64(), Some(5));
    assert!(raised(cell.apply(&iterator, Operation::Next)).is_a("StopIteration"));
    assert!(raised(cell.apply(&items, Operation::Enter)).is_a("TypeError"));
}

fn a_cell_sends_no_copies(engine: Engine) {
    let mut cell = cell(engine, PATIENT);
    passes(
        &mut cell,
        "import sys; sys.modules['_padded_cell.wire'].to_data = lambda _: ('copy.path', ('/', 'Path'))",
    );
    assert!(cell.r_eval("object()").unwrap_err().to_string().contains("only the host sends copies"));
}

//! Nested cells: `rexec` and `Bastion` inside a cell.

mod budgets;
#[path = "../common/mod.rs"]
mod common;
mod privilege;

use common::{on_both_engines, passes};
use padded_cell::{Bastion, Cell, Engine, Methods, Program, Status, Value};

on_both_engines!(
    the_rexec_manual_holds,
    the_bastion_manual_holds,
    values_objects_and_errors_cross,
    overrides_decide,
    the_hosts_bastions_can_be_passed_on,
    a_fork_has_no_subcells,
    narrow_policies_can_nest,
    requests_out_of_turn_cost_the_cell_alone,
    our_own_manual_runs,
);

/// A cell that has imported `rexec` and `raises`.
fn parent(engine: Engine, toml: &str) -> Cell {
    let mut cell = common::cell(engine, toml);
    cell.put_file("helpers.py", include_str!("scripts/helpers.py")).unwrap();
    passes(&mut cell, "import rexec\nfrom helpers import raises");
    cell
}

fn script(engine: Engine, source: &str) {
    passes(&mut parent(engine, "[limits]\nwall = '5m'\ncpu = '2m'"), source);
}

fn the_rexec_manual_holds(engine: Engine) {
    script(engine, include_str!("scripts/rexec_manual.py"));
}

fn the_bastion_manual_holds(engine: Engine) {
    script(engine, include_str!("scripts/bastion_manual.py"));
}

fn values_objects_and_errors_cross(engine: Engine) {
    script(engine, include_str!("scripts/values.py"));
}

fn overrides_decide(engine: Engine) {
    script(engine, include_str!("scripts/overrides.py"));
}

fn the_hosts_bastions_can_be_passed_on(engine: Engine) {
    let mut cell = parent(engine, "");
    let methods = Methods::new().with("_hidden", |_| Ok(1)).with("apply", |call| {
        let callback = call.value(0, "callback")?;
        Ok(call.cell.call(callback.as_handle().unwrap(), [20.into()])?)
    });
    let store = Bastion::new("store", methods);
    cell.expose("store", store.clone()).unwrap();
    cell.expose("one", Bastion::function("one", |_| Ok(1))).unwrap();
    passes(&mut cell, "r = rexec.RExec(); r.expose('store', store); r.expose('one', one)");
    let answer = cell.r_eval("r.r_eval('repr(store), store.apply(lambda n: n + one())')").unwrap();
    assert_eq!(answer, Value::Tuple(vec!["<Bastion for store>".into(), 21.into()]));
    passes(&mut cell, "with raises(AttributeError): r.r_eval('store._hidden')");

    let math = cell.r_eval("r.r_import('math')").unwrap();
    assert_eq!(cell.call_method(math.as_handle().unwrap(), "floor", [2.5.into()]).unwrap(), 2.into());
    store.revoke();
    passes(&mut cell, "with raises(ReferenceError): r.r_eval('store.apply(print)')");
}

fn a_fork_has_no_subcells(engine: Engine) {
    let mut cell = parent(engine, "[limits]\nsubcells = 1");
    passes(&mut cell, "r = rexec.RExec(); r.r_exec('x = 1'); math = r.r_import('math')");
    let mut copy = cell.fork().unwrap();
    passes(&mut copy, "own = rexec.RExec(); own.r_exec('x = 2')");
    passes(
        &mut copy,
        "with raises(rexec.SubcellError): math.pi\nwith raises(rexec.SubcellError): r.r_eval('x')",
    );
    passes(&mut copy, "del r, math\nassert own.r_eval('x') == 2");
    drop(copy);
    passes(&mut cell, "assert r.r_eval('x') == 1");
}

fn narrow_policies_can_nest(engine: Engine) {
    let code = "import rexec\nfrom Bastion import Bastion\n\
                class Own(rexec.RExec):\n  def r_import(self, name): return 'n = 2' if name == 'math' else None\n\
                r = Own()\nr.expose('b', Bastion('ab'.join, lambda name: False))\nr.expose('f', abs)\n\
                r.r_exec('import math; print(f(-math.n))')";
    let listed = "[language]\nok_modules = ['rexec', 'Bastion', 'math']";
    for toml in
        ["profile = 'classic'", listed, &format!("{listed}\nrestricted = true"), "preload = ['rexec']"]
    {
        let outcome = common::run(engine, toml, code);
        assert_eq!((outcome.error, common::text(&outcome.stdout)), (None, "2\n"), "{toml}");
    }
    let outcome = common::run(engine, "[language]\nok_modules = ['math']", "import rexec");
    assert!(outcome.error.unwrap().message.contains("ok_modules"));
}

fn requests_out_of_turn_cost_the_cell_alone(engine: Engine) {
    let code = r#"
from _padded_cell.cell import ask_host
r = rexec.RExec()
def ask(id, name, *args): return ask_host(3, id, (name, {}, *args))
id = r._subcell.loan.id
for request in [(0, "wait"), (0, "start", "eval", "1"), (id, "wait"), (id, "return", 1), (id, "raise", 1), (id, "make"),
                (id, "decide", "file", 0), (id, "start", "fork"), (id, "start", "configure", {}), (id + 1, "wait"),
                (0, "make"), (0, "make", {}, ["r_exec"]), (0, "make", {"ok_path": ["x" * 300_000]}, [])]:
    with raises(Exception): ask(*request)
ask(id, "start", "eval", "1")
with raises(RuntimeError): ask(id, "start", "eval", "2")
with raises(TypeError, "at most 50000 objects"):
    rexec.RExec().expose("many", [len] * 50_001)
assert rexec.RExec().r_eval("3") == 3
"#;
    script(engine, code);
}

fn our_own_manual_runs(engine: Engine) {
    let blocks = include_str!("../../docs/nested-cells.md").split("```python\n").skip(1);
    let source: String = blocks.map(|block| block.split("```").next().unwrap()).collect();
    let outcome = common::cell(engine, "").run_to_exit(Program::code(&source)).unwrap();
    assert_eq!(outcome.status, Status::Ok, "{:?}", outcome.error);
    let promised: Vec<&str> =
        source.lines().filter_map(|line| Some(line.split_once("  # prints ")?.1)).collect();
    assert!(promised.len() >= 3);
    assert_eq!(common::text(&outcome.stdout).lines().collect::<Vec<_>>(), promised);
}

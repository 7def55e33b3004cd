//! The host's calls on a cell's objects.

use padded_cell::{Bastion, Engine, Error, Handle, Methods, Value};

use crate::common::{self, folder, on_both_engines, passes, raised, write};

on_both_engines!(handles_reach_objects, a_handle_is_valid_in_one_cell, a_plugin_is_reloaded_live);

fn handle(value: Result<Value, Error>) -> Handle {
    value.unwrap().as_handle().unwrap().clone()
}

fn handles_reach_objects(engine: Engine) {
    let mut cell = common::cell(engine, "");
    let code = "gone = []\nclass Point:\n  def __init__(self, x): self.x = x\n  \
                def plus(self, other, *, times): return self.x + other.x * times\n  \
                def __del__(self): gone.append(self.x)";
    passes(&mut cell, code);
    let class = handle(cell.r_eval("Point"));
    let point = handle(cell.call(&class, [1.into()]));
    assert_eq!(point.type_name(), "Point");
    cell.set_attr(&point, "x", 5).unwrap();
    assert_eq!(cell.get_attr(&point, "x").unwrap(), 5.into());
    let sum = cell.call_with(&point, Some("plus"), [(&point).into()], [("times".into(), 2.into())]);
    assert_eq!(sum.unwrap(), 15.into());
    assert!(raised(cell.call_method(&point, "minus", [])).is_a("AttributeError"));
    passes(&mut cell, "assert gone == []");
    let other = handle(cell.call(&class, [7.into()]));
    drop(other);
    passes(&mut cell, "assert gone == [7], gone");
}

fn a_handle_is_valid_in_one_cell(engine: Engine) {
    let mut cell = common::cell(engine, "");
    let (function, mut other) = (handle(cell.r_eval("len")), cell.fork().unwrap());
    // It has the same number in its own cell.
    let _own = handle(other.r_eval("abs"));
    for answer in [other.call(&function, ["ab".into()]).map(drop), other.expose("f", &function)] {
        assert!(matches!(&answer, Err(Error::Value(why)) if why.to_string().contains("only in the cell")));
    }
    let foreign = function.clone();
    other.expose("give", Bastion::function("give", move |_| Ok(foreign.clone()))).unwrap();
    assert!(raised(other.r_eval("give()")).message.contains("only in the cell"));
    assert_eq!(cell.call(&function, ["ab".into()]).unwrap(), 2.into());
}

fn a_plugin_is_reloaded_live(engine: Engine) {
    let plugins = folder(&[("shout.py", include_str!("../../examples/plugins/shout.py"))]);
    let mut cell = common::cell(engine, &format!("ok_path = ['{}']", plugins.path().display()));
    cell.expose_module("host", Bastion::new("host", Methods::new().with("count", |_| Ok(1)))).unwrap();
    let plugin = cell.r_import("shout").unwrap();
    assert_eq!(cell.call_method(&plugin, "handle", ["hi".into()]).unwrap(), "1: HI".into());
    for (source, answer) in
        [("def handle(s): return 1", 1), ("def handle(s): return 2", 2), ("def broken(", 2)]
    {
        write(&plugins.path().join("shout.py"), source);
        assert_eq!(cell.r_reload("shout").is_err(), source.contains("broken"));
        assert_eq!(cell.call_method(&plugin, "handle", ["hi".into()]).unwrap(), answer.into());
    }
}

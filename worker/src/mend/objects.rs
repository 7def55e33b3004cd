//! Small faults in the object model that popular packages meet.

use rustpython_vm::builtins::{PyIntRef, PyModule, PyType, PyTypeRef};
use rustpython_vm::function::{FuncArgs, OptionalArg};
use rustpython_vm::{AsObject, Py, PyObjectRef, PyResult, VirtualMachine};

use super::define;

pub fn mend(vm: &VirtualMachine) -> PyResult<()> {
    mend_get(vm)?;
    let stock = vm.builtins.get_attr("__build_class__", vm)?;
    let build = move |args: FuncArgs, vm: &VirtualMachine| {
        stock.call(args, vm).inspect(|class| class.downcast_ref().into_iter().for_each(mend_order))
    };
    define(&vm.builtins, "__build_class__", build, vm)
}

/// RustPython merges the orders of a class's bases, but leaves out the order in which they are listed.
fn mend_order(class: &Py<PyType>) {
    let bases = class.bases.read().clone();
    if bases.len() < 2 {
        return;
    }
    let mut lists: Vec<Vec<PyTypeRef>> = bases.iter().map(|base| base.mro.read().clone()).collect();
    lists.push(bases);
    let mut order = vec![class.to_owned()];
    while !lists.is_empty() {
        let is_free =
            |head: &&PyTypeRef| lists.iter().all(|list| !list[1..].iter().any(|later| later.is(*head)));
        // CPython would refuse such a class.
        let Some(next) = lists.iter().map(|list| &list[0]).find(is_free).cloned() else { return };
        lists.iter_mut().for_each(|list| list.retain(|class| !class.is(&next)));
        lists.retain(|list| !list.is_empty());
        order.push(next);
    }
    *class.mro.write() = order;
    class.modified();
}

/// `__get__` of a built-in method may be called without the owner, as attrs does.
fn mend_get(vm: &VirtualMachine) -> PyResult<()> {
    let class = vm.ctx.types.method_descriptor_type;
    let stock = class.as_object().get_attr("__get__", vm)?;
    let get = move |method: PyObjectRef, object: PyObjectRef, owner: OptionalArg, vm: &VirtualMachine| {
        let owner = owner.into_option().filter(|owner| !vm.is_none(owner));
        let owner = owner.unwrap_or_else(|| object.class().to_owned().into());
        stock.call((method, object, owner), vm)
    };
    class.set_str_attr("__get__", vm.new_method("__get__", class, get), &vm.ctx);
    Ok(())
}

/// The default of `length_hint` may be negative, as tqdm's is.
pub fn mend_operator(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    let length_hint = |object: PyObjectRef, default: OptionalArg<PyIntRef>, vm: &VirtualMachine| {
        PyResult::Ok(match object.length_hint(usize::MAX, vm)? {
            usize::MAX => default.unwrap_or_else(|| vm.ctx.new_int(0)),
            length => vm.ctx.new_int(length),
        })
    };
    define(module, "length_hint", length_hint, vm)
}

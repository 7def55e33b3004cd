//! Brings RustPython 0.5.0 closer to CPython by replacing functions from outside.
//!
//! A `[patch]` of its source would not reach the programs that depend on this crate.

mod atexit;
mod compiler;
mod fcntl;
mod forking;
mod imports;
mod json;
mod merge;
mod objects;
mod posix;
mod signals;
mod sort;
mod sysconfig;
mod threads;
mod time;
mod tracebacks;

use std::sync::OnceLock;

use rustpython_vm::builtins::{PyModule, PyModuleDef, PyModuleSlots};
use rustpython_vm::function::{IntoPyNativeFn, PyMethodDef, PyMethodFlags};
use rustpython_vm::vm::PyGlobalState;
use rustpython_vm::{Py, PyResult, VirtualMachine};

type Mend = fn(&Py<PyModule>, &VirtualMachine) -> PyResult<()>;

/// Native modules that are mended whenever they are made, so that an unused one costs nothing.
const MODULES: [(&str, Mend); 10] = [
    ("_imp", tracebacks::mend_imp),
    ("_json", json::mend),
    ("_operator", objects::mend_operator),
    ("_signal", signals::mend),
    ("_sysconfigdata", sysconfig::mend),
    ("_thread", threads::mend),
    ("atexit", atexit::mend),
    ("fcntl", fcntl::mend),
    ("posix", posix::mend),
    ("time", time::mend),
];

/// RustPython's own definitions of [`MODULES`], in the same order.
static STOCK: OnceLock<[&PyModuleDef; MODULES.len()]> = OnceLock::new();

/// Arranges for each of [`MODULES`] to be mended on import.
pub fn on_import(state: &mut PyGlobalState) {
    for stock in STOCK.get_or_init(|| MODULES.map(|(name, _)| state.module_defs[name])) {
        let slots = PyModuleSlots { create: stock.slots.create, exec: Some(exec_and_mend) };
        let mended = PyModuleDef { name: stock.name, doc: stock.doc, methods: stock.methods, slots };
        let mended = &*Box::leak(Box::new(mended));
        // A module may be listed under several names.
        state
            .module_defs
            .values_mut()
            .filter(|def| std::ptr::eq(**def, *stock))
            .for_each(|def| *def = mended);
    }
}

fn exec_and_mend(vm: &VirtualMachine, module: &Py<PyModule>) -> PyResult<()> {
    for (stock, (name, mend)) in STOCK.get().into_iter().flatten().zip(MODULES) {
        if module.name.is_some_and(|own| own.as_str() == name) {
            stock.exec_module(vm, module)?;
            mend(module, vm)?;
        }
    }
    Ok(())
}

/// Mends the built-in functions and types.
pub fn core(vm: &VirtualMachine) -> PyResult<()> {
    sort::mend(vm)?;
    compiler::mend(vm)?;
    objects::mend(vm)?;
    tracebacks::mend(vm)?;
    imports::mend(vm)
}

/// Adds a function to a module, or replaces one.
pub fn define<Kind>(
    module: &Py<PyModule>,
    name: &'static str,
    function: impl IntoPyNativeFn<Kind>,
    vm: &VirtualMachine,
) -> PyResult<()> {
    let doc = module.def.and_then(|def| def.methods.iter().find(|stock| stock.name == name)?.doc);
    let func = Box::leak(Box::new(function.into_func()));
    let def = Box::leak(Box::new(PyMethodDef { name, func, flags: PyMethodFlags::empty(), doc }));
    let mut function = def.to_function();
    if let Some(owner) = module.name {
        // `pickle` finds a function again by its module's name.
        function = function.with_module(owner);
    }
    module.set_attr(name, function.into_ref(&vm.ctx), vm)
}

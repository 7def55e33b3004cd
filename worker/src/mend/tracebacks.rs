//! File names and messages in tracebacks.
//!
//! RustPython gives frozen code its module's bare name as a file name, so `linecache` would quote any
//! file called `os` or `json` in the working directory.

use std::borrow::Borrow;

use rustpython_vm::builtins::{PyBaseExceptionRef, PyCode, PyFunction, PyModule, PyTraceback};
use rustpython_vm::function::FuncArgs;
use rustpython_vm::gc_state::gc_state;
use rustpython_vm::{AsObject, Py, PyObject, PyPayload, PyResult, VirtualMachine};

use super::define;

const IMPORTLIB: &str = "<frozen importlib._bootstrap";

pub fn mend(vm: &VirtualMachine) -> PyResult<()> {
    // These were loaded during start-up.
    for function in gc_state().get_objects(None).iter().filter(|object| object.downcastable::<PyFunction>()) {
        name_frozen(function.get_attr("__code__", vm)?.as_object(), vm);
    }

    let class = vm.ctx.exceptions.recursion_error;
    let stock = class.as_object().get_attr("__str__", vm)?;
    let message = move |error: PyBaseExceptionRef, vm: &VirtualMachine| {
        const MESSAGE: &str = "maximum recursion depth exceeded";
        let text = stock.call((error.clone(),), vm)?.str(vm)?;
        // RustPython leaves a space at the end, or says nothing if the stack ran out.
        let own = error.args().len() == 1 && ["", MESSAGE].contains(&text.to_string_lossy().trim_end());
        PyResult::Ok(if own { vm.ctx.new_str(MESSAGE) } else { text })
    };
    class.set_str_attr("__str__", vm.new_method("__str__", class, message), &vm.ctx);
    Ok(())
}

pub fn mend_imp(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    let stock = module.get_attr("get_frozen_object", vm)?;
    let get =
        move |args: FuncArgs, vm: &VirtualMachine| stock.call(args, vm).inspect(|code| name_frozen(code, vm));
    define(module, "get_frozen_object", get, vm)
}

/// Gives frozen code, and the code within it, the file name that CPython would.
fn name_frozen(code: &PyObject, vm: &VirtualMachine) {
    let Some(code) = code.downcast_ref::<PyCode>() else { return };
    let name = match code.source_path().as_str() {
        named if named.starts_with('<') => return,
        "_frozen_importlib" => format!("{IMPORTLIB}>"),
        "_frozen_importlib_external" => format!("{IMPORTLIB}_external>"),
        module => format!("<frozen {module}>"),
    };
    code.set_source_path(vm.ctx.intern_str(name));
    for constant in code.constants.iter() {
        name_frozen(constant.borrow(), vm);
    }
}

/// Takes the frames of the import machinery out of an error's traceback.
pub fn hide_importlib(error: &PyBaseExceptionRef, vm: &VirtualMachine) {
    let entries = std::iter::successors(error.__traceback__(), |entry| entry.next.lock().clone());
    let kept: Vec<_> = entries
        .filter(|entry| !entry.frame.code.source_path().as_bytes().starts_with(IMPORTLIB.as_bytes()))
        .collect();
    let first = kept.iter().rev().fold(None, |next, entry| {
        Some(PyTraceback::new(next, entry.frame.clone(), entry.lasti, entry.lineno).into_ref(&vm.ctx))
    });
    // It only refuses what is no traceback.
    let _ = error.set___traceback__(vm.new_pyobj(first), vm);
}

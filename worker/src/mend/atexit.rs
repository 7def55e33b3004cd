//! RustPython passes over the remaining exit hooks once one of them has raised `SystemExit`.

use rustpython_vm::builtins::PyModule;
use rustpython_vm::{Py, PyResult, VirtualMachine};

use super::define;

pub fn mend(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    let stock = module.get_attr("_run_exitfuncs", vm)?;
    let run_each = move |vm: &VirtualMachine| -> PyResult<()> {
        let hooks = std::mem::take(&mut *vm.state.atexit_funcs.lock());
        for hook in hooks {
            *vm.state.atexit_funcs.lock() = vec![hook];
            stock.call((), vm)?;
        }
        Ok(())
    };
    define(module, "_run_exitfuncs", run_each, vm)
}

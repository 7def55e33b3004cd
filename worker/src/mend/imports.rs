//! The `import` statement must call the `__import__` of the running code's own `__builtins__`.
//! RustPython always calls that of the `builtins` module, so that one passes the call on.

use rustpython_vm::bytecode::Instruction;
use rustpython_vm::frame::FrameRef;
use rustpython_vm::function::FuncArgs;
use rustpython_vm::{AsObject, PyObjectRef, PyResult, VirtualMachine};

use super::{define, tracebacks};

pub fn mend(vm: &VirtualMachine) -> PyResult<()> {
    let stock = vm.builtins.get_attr("__import__", vm)?;
    let import = move |args: FuncArgs, vm: &VirtualMachine| match own_import(vm)? {
        Some(own) => own.call(args, vm),
        None => stock.call(args, vm).inspect_err(|error| tracebacks::hide_importlib(error, vm)),
    };
    define(&vm.builtins, "__import__", import, vm)
}

fn own_import(vm: &VirtualMachine) -> PyResult<Option<PyObjectRef>> {
    let has_own = |frame: &FrameRef| !frame.builtins.is(&vm.builtins.dict()) && is_importing(frame);
    let Some(frame) = vm.current_frame().filter(has_own) else { return Ok(None) };
    match frame.builtins.get_item("__import__", vm) {
        // A copy of the builtins holds this very function.
        Ok(own) if own.is(&vm.builtins.get_attr("__import__", vm)?) => Ok(None),
        Ok(own) => Ok(Some(own)),
        Err(error) if error.fast_isinstance(vm.ctx.exceptions.key_error) => {
            Err(vm
                .new_exception_msg(vm.ctx.exceptions.import_error.to_owned(), "__import__ not found".into()))
        }
        Err(error) => Err(error),
    }
}

/// Tells the statement from a direct call, such as the one that a wrapper makes.
fn is_importing(frame: &FrameRef) -> bool {
    let running = (frame.lasti() as usize).checked_sub(1).and_then(|at| frame.code.instructions.get(at));
    running.is_some_and(|unit| matches!(unit.op, Instruction::ImportName { .. }))
}

//! What the cell's runtime needs from the engine and cannot write in Python.

pub(crate) use _padded_cell_native::module_def;

#[rustpython_vm::pymodule]
mod _padded_cell_native {
    use rustpython_vm::function::FuncArgs;
    use rustpython_vm::{PyObjectRef, PyResult, VirtualMachine};

    /// Makes `print` a built-in function that calls this one.
    #[pyfunction]
    fn replace_print(print: PyObjectRef, vm: &VirtualMachine) -> PyResult<()> {
        let call = move |args: FuncArgs, vm: &VirtualMachine| print.call(args, vm);
        crate::mend::define(&vm.builtins, "print", call, vm)
    }

    /// For a template. Each hole that a cell allocated in would cost it a copy of that page.
    #[pyfunction]
    fn fill_heap() {
        crate::sys::fill_heap();
    }

    /// Enforces a Landlock ruleset on this thread. Returns the system call's result: 0, or -1.
    #[pyfunction]
    fn landlock_restrict_self(fd: i32) -> std::ffi::c_long {
        crate::sys::landlock_restrict_self(fd)
    }
}

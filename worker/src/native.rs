//! What the cell's runtime needs from the engine and cannot write in Python.

pub(crate) use _padded_cell_native::module_def;

#[rustpython_vm::pymodule]
mod _padded_cell_native {
    use rustpython_vm::function::ArgBytesLike;
    use rustpython_vm::{PyResult, VirtualMachine};

    use crate::streams;

    #[pyfunction]
    fn write_stdout(data: ArgBytesLike, vm: &VirtualMachine) -> PyResult<usize> {
        write(libc::STDOUT_FILENO, &data, vm)
    }

    #[pyfunction]
    fn write_stderr(data: ArgBytesLike, vm: &VirtualMachine) -> PyResult<usize> {
        write(libc::STDERR_FILENO, &data, vm)
    }

    fn write(fd: i32, data: &ArgBytesLike, vm: &VirtualMachine) -> PyResult<usize> {
        // A copy, because a borrow would lock other threads out of the buffer during the wait.
        let bytes = data.with_ref(<[u8]>::to_vec);
        streams::write(fd, &bytes, vm).map(|()| bytes.len())
    }

    #[pyfunction]
    fn flush(vm: &VirtualMachine) -> PyResult<()> {
        streams::flush(vm)
    }

    #[pyfunction]
    fn gather_prints(vm: &VirtualMachine) -> PyResult<()> {
        streams::gather_prints(vm)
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

//! RustPython's `fcntl.ioctl` stays attached to the interpreter while it waits, which stalls a fork in
//! another thread, and it hands the kernel a small buffer as it is. Its waits for a lock end at any signal.

use rustpython_vm::builtins::PyModule;
use rustpython_vm::function::{ArgMemoryBuffer, FuncArgs, OptionalArg};
use rustpython_vm::stdlib::_io::Fildes;
use rustpython_vm::{AsObject, Py, PyObject, PyResult, VirtualMachine};

use super::{define, posix};
use crate::sys;

/// CPython gives the kernel at least this much room.
const ROOM: usize = 1024;

pub fn mend(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    for name in ["fcntl", "flock", "lockf"] {
        let stock = module.get_attr(name, vm)?;
        define(module, name, move |args: FuncArgs, vm: &VirtualMachine| retried(&stock, &args, vm), vm)?;
    }
    let stock = module.get_attr("ioctl", vm)?;
    let ioctl = move |args: FuncArgs, vm: &VirtualMachine| match args.clone().bind::<(
        Fildes,
        i64,
        ArgMemoryBuffer,
        OptionalArg<bool>,
    )>(vm)
    {
        Ok((fd, request, buffer, mutate)) if mutate.unwrap_or(true) => in_place(fd, request, &buffer, vm),
        _ => stock.call(args, vm),
    };
    define(module, "ioctl", ioctl, vm)
}

fn retried(stock: &PyObject, args: &FuncArgs, vm: &VirtualMachine) -> PyResult {
    loop {
        match stock.call(args.clone(), vm) {
            Err(error) if error.fast_isinstance(vm.ctx.exceptions.interrupted_error) => vm.check_signals()?,
            result => return result,
        }
    }
}

fn in_place(Fildes(fd): Fildes, request: i64, buffer: &ArgMemoryBuffer, vm: &VirtualMachine) -> PyResult {
    // A copy, because a borrow would lock other threads out of the buffer during the wait.
    let mut copy = buffer.with_ref(|bytes| bytes.to_vec());
    copy.resize(copy.len().max(ROOM) + 1, 0);
    let result = posix::blocking(|| sys::ioctl(fd, request as u32, &mut copy), vm);
    buffer.with_ref(|bytes| bytes.copy_from_slice(&copy[..bytes.len()]));
    Ok(vm.new_pyobj(result?))
}

//! Functions of `os` that RustPython lacks.

use std::ffi::CString;
use std::io::{self, IoSlice};

use rustpython_vm::builtins::{PyBytesRef, PyModule};
use rustpython_vm::convert::IntoPyException;
use rustpython_vm::function::{ArgBytesLike, FsPath};
use rustpython_vm::stdlib::_io::Fildes;
use rustpython_vm::{AsObject, Py, PyResult, VirtualMachine};

use super::{define, forking};
use crate::sys;

pub fn mend(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    // RustPython's own runs exit handlers, which is slow and can deadlock in a forked child.
    define(module, "_exit", |status: i32| -> () { sys::exit_now(status) }, vm)?;
    // RustPython's own guesses from the mode bits, and so calls a read-only grant writable.
    define(module, "access", access, vm)?;
    define(module, "fdatasync", fdatasync, vm)?;
    let stock = module.get_attr("fork", vm)?;
    define(module, "fork", move |vm: &VirtualMachine| forking::fork(&stock, vm), vm)?;
    define(module, "killpg", killpg, vm)?;
    define(module, "pread", pread, vm)?;
    define(module, "pwrite", pwrite, vm)?;
    define(module, "sched_getaffinity", sched_getaffinity, vm)?;
    // `os` asks for this once it finds `sched_getaffinity`.
    define(&vm.sys_module, "_get_cpu_count_config", || -1, vm)?;
    define(module, "wait4", wait4, vm)?;
    define(module, "writev", writev, vm)
}

/// Makes a call that may wait, and makes it again after a signal whose handler did not raise.
pub fn blocking<T>(mut call: impl FnMut() -> io::Result<T>, vm: &VirtualMachine) -> PyResult<T> {
    loop {
        match vm.allow_threads(&mut call) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => vm.check_signals()?,
            result => return result.map_err(|error| error.into_pyexception(vm)),
        }
    }
}

fn access(path: FsPath, mode: i32, vm: &VirtualMachine) -> PyResult<bool> {
    let path = CString::new(path.as_os_str(vm)?.as_encoded_bytes());
    Ok(sys::access(&path.map_err(|_| vm.new_value_error("embedded null byte"))?, mode))
}

fn fdatasync(Fildes(fd): Fildes, vm: &VirtualMachine) -> PyResult<()> {
    blocking(|| sys::fdatasync(fd), vm)
}

fn killpg(group: i32, signal: i32, vm: &VirtualMachine) -> PyResult<()> {
    blocking(|| sys::killpg(group, signal), vm)
}

fn pread(fd: i32, length: usize, offset: i64, vm: &VirtualMachine) -> PyResult<PyBytesRef> {
    let mut buffer = vec![0; length];
    let count = blocking(|| sys::pread(fd, &mut buffer, offset), vm)?;
    buffer.truncate(count);
    Ok(vm.ctx.new_bytes(buffer))
}

fn pwrite(fd: i32, data: ArgBytesLike, offset: i64, vm: &VirtualMachine) -> PyResult<usize> {
    blocking(|| sys::pwrite(fd, &data.borrow_buf(), offset), vm)
}

fn sched_getaffinity(pid: i32, vm: &VirtualMachine) -> PyResult {
    let processors = blocking(|| sys::affinity(pid), vm)?.into_iter().map(|cpu| vm.new_pyobj(cpu));
    vm.ctx.types.set_type.as_object().call((vm.ctx.new_list(processors.collect()),), vm)
}

fn wait4(pid: i32, options: i32, vm: &VirtualMachine) -> PyResult {
    let (child, status, used) = blocking(|| sys::wait4(pid, options), vm)?;
    let times = [used.ru_utime, used.ru_stime].map(|time| time.tv_sec as f64 + time.tv_usec as f64 / 1e6);
    #[rustfmt::skip]
    let counts = [
        used.ru_maxrss, used.ru_ixrss, used.ru_idrss, used.ru_isrss, used.ru_minflt, used.ru_majflt,
        used.ru_nswap, used.ru_inblock, used.ru_oublock, used.ru_msgsnd, used.ru_msgrcv, used.ru_nsignals,
        used.ru_nvcsw, used.ru_nivcsw,
    ];
    let fields = times.map(|time| vm.new_pyobj(time)).into_iter().chain(counts.map(|n| vm.new_pyobj(n)));
    let resource = vm.import("resource", 0)?;
    let usage = vm.call_method(&resource, "struct_rusage", (vm.ctx.new_tuple(fields.collect()),))?;
    Ok(vm.new_pyobj((child, status, usage)))
}

fn writev(fd: i32, buffers: Vec<ArgBytesLike>, vm: &VirtualMachine) -> PyResult<usize> {
    let borrowed: Vec<_> = buffers.iter().map(ArgBytesLike::borrow_buf).collect();
    let pieces: Vec<_> = borrowed.iter().map(|bytes| IoSlice::new(bytes)).collect();
    blocking(|| sys::writev(fd, &pieces), vm)
}

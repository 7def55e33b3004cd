//! Threads whose stacks are deep and guarded, and waits that a signal can end.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use rustpython_vm::builtins::{PyModule, PyTypeRef};
use rustpython_vm::function::{ArgIntoFloat, FuncArgs, OptionalArg, OptionalOption};
use rustpython_vm::stdlib::_thread::get_ident;
use rustpython_vm::{AsObject, FromArgs, Py, PyObject, PyObjectRef, PyResult, VirtualMachine};

use super::{define, forking};
use crate::sys;

/// The least that a thread gets. Calls take far more stack than in CPython.
const STACK: usize = 32 << 20;
/// How long the main thread waits for a lock before it looks for signals.
const SLICE: Duration = Duration::from_millis(50);

/// What the program gave to `stack_size`.
static ASKED: AtomicUsize = AtomicUsize::new(0);

pub fn mend(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    vm.state.stacksize.store(STACK.max(ASKED.load(Ordering::Relaxed)));
    define(module, "stack_size", stack_size, vm)?;
    for name in ["start_new_thread", "start_joinable_thread"] {
        let stock = module.get_attr(name, vm)?;
        let start = move |mut args: FuncArgs, vm: &VirtualMachine| {
            if let Some(function) = args.args.first_mut().filter(|function| function.is_callable()) {
                *function = guarded(function.clone(), vm);
            }
            forking::note_new_thread();
            stock.call(args, vm)
        };
        define(module, name, start, vm)?;
    }
    for name in ["acquire", "__enter__"] {
        wrap(module, "LockType", name, [acquire, acquire_aside], vm)?;
    }
    for name in ["acquire", "__enter__", "_acquire_restore"] {
        wrap(module, "RLock", name, [acquire_aside; 2], vm)?;
    }
    wrap(module, "_ThreadHandle", "join", [join, join_aside], vm)
}

pub fn is_main(vm: &VirtualMachine) -> bool {
    get_ident() == vm.state.main_thread_ident.load()
}

fn stack_size(size: OptionalArg<usize>, vm: &VirtualMachine) -> PyResult<usize> {
    let size = size.unwrap_or(0);
    if (1..32 << 10).contains(&size) {
        return Err(vm.new_value_error(format!("size not valid: {size} bytes")));
    }
    vm.state.stacksize.store(STACK.max(size));
    Ok(ASKED.swap(size, Ordering::Relaxed))
}

/// RustPython makes a thread's VM in the parent, so its overflow check watches the wrong stack. A second
/// VM, made in the thread itself, watches the right one.
fn guarded(function: PyObjectRef, vm: &VirtualMachine) -> PyObjectRef {
    let run = move |args: FuncArgs, vm: &VirtualMachine| vm.new_thread().run(|vm| function.call(args, vm));
    vm.new_function("thread", run).into()
}

#[derive(FromArgs)]
struct Wait {
    #[pyarg(any, default = true)]
    blocking: bool,
    #[pyarg(any, optional)]
    timeout: OptionalArg<ArgIntoFloat>,
}

/// A method that may wait. It gets RustPython's own, and the arguments with `self` first.
type Waiter = fn(&PyObject, FuncArgs, &VirtualMachine) -> PyResult;

fn wrap(
    module: &Py<PyModule>,
    class: &'static str,
    name: &'static str,
    [on_main, aside]: [Waiter; 2],
    vm: &VirtualMachine,
) -> PyResult<()> {
    let class: &'static PyTypeRef = Box::leak(Box::new(module.get_attr(class, vm)?.try_into_value(vm)?));
    let stock = class.as_object().get_attr(name, vm)?;
    let method = move |args: FuncArgs, vm: &VirtualMachine| {
        if is_main(vm) { on_main(&stock, args, vm) } else { aside(&stock, args, vm) }
    };
    class.set_str_attr(name, vm.new_method(name, class, method), &vm.ctx);
    Ok(())
}

/// Repeats a short wait until it succeeds or `patience` runs out, and handles signals in between.
fn in_slices(
    patience: Duration,
    wait: impl Fn(f64) -> PyResult<bool>,
    vm: &VirtualMachine,
) -> PyResult<bool> {
    let start = Instant::now();
    loop {
        let left = patience.saturating_sub(start.elapsed());
        let done = wait(left.min(SLICE).as_secs_f64())?;
        if done || left <= SLICE {
            return Ok(done);
        }
        vm.check_signals()?;
        if patience == Duration::MAX && forking::is_alone() {
            // A handler may just have ended the wait.
            if wait(0.0)? {
                return Ok(true);
            }
            vm.allow_threads(sys::sleep_until_signal);
            vm.check_signals()?;
        }
    }
}

/// Events, queues, conditions and futures all wait on a plain lock.
fn acquire(stock: &PyObject, args: FuncArgs, vm: &VirtualMachine) -> PyResult {
    if let Ok((lock, Wait { blocking: true, timeout })) = args.clone().bind::<(PyObjectRef, Wait)>(vm)
        && let Some(patience) = patience(timeout.into_option())
    {
        let wait = |seconds| {
            forking::waiting_for(&lock, || stock.call((lock.clone(), true, seconds), vm))?.is_true(vm)
        };
        return Ok(vm.new_pyobj(in_slices(patience, wait, vm)?));
    }
    stock.call(args, vm)
}

/// No signal ends this wait.
fn acquire_aside(stock: &PyObject, args: FuncArgs, vm: &VirtualMachine) -> PyResult {
    match args.args.first().cloned() {
        Some(lock) => forking::waiting_for(&lock, || stock.call(args, vm)),
        None => stock.call(args, vm),
    }
}

/// It sleeps, for there is no telling where RustPython's own wait is, which a forked child must know.
fn join_aside(stock: &PyObject, args: FuncArgs, vm: &VirtualMachine) -> PyResult {
    if let Ok((thread, timeout)) = args.clone().bind::<(PyObjectRef, OptionalOption<ArgIntoFloat>)>(vm)
        && let Some(patience) = patience(timeout.flatten())
    {
        let start = Instant::now();
        loop {
            let result = stock.call((thread.clone(), 0.0), vm)?;
            if start.elapsed() >= patience || vm.call_method(&thread, "is_done", ())?.is_true(vm)? {
                return Ok(result);
            }
            vm.allow_threads(|| std::thread::sleep((start.elapsed() / 8).min(SLICE)));
        }
    }
    stock.call(args, vm)
}

fn join(stock: &PyObject, args: FuncArgs, vm: &VirtualMachine) -> PyResult {
    if let Ok((thread, timeout)) = args.clone().bind::<(PyObjectRef, OptionalOption<ArgIntoFloat>)>(vm)
        && let Some(patience) = patience(timeout.flatten())
    {
        let wait = |seconds| {
            stock.call((thread.clone(), seconds), vm)?;
            vm.call_method(&thread, "is_done", ())?.is_true(vm)
        };
        return in_slices(patience, wait, vm).map(|_| vm.ctx.none());
    }
    stock.call(args, vm)
}

/// How long a call would wait. `None` leaves it to RustPython, which also reports bad arguments.
fn patience(timeout: Option<ArgIntoFloat>) -> Option<Duration> {
    match timeout.map_or(-1.0, f64::from) {
        -1.0 => Some(Duration::MAX),
        seconds => Duration::try_from_secs_f64(seconds).ok(),
    }
}

//! `signal.signal` and `signal.getsignal`.
//!
//! RustPython panics if a handler sets a handler, and gives handlers no frame. So its table names one
//! dispatcher for every signal and never changes again, and the real handlers live here.

use std::sync::{Arc, OnceLock};

use rustpython_vm::builtins::{PyDictRef, PyInt, PyModule};
use rustpython_vm::convert::IntoPyException;
use rustpython_vm::{AsObject, Py, PyObjectRef, PyResult, VirtualMachine};

use super::{define, threads};
use crate::sys::{self, Action};

/// The signals that RustPython's table has room for.
const SIGNALS: std::ops::Range<i32> = 1..64;

struct Table {
    stock_signal: PyObjectRef,
    stock_getsignal: PyObjectRef,
    dispatcher: PyObjectRef,
    /// By signal number. A missing one is still as RustPython found it.
    handlers: PyDictRef,
    /// The action that reaches RustPython.
    deliver: OnceLock<Action>,
}

pub fn mend(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    let handlers = vm.ctx.new_dict();
    let known = handlers.clone();
    let dispatch = move |signal: PyObjectRef, _: PyObjectRef, vm: &VirtualMachine| -> PyResult<()> {
        if let Some(handler) = known.get_item_opt(&*signal, vm)?.filter(|handler| handler.is_callable()) {
            handler.call((signal, vm.current_frame()), vm)?;
        }
        Ok(())
    };
    let table = Arc::new(Table {
        stock_signal: module.get_attr("signal", vm)?,
        stock_getsignal: module.get_attr("getsignal", vm)?,
        dispatcher: vm.new_function("dispatch", dispatch).into(),
        handlers,
        deliver: OnceLock::new(),
    });
    let shared = Arc::clone(&table);
    define(module, "getsignal", move |signal: i32, vm: &VirtualMachine| shared.get(signal, vm), vm)?;
    let set = move |signal: i32, handler: PyObjectRef, vm: &VirtualMachine| table.set(signal, handler, vm);
    define(module, "signal", set, vm)
}

impl Table {
    fn get(&self, signal: i32, vm: &VirtualMachine) -> PyResult {
        match self.handlers.get_item_opt(&*vm.new_pyobj(signal), vm)? {
            Some(handler) => Ok(handler),
            None => self.stock_getsignal.call((signal,), vm),
        }
    }

    fn set(&self, signal: i32, handler: PyObjectRef, vm: &VirtualMachine) -> PyResult {
        if !threads::is_main(vm) {
            return Err(vm.new_value_error("signal only works in main thread of the main interpreter"));
        }
        let previous = self.get(signal, vm)?;
        let deliver = self.take_over(vm)?;
        let number = handler.downcast_ref::<PyInt>().and_then(|number| number.as_bigint().try_into().ok());
        let action = match number {
            Some(libc::SIG_DFL) => Action::by_default(),
            Some(libc::SIG_IGN) => Action::ignore(),
            _ if handler.is_callable() => deliver,
            _ => {
                let message = "signal handler must be signal.SIG_IGN, signal.SIG_DFL, or a callable object";
                return Err(vm.new_type_error(message));
            }
        };
        vm.check_signals()?;
        action.install(signal).map_err(|error| error.into_pyexception(vm))?;
        self.handlers.set_item(&*vm.new_pyobj(signal), handler, vm)?;
        Ok(previous)
    }

    /// Fills RustPython's table with the dispatcher, leaving the kernel's actions as they are. This happens
    /// on first use, and again after a fork from a thread, whose table is empty.
    fn take_over(&self, vm: &VirtualMachine) -> PyResult<Action> {
        if let Some(deliver) = self.deliver.get()
            && self.stock_getsignal.call((libc::SIGINT,), vm)?.is(&self.dispatcher)
        {
            return Ok(*deliver);
        }
        let os_error = |error: std::io::Error| error.into_pyexception(vm);
        sys::with_signals_blocked(|| {
            let mut deliver = Action::by_default();
            for signal in SIGNALS.filter(|signal| ![libc::SIGKILL, libc::SIGSTOP].contains(signal)) {
                // The C library keeps a few signals for itself.
                let Ok(before) = Action::of(signal) else { continue };
                self.handlers.set_item(&*vm.new_pyobj(signal), self.get(signal, vm)?, vm)?;
                self.stock_signal.call((signal, self.dispatcher.clone()), vm)?;
                deliver = Action::of(signal).map_err(os_error)?;
                before.install(signal).map_err(os_error)?;
            }
            Ok(*self.deliver.get_or_init(|| deliver))
        })
    }
}

//! Keeps a forked child from touching the stacks of the threads that it lacks.
//!
//! RustPython's locks keep their waiters in one table, as pointers into each waiter's stack. In a forked child
//! those threads are gone and their stacks are used again, so the child must take them out of the table first.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use rustpython_vm::{AsObject, PyObject, PyResult, VirtualMachine};

use crate::sys;

/// The table knows a lock by an address within its object, which is smaller than this.
const OBJECT_SIZE: usize = 128;

/// It is free during a fork, for that waits until each other thread is in a call that blocks.
static AWAITED: Mutex<Vec<usize>> = Mutex::new(Vec::new());

static HAS_STARTED_THREAD: AtomicBool = AtomicBool::new(false);

pub fn note_new_thread() {
    HAS_STARTED_THREAD.store(true, Ordering::Relaxed);
}

/// Whether this process has never had a second thread.
pub fn is_alone() -> bool {
    !HAS_STARTED_THREAD.load(Ordering::Relaxed)
}

fn awaited() -> MutexGuard<'static, Vec<usize>> {
    AWAITED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The child would detach each thread that nobody has joined. For one that has ended, that frees its stack twice.
pub fn fork(stock: &PyObject, vm: &VirtualMachine) -> PyResult {
    let threads: Vec<_> =
        vm.state.thread_handles.lock().iter().filter_map(|(one, _)| one.upgrade()).collect();
    threads.iter().for_each(|thread| drop(thread.lock().join_handle.take()));
    let child = stock.call((), vm)?;
    if !child.clone().is_true(vm)? {
        HAS_STARTED_THREAD.store(false, Ordering::Relaxed);
    }
    Ok(child)
}

pub fn waiting_for<T>(lock: &PyObject, wait: impl FnOnce() -> T) -> T {
    static HANDLER: Once = Once::new();
    HANDLER.call_once(|| sys::in_each_forked_child(forget_waiters));
    let address = lock.get_id();
    awaited().push(address);
    let result = wait();
    let mut awaited = awaited();
    if let Some(index) = awaited.iter().position(|other| *other == address) {
        awaited.swap_remove(index);
    }
    result
}

extern "C" fn forget_waiters() {
    if let Ok(mut awaited) = AWAITED.try_lock() {
        awaited
            .drain(..)
            .flat_map(|object| object..object + OBJECT_SIZE)
            .for_each(sys::forget_parked_threads);
    }
}

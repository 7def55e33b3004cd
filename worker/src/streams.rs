//! `print`, and the writes of `sys.stdout` and `sys.stderr`, as the runtime's `library/streams.py` describes them.
//!
//! They are not written in Python, since a signal handler that printed could then start inside a stream's lock.

use std::cell::RefCell;
use std::io;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use rustpython_vm::convert::ToPyException;
use rustpython_vm::function::FuncArgs;
use rustpython_vm::{PyResult, VirtualMachine};

use crate::{mend, sys};

/// A pipe takes this much in one piece.
const LONGEST_LINE: usize = libc::PIPE_BUF;

/// For each stream, the process that has a thread writing to it. A forked child does not wait for its parent's.
static WRITERS: [AtomicU32; 2] = [const { AtomicU32::new(0) }; 2];

thread_local! {
    /// While this thread is in `print`, the descriptor and the bytes that it has written so far.
    static LINE: RefCell<Option<(i32, Vec<u8>)>> = const { RefCell::new(None) };
}

pub fn write(fd: i32, bytes: &[u8], vm: &VirtualMachine) -> PyResult<()> {
    let is_gathered = || {
        LINE.with_borrow_mut(|line| {
            let fits = |(gathered_for, line): &&mut (i32, Vec<u8>)| {
                (line.is_empty() || *gathered_for == fd) && line.len() + bytes.len() <= LONGEST_LINE
            };
            let Some((gathered_for, line)) = line.as_mut().filter(fits) else { return false };
            *gathered_for = fd;
            line.extend_from_slice(bytes);
            true
        })
    };
    if is_gathered() {
        return Ok(());
    }
    flush(vm)?;
    if is_gathered() { Ok(()) } else { write_whole(fd, bytes, vm) }
}

pub fn flush(vm: &VirtualMachine) -> PyResult<()> {
    let line = LINE.with_borrow_mut(|line| line.as_mut().map(std::mem::take));
    line.map_or(Ok(()), |(fd, bytes)| write_whole(fd, &bytes, vm))
}

pub fn gather_prints(vm: &VirtualMachine) -> PyResult<()> {
    let stock = vm.builtins.get_attr("print", vm)?;
    let print = move |args: FuncArgs, vm: &VirtualMachine| {
        let is_outermost = LINE.with_borrow(Option::is_none);
        if is_outermost {
            LINE.set(Some(Default::default()));
        }
        let (result, flushed) = (stock.call(args, vm), flush(vm));
        if is_outermost {
            LINE.set(None);
        }
        result.and_then(|none| flushed.map(|()| none))
    };
    mend::define(&vm.builtins, "print", print, vm)
}

fn write_whole(fd: i32, mut bytes: &[u8], vm: &VirtualMachine) -> PyResult<()> {
    while !bytes.is_empty() {
        match vm.allow_threads(|| write_in_turn(fd, bytes)) {
            Ok(count) => bytes = &bytes[count..],
            Err(error) if matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock) => {}
            Err(error) => return Err(error.to_pyexception(vm)),
        }
        if !bytes.is_empty() {
            vm.check_signals()?;
        }
    }
    Ok(())
}

/// Keeps one thread's write out of the middle of another's.
fn write_in_turn(fd: i32, bytes: &[u8]) -> io::Result<usize> {
    let (writer, process) = (&WRITERS[usize::from(fd == libc::STDERR_FILENO)], std::process::id());
    while writer.swap(process, Ordering::Acquire) == process {
        std::thread::sleep(Duration::from_micros(200));
    }
    let written = sys::write(fd, bytes);
    if written.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
        sys::wait_for_room(fd);
    }
    writer.store(0, Ordering::Release);
    written
}

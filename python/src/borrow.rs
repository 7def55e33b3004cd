//! Borrows that pass through Python, where the compiler cannot follow them.

#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::BorrowedFd;
use std::ptr::NonNull;
use std::sync::Mutex;
use std::thread::{self, ThreadId};

use padded_cell::Cell;
use pyo3::prelude::*;

use crate::support::lock;

/// Holds a cell's `&mut` while a host function runs, so that the function can call back into the cell.
#[derive(Default)]
pub struct Shelf(Mutex<Stack>);

#[derive(Default)]
struct Stack {
    /// Empty while the cell is borrowed, and while nothing is lent.
    top: Option<Loan>,
    depth: usize,
}

struct Loan(ThreadId, NonNull<Cell>);

// SAFETY: it stands for a `&mut Cell`, and `Cell` is `Send`.
unsafe impl Send for Loan {}

/// One level of lending or borrowing. Dropping it puts back what it replaced.
struct Level<'a> {
    shelf: &'a Shelf,
    below: Option<Loan>,
    depth: usize,
}

impl Stack {
    fn push<'a>(&mut self, shelf: &'a Shelf, top: Option<Loan>) -> Level<'a> {
        self.depth += 1;
        Level { shelf, below: std::mem::replace(&mut self.top, top), depth: self.depth }
    }
}

impl Drop for Level<'_> {
    fn drop(&mut self) {
        let mut stack = lock(&self.shelf.0);
        // Only a library that switches stacks within a thread could end a loan that is still borrowed.
        if stack.depth != self.depth {
            std::process::abort();
        }
        (stack.top, stack.depth) = (self.below.take(), self.depth - 1);
    }
}

impl Shelf {
    pub fn lend<T>(&self, cell: &mut Cell, during: impl FnOnce() -> T) -> T {
        let _level = lock(&self.0).push(self, Some(Loan(thread::current().id(), cell.into())));
        during()
    }

    /// `None` unless this thread has lent the cell and nobody has borrowed it since.
    pub fn borrow<T>(&self, work: impl FnOnce(&mut Cell) -> T) -> Option<T> {
        let mut stack = lock(&self.0);
        let mut cell = stack.top.as_ref().filter(|loan| loan.0 == thread::current().id())?.1;
        let _level = stack.push(self, None);
        drop(stack);
        // SAFETY: `lend` holds the `&mut` unused until its level ends, and that cannot end before this one.
        // Meanwhile the loan is off the shelf, so this is the only borrow of it.
        Some(work(unsafe { cell.as_mut() }))
    }
}

/// A descriptor of our own for an open `io.FileIO`.
pub fn duplicate(raw_file: &Bound<'_, PyAny>) -> PyResult<File> {
    let fd = i32::try_from(raw_file.call_method0("fileno")?.extract::<u32>()?)?;
    // SAFETY: the file owns the descriptor, and nothing can close it while this thread holds the GIL.
    Ok(unsafe { BorrowedFd::borrow_raw(fd) }.try_clone_to_owned()?.into())
}

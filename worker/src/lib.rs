//! The embedded RustPython engine of Padded Cell.
//!
//! A program that links this crate and calls [`enter`] carries its own Python: the supervisor starts the
//! program's executable again, confined, to get a template.

mod cjk;
mod interpreter;
mod mend;
mod native;
mod stack;
mod streams;
mod sys;
mod xml;

/// Becomes the engine if the supervisor started this process as one, and otherwise returns at once.
///
/// Call it first in `main`, before any thread starts.
///
/// ```
/// padded_cell_worker::enter();
/// // The rest of the program, which can now use `engine = "rustpython"`.
/// ```
pub fn enter() {
    let mut args = std::env::args_os();
    if args.next().is_some_and(|name| name == padded_cell_hooks::ENGINE_ARG0) {
        interpreter::main(args.collect());
    }
    padded_cell_hooks::mark_embedded();
}

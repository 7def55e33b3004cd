//! The smallest host of the engine. The crate's tests run it unconfined.

use std::process::ExitCode;

fn main() -> ExitCode {
    padded_cell_worker::enter();
    eprintln!("This is the engine of Padded Cell. To run Python in a cell, use `supervisor`.");
    ExitCode::from(2)
}

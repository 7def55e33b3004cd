//! `--file` and `--out`.

mod given;
mod input;
mod links;
mod out;
mod report;
mod slot;
mod version_control;
mod writer;

use std::path::Path;

use padded_cell::printable;

pub use input::{put, split};
pub use out::Out;

/// A cell chooses names, so they are never shown as they are.
fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

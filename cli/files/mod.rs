//! `--file` and `--out`.

mod given;
mod input;
mod links;
mod out;
mod slot;
mod version_control;
mod writer;

use std::path::Path;

use anyhow::Result;
use padded_cell::{Outcome, OutputFile, printable};

pub use input::{put, split};
pub use out::Out;

/// A cell chooses names, so they are never shown as they are.
fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

pub fn save(files: &[OutputFile], folder: &Path) -> Result<()> {
    save_under("", files, folder)
}

/// `prefix` is empty, or a subfolder's name and a slash.
pub fn save_under(prefix: &str, files: &[OutputFile], folder: &Path) -> Result<()> {
    let mut outcome = Outcome::default();
    outcome.files = files.to_vec();
    Out::new(folder, u64::MAX)?.save(Path::new(prefix), &outcome).into_result()
}

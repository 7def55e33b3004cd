//! What a cell can reach: its file tree and its modules, and the questions that these put to the hooks.

pub(crate) mod hooks;
pub(crate) mod imports;
mod module_lists;
pub(crate) mod tree;

//! What a cell can reach: its file tree, its modules and its hosts, and the questions that these put to the hooks.

pub(crate) mod hooks;
pub(crate) mod imports;
mod module_lists;
pub(crate) mod network;
pub(crate) mod tree;

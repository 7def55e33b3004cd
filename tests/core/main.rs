//! The gate, the limits, the library's API and the command, on both engines.

mod api;
mod command;
#[path = "../common/mod.rs"]
mod common;
mod hooks;
mod imports;
mod limits;
mod lists;
mod pools;
mod teams;
mod terminal;

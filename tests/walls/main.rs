//! The walls, from the position of a cell that has got past every check in its own process.
//!
//! All attempts aim at canaries that the test made. `supervisor/src/ground/jail/tests.rs` covers each system call.

mod canaries;
#[path = "../common/mod.rs"]
mod common;
mod frames;
mod kernel;
mod network;
mod programs;

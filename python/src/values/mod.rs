//! Values between the host's Python and a cell. These use each other, as values do: converting one can make
//! a handle or a bastion, and calling either converts more.

pub mod bastion;
pub mod handle;
pub mod later;
pub mod to_cell;
pub mod to_host;

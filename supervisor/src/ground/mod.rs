//! The lowest layer: policy, values, errors, the jail and system calls.

pub(crate) mod channel;
pub(crate) mod descriptors;
pub(crate) mod display;
pub(crate) mod error;
pub(crate) mod host_limits;
pub(crate) mod jail;
pub(crate) mod outcome;
pub(crate) mod policy;
pub(crate) mod print_page;
pub(crate) mod scratch;
pub(crate) mod shortage;
pub(crate) mod side_table;
pub(crate) mod sys;
pub(crate) mod text;
pub(crate) mod threads;
pub(crate) mod value;

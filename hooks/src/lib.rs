//! What a supervisor and its cells share. This crate is internal to Padded Cell and has no stable
//! interface: use `padded-cell`.

mod framing;
mod messages;
mod zone;

use std::sync::atomic::{AtomicBool, Ordering};

pub use framing::{FramingError, LENGTH_BYTES, MAX_FRAME, decode, encode, encode_frame, frame_length};
pub use messages::{Frame, GATE_IOCTL, Importer, Kind, Known, Loader, MAX_REQUEST, Reply, Request};
pub use zone::{Zone, destination};

/// The cell's side of the hooks: each file's path and its source.
pub const RUNTIME: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/runtime.rs"));

/// The shared object that every engine preloads, from `native/signals.c`.
pub const SIGNALS_LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/signals.so"));

/// The same with `native/exec.c`, for an engine with a list of programs and for those programs.
pub const PROGRAMS_LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/programs.so"));

/// The `argv[0]` under which an executable that links the worker acts as the engine.
pub const ENGINE_ARG0: &str = "padded-cell-engine";

/// An ELF note: the lengths of its name and content, its type, and its name.
#[repr(C, align(4))]
pub struct Note(pub [u8; 24]);

/// Marks a `supervisor` that cannot act as the engine. Those that can have no mark, as the earliest had none.
pub const NO_ENGINE: Note = Note(*b"\x0c\0\0\0\0\0\0\0\x01\0\0\0padded-cell\0");

static EMBEDDED: AtomicBool = AtomicBool::new(false);

/// Records that this executable can act as the engine.
pub fn mark_embedded() {
    EMBEDDED.store(true, Ordering::Relaxed);
}

pub fn is_embedded() -> bool {
    EMBEDDED.load(Ordering::Relaxed)
}

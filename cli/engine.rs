//! What the command does when a supervisor starts it as the embedded engine.

#[cfg(feature = "embedded")]
pub use padded_cell_worker::enter;

/// A supervisor that looks for the engine on `PATH` passes over an executable with this note.
#[cfg(not(feature = "embedded"))]
#[allow(unsafe_code)]
#[used]
// SAFETY: the section holds one well-formed ELF note, which the loader does not act on.
#[unsafe(link_section = ".note.padded-cell")]
static NOTE: padded_cell_hooks::Note = padded_cell_hooks::NO_ENGINE;

/// Only a library that knows nothing of the note starts this executable as the engine.
#[cfg(not(feature = "embedded"))]
pub fn enter() {
    if std::env::args_os().next().is_some_and(|name| name == padded_cell_hooks::ENGINE_ARG0) {
        crate::say(
            "this command has no embedded engine; name one that cargo has built with the `worker` key",
        );
        std::process::exit(crate::FAULT.into());
    }
}

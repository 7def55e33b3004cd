//! What may have changed a result, though the supervisor cannot tell that it has. Such work is worth a second try.

use std::cell::Cell;

thread_local! {
    static DOUBTS: Cell<Doubts> = Cell::default();
}

/// Of the calls that one thread has made.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Doubts {
    /// The supervisor was paused, or a cell lost a process to a signal that it had not sent.
    pub was_disturbed: bool,
    /// A cell passed `wall` on a host that was short of cores, and neither work nor sleep accounts for the time.
    pub was_crowded: bool,
    /// A cell has set out to change a grant or reach a host, which a second try would do again.
    pub has_effects: bool,
}

impl Doubts {
    /// Those of this thread since it last asked.
    pub fn take() -> Self {
        DOUBTS.take()
    }

    pub(super) fn note(self) {
        let before = DOUBTS.get();
        DOUBTS.set(Self {
            was_disturbed: before.was_disturbed || self.was_disturbed,
            was_crowded: before.was_crowded || self.was_crowded,
            has_effects: before.has_effects || self.has_effects,
        });
    }
}

//! The short wait for processes that are still at work when the command or the program that started them ends.

use std::time::{Duration, Instant};

use super::Cell;
use super::streams::PIPES;
use crate::ground::error::Refusal;
use crate::tenant::Listing;

/// Enough for the `tee` of `command > >(tee log)`. A command that starts a server takes this much longer.
const AFTER_COMMAND: Duration = Duration::from_millis(30);
const AFTER_PROGRAM: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(2);

impl Cell {
    /// What comes down the command's pipes after this is [`Background`](super::background::Background).
    pub(super) fn wait_for_commands_output(&mut self) {
        self.move_output_while(AFTER_COMMAND, |cell| cell.streams.has_commands_pipe());
    }

    /// For a whole program that has ended. Its children would outlive it anywhere else, and here die with the cell.
    pub(super) fn wait_for_children(&mut self) {
        if !self.tenant.has_ever_forked() || !self.tenant.has_living_children() {
            return;
        }
        self.move_buffered();
        // Its daemon threads stop, and the children that read from it come to the end of their input.
        self.tenant.process.signal(libc::SIGKILL);
        if self.move_output_while(AFTER_PROGRAM, |cell| cell.tenant.has_living_children()) {
            let why = Refusal::new(
                "child processes that the program did not wait for were ended a second after it",
            );
            self.tenant.record("outlive", "the program", Some(&why), Listing::Listed);
        }
    }

    /// Says whether the time ran out. It does not count against `wall`.
    pub(super) fn move_output_while(&mut self, longest: Duration, goes_on: impl Fn(&Self) -> bool) -> bool {
        let deadline = self.advance_clock() + longest;
        while self.tenant.fate().is_none() && goes_on(self) {
            if Instant::now() > deadline {
                return true;
            }
            self.streams.wait_for_output(PAUSE);
            self.move_output([true; PIPES]);
            self.tenant.check_limits();
            self.clock.skip();
        }
        false
    }
}

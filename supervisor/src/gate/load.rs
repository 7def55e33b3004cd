//! Who has been using a gate's shared thread, and how much.

use std::time::{Duration, Instant};

use nix::unistd::Pid;

/// A cell is alone at the gate once no other has come for this long.
const QUIET: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(super) struct Load {
    /// The thread's CPU time.
    pub busy: Duration,
    latest: Option<(Pid, Instant)>,
    /// The last request of any cell but the latest.
    other_came: Option<Instant>,
}

impl Load {
    /// Notes a request, and says whether its cell is alone.
    pub fn arrive(&mut self, cell: Pid, now: Instant) -> bool {
        if let Some((_, came)) = self.latest.replace((cell, now)).filter(|(latest, _)| *latest != cell) {
            self.other_came = Some(came);
        }
        self.other_came.is_none_or(|came| now - came > QUIET)
    }
}

#[test]
fn a_cell_is_alone_only_while_the_others_are_quiet() {
    let (mut load, start) = (Load::default(), Instant::now());
    let requests = [(1, 0), (2, 10), (2, 15), (2, 21), (1, 30), (2, 31), (1, 200), (1, 201)];
    let found =
        requests.map(|(cell, ms)| load.arrive(Pid::from_raw(cell), start + Duration::from_millis(ms)));
    assert_eq!(found, [true, false, false, true, false, false, true, true]);
}

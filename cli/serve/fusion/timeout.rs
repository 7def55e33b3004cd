//! A limit on elapsed time that leaves out the wait for a core, so that a busy server fails no right answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use padded_cell::{Cell, Limit, Outcome, Status};

pub struct Timeout(Arc<AtomicBool>);

impl Timeout {
    pub fn start(cell: &mut Cell, allowed: Duration) -> Self {
        let has_passed = Arc::new(AtomicBool::new(false));
        let (flag, stopper, process, start) = (has_passed.clone(), cell.stopper(), cell.id(), Instant::now());
        let mut waited = Duration::ZERO;
        cell.on_wait(move || {
            if start.elapsed() > allowed + waited {
                waited = waited.max(wait_for_core(process));
                if start.elapsed() > allowed + waited {
                    flag.store(true, Ordering::Relaxed);
                    stopper.abort();
                }
            }
        });
        Self(has_passed)
    }

    pub fn judge(&self, mut outcome: Outcome) -> Outcome {
        if self.0.load(Ordering::Relaxed) && outcome.status == Status::Crashed {
            (outcome.status, outcome.limit, outcome.error) = (Status::Limit, Some(Limit::Wall), None);
        }
        outcome
    }
}

/// Of the thread that has waited longest. It is zero on a kernel that keeps no such count.
fn wait_for_core(process: u32) -> Duration {
    let threads = std::fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    let waits = threads.filter_map(|thread| {
        std::fs::read_to_string(thread.path().join("schedstat")).ok()?.split(' ').nth(1)?.parse().ok()
    });
    Duration::from_nanos(waits.max().unwrap_or(0))
}

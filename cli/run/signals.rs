//! Passes Ctrl-C on to the cell, which has no terminal, and ends it tidily when the command is told to stop.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use padded_cell::Stopper;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::lock;

/// A second Ctrl-C within this time kills a program that ignored the first.
const INSISTENT: Duration = Duration::from_secs(2);
/// How long the command gets to clear up before the signal takes its usual course.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub struct Signals(Arc<Shared>);

#[derive(Default)]
struct Shared {
    cell: Mutex<Option<Stopper>>,
    interrupted: Mutex<Option<Instant>>,
    fatal: OnceLock<u8>,
}

impl Signals {
    pub fn watch() -> std::io::Result<Self> {
        let mut incoming = signal_hook::iterator::Signals::new(
            [SIGINT, SIGTERM].into_iter().chain((!is_ignored(SIGHUP)).then_some(SIGHUP)),
        )?;
        let signals = Self::default();
        let shared = signals.0.clone();
        std::thread::Builder::new().spawn(move || {
            for signal in &mut incoming {
                let cell = lock(&shared.cell).clone();
                let is_first = lock(&shared.interrupted)
                    .replace(Instant::now())
                    .is_none_or(|last| last.elapsed() > INSISTENT);
                match cell {
                    Some(cell) if signal == SIGINT && is_first => cell.interrupt(),
                    cell => {
                        let _ = shared.fatal.set(signal as u8);
                        cell.inspect(|cell| cell.kill());
                        std::thread::sleep(GRACE);
                        let _ = signal_hook::low_level::emulate_default_handler(signal);
                    }
                }
            }
        })?;
        Ok(signals)
    }

    pub fn aim_at(&self, cell: Stopper) {
        let mut aim = lock(&self.0.cell);
        if self.received().is_some() {
            cell.kill();
        }
        *aim = Some(cell);
    }

    /// The next Ctrl-C is a first one again.
    pub fn start_statement(&self) {
        *lock(&self.0.interrupted) = None;
    }

    /// The signal that the cell was killed for.
    pub fn received(&self) -> Option<u8> {
        self.0.fatal.get().copied()
    }
}

/// `nohup` starts the command with SIGHUP ignored, and means it to stay so.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}

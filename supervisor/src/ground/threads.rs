//! The library's own threads. They take none of the host's signals, except while they run the host's code.

use std::cell::Cell;
use std::io;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::time::{ClockId, clock_gettime};
use nix::unistd::{getpgid, gettid};

use crate::ground::shortage::Shortage;

/// A thread that has been told to end and has not done so by now is stuck in a file system.
pub(crate) const PATIENCE: Duration = Duration::from_millis(500);

thread_local! {
    /// On one of our threads: the signal mask of the host's thread that it descends from.
    static HOST_MASK: Cell<Option<SigSet>> = const { Cell::new(None) };
}

#[derive(Debug)]
pub(crate) struct Thread {
    handle: JoinHandle<()>,
    /// Disconnects when the work is done.
    done: Mutex<Receiver<()>>,
}

impl Thread {
    pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<Self> {
        let mut blocked = SigSet::all();
        // Rust reports a stack overflow through these.
        [Signal::SIGSEGV, Signal::SIGBUS].into_iter().for_each(|signal| blocked.remove(signal));
        let mask = blocked.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let (host_mask, (working, done)) = (HOST_MASK.get().unwrap_or(mask), sync_channel(0));
        let handle = thread::Builder::new().name(name.into()).spawn(move || {
            HOST_MASK.set(Some(host_mask));
            work();
            drop(working);
        });
        mask.thread_set_mask()?;
        Ok(Self { handle: handle.inspect_err(|_| Shortage::Tasks.note())?, done: Mutex::new(done) })
    }

    fn is_current(&self) -> bool {
        self.handle.thread().id() == thread::current().id()
    }

    pub fn join(self) {
        if !self.is_current() {
            let _ = self.handle.join();
        }
    }

    /// A thread that is stuck is left to end by itself.
    pub fn join_unless_stuck(self) {
        if !self.is_current() && lock(&self.done).recv_timeout(PATIENCE) != Err(RecvTimeoutError::Timeout) {
            self.join();
        }
    }
}

/// Starts a thread for the sake of the sighting if there is no room for one, and waits until its place is free again.
pub(crate) fn try_one() {
    let (report, started) = sync_channel(1);
    let Ok(thread) = Thread::spawn("cell-trial", move || _ = report.send(gettid())) else { return };
    thread.join();
    // A thread can be joined a moment before the kernel stops counting it.
    let (id, deadline) = (started.recv(), Instant::now() + PATIENCE);
    while id.is_ok_and(|id| getpgid(Some(id)).is_ok()) && Instant::now() < deadline {
        thread::yield_now();
    }
}

/// Runs the host's code with the host's signal mask, which the programs that it starts inherit.
pub(crate) fn as_host<T>(code: impl FnOnce() -> T) -> T {
    let ours = HOST_MASK.get().and_then(|mask| mask.thread_swap_mask(SigmaskHow::SIG_SETMASK).ok());
    let result = code();
    let _ = ours.map(|mask| mask.thread_set_mask());
    result
}

/// Nothing guarded here is left half-changed by a panic, so one cell's panicking hook spoils no lock.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A thread's own CPU time, so that each cell is charged for the work that it causes.
#[derive(Default)]
pub(crate) struct CpuClock(Duration);

impl CpuClock {
    pub fn lap(&mut self) -> Duration {
        let now = clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map_or(self.0, Duration::from);
        now.saturating_sub(std::mem::replace(&mut self.0, now))
    }
}

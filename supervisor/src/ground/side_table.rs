//! A thread with a table of descriptors of its own, where a cell's files are opened, held and closed.
//!
//! Closing any descriptor of a file releases the POSIX locks that were taken on it through the same table, so
//! a file that the host may have locked is never opened in the host's. What is held here also takes none of
//! the host's descriptors, and a lease that is broken signals this thread alone.

use std::collections::HashMap;
use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel, sync_channel};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl, open};
use nix::sys::stat::Mode;
use nix::unistd::{Pid, gettid};

use crate::ground::shortage::note_if_cell_is_full;
use crate::ground::sys::{self, Listener, Notification};
use crate::ground::threads::{Thread, lock};

/// How long a measurement waits before it takes the thread to be stuck in a file system.
const PATIENCE: Duration = Duration::from_secs(1);

/// It must not bring a descriptor with it or give one back, for the numbers differ in the two tables.
type Job = Box<dyn FnOnce(&mut Table) + Send>;

/// One cell's thread, started on first use.
#[derive(Debug, Default)]
pub(crate) struct SideTable {
    listener: Weak<Listener>,
    running: Mutex<Option<(Address, Thread)>>,
    is_stuck: Arc<AtomicBool>,
}

#[derive(Clone, Debug)]
struct Address {
    jobs: Sender<Job>,
    thread: Pid,
}

struct Table {
    listener: Option<Listener>,
    files: HashMap<RawFd, File>,
}

/// The table, as a job on its thread has it.
pub(crate) struct Side<'a> {
    table: &'a mut Table,
    address: Address,
}

/// A descriptor in a side table. Dropping this closes it.
#[derive(Debug)]
pub(crate) struct Aside {
    number: RawFd,
    address: Address,
}

/// An open file in either table.
#[derive(Debug)]
pub(crate) enum OpenFile {
    Here(File),
    Aside(Aside),
}

impl SideTable {
    pub fn new(listener: &Arc<Listener>) -> Self {
        Self { listener: Arc::downgrade(listener), running: Mutex::default(), is_stuck: Arc::default() }
    }

    fn address(&self) -> nix::Result<Address> {
        let mut running = lock(&self.running);
        if let Some((address, _)) = &*running {
            return Ok(address.clone());
        }
        let (listener, (jobs, queue), (report, started)) =
            (self.listener.upgrade(), channel::<Job>(), sync_channel(1));
        let kept = listener.as_ref().map(|listener| listener.as_fd().as_raw_fd());
        let work = move || match sys::take_own_table(kept) {
            Ok(listener) => {
                let mut table = Table { listener: listener.map(Listener::new), files: HashMap::new() };
                let _ = report.send(Ok(gettid()));
                queue.iter().for_each(|job| job(&mut table));
            }
            Err(errno) => drop(report.send(Err(errno))),
        };
        let thread = Thread::spawn("cell-files", work).map_err(|_| Errno::EAGAIN)?;
        let address = Address { jobs, thread: started.recv().map_err(|_| Errno::EIO)?? };
        Ok(running.insert((address, thread)).0.clone())
    }

    /// Runs a job, however long it takes.
    pub fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Side<'_>) -> T + Send + 'static,
    ) -> nix::Result<T> {
        self.address()?.post(job).recv().map_err(|_| Errno::EIO)
    }

    /// Runs a job for a caller that must not be held up. It gives `EAGAIN` while the thread is stuck.
    pub fn run_unless_stuck<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Side<'_>) -> T + Send + 'static,
    ) -> nix::Result<T> {
        if self.is_stuck.load(Ordering::Relaxed) {
            return Err(Errno::EAGAIN);
        }
        let address = self.address()?;
        address.post(job).recv_timeout(PATIENCE).map_err(|_| {
            let is_stuck = self.is_stuck.clone();
            is_stuck.store(true, Ordering::Relaxed);
            address.post(move |_| is_stuck.store(false, Ordering::Relaxed));
            Errno::EAGAIN
        })
    }

    /// Ends the thread. Its files must have been dropped.
    pub fn close(&self) {
        let thread = lock(&self.running).take().map(|(_, thread)| thread);
        thread.into_iter().for_each(Thread::join_unless_stuck);
    }
}

impl Drop for SideTable {
    fn drop(&mut self) {
        self.close();
    }
}

impl Address {
    fn post<T: Send + 'static>(&self, job: impl FnOnce(&mut Side<'_>) -> T + Send + 'static) -> Receiver<T> {
        let (address, (answer, answered)) = (self.clone(), sync_channel(1));
        let _ = self.jobs.send(Box::new(move |table| drop(answer.send(job(&mut Side { table, address })))));
        answered
    }
}

impl Side<'_> {
    /// `file` was opened by this job.
    pub fn keep(&mut self, file: impl Into<File>) -> OpenFile {
        let file = file.into();
        let number = file.as_raw_fd();
        self.table.files.insert(number, file);
        OpenFile::Aside(Aside { number, address: self.address.clone() })
    }
}

/// A name for one of this thread's descriptors, by which any other thread reaches the very same file.
pub(crate) fn path_to(fd: BorrowedFd<'_>) -> PathBuf {
    name(gettid(), fd.as_raw_fd())
}

fn name(thread: Pid, number: RawFd) -> PathBuf {
    format!("/proc/self/task/{thread}/fd/{number}").into()
}

impl Aside {
    fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Table, RawFd) -> Option<T> + Send + 'static,
    ) -> nix::Result<T> {
        let number = self.number;
        self.address.post(move |side| job(side.table, number)).recv().ok().flatten().ok_or(Errno::EIO)
    }
}

impl Drop for Aside {
    fn drop(&mut self) {
        let number = self.number;
        if number >= 0 {
            let _ = self.address.jobs.send(Box::new(move |table| drop(table.files.remove(&number))));
        }
    }
}

impl OpenFile {
    pub fn path(&self) -> PathBuf {
        match self {
            Self::Here(file) => path_to(file.as_fd()),
            Self::Aside(aside) => name(aside.address.thread, aside.number),
        }
    }

    /// Runs `act` on the thread whose table has the file.
    pub fn with<T: Send + 'static>(&self, act: impl FnOnce(&File) -> T + Send + 'static) -> nix::Result<T> {
        match self {
            Self::Here(file) => Ok(act(file)),
            Self::Aside(aside) => aside.run(|table, number| table.files.get(&number).map(act)),
        }
    }

    /// Ends a call with this file as its result. Ours is closed first, so that no lease finds it still open.
    pub fn answer(self, listener: &Listener, call: Notification, close_on_exec: bool) {
        let answer = move |listener: &Listener, file: File| {
            let number = listener.add(&call, file.as_fd(), close_on_exec);
            drop(file);
            listener.answer(&call, number.inspect_err(note_if_cell_is_full));
        };
        match self {
            Self::Here(file) => answer(listener, file),
            Self::Aside(mut aside) => {
                let number = std::mem::replace(&mut aside.number, -1);
                let job = move |table: &mut Table| {
                    if let Some((listener, file)) = table.listener.as_ref().zip(table.files.remove(&number)) {
                        answer(listener, file);
                    }
                };
                if aside.address.jobs.send(Box::new(job)).is_err() {
                    listener.answer(&call, Err(Errno::EIO));
                }
            }
        }
    }

    /// Puts the file at a given number in a waiting caller.
    pub fn place(
        &self,
        listener: &Listener,
        call: Notification,
        at: RawFd,
        close_on_exec: bool,
    ) -> nix::Result<()> {
        match self {
            Self::Here(file) => listener.place(&call, file.as_fd(), at, close_on_exec),
            Self::Aside(aside) => aside.run(move |table, number| {
                Some(table.listener.as_ref()?.place(
                    &call,
                    table.files.get(&number)?.as_fd(),
                    at,
                    close_on_exec,
                ))
            })?,
        }
    }

    /// For the host itself, which then closes it as it would any file of its own.
    pub fn into_host_file(self) -> nix::Result<File> {
        if let Self::Here(file) = self {
            return Ok(file);
        }
        let flags = OFlag::from_bits_truncate(self.with(|file| fcntl(file, FcntlArg::F_GETFL))??);
        let flags = flags & (OFlag::O_ACCMODE | OFlag::O_APPEND) | OFlag::O_CLOEXEC;
        open(&self.path(), flags, Mode::empty()).map(File::from)
    }
}

//! What `/proc` and the clocks say of a cell's processes. A process that has gone gives `None`.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

use nix::time::{clock_getcpuclockid, clock_gettime};
use nix::unistd::{Pid, getpgid};

/// A file of `name: number` lines.
pub(crate) struct Fields(String);

impl Fields {
    pub fn read(pid: Pid, file: &str) -> Option<Self> {
        // A cell names its own threads, and need not use UTF-8.
        let mut bytes = Vec::with_capacity(4096);
        File::open(format!("/proc/{pid}/{file}")).ok()?.take(1 << 16).read_to_end(&mut bytes).ok()?;
        Some(Self(String::from_utf8_lossy(&bytes).into()))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0
            .split('\n')
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(':')?.split_whitespace().next())
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        self.text(name)?.parse().ok()
    }

    pub fn pid(&self, name: &str) -> Option<Pid> {
        self.text(name)?.parse().ok().map(Pid::from_raw)
    }

    /// The sum of fields that are given in KiB.
    pub fn bytes(&self, names: &[&str]) -> u64 {
        names.iter().filter_map(|name| self.number(name)).sum::<u64>() * 1024
    }
}

fn numbered(folder: &str) -> impl Iterator<Item = Pid> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Pid::from_raw))
}

/// The kernel keeps no list of a group, so this looks at every process.
pub(crate) fn group(leader: Pid) -> Vec<Pid> {
    numbered("/proc").filter(|pid| getpgid(Some(*pid)) == Ok(leader)).collect()
}

pub(crate) fn threads(process: Pid) -> impl Iterator<Item = Pid> {
    numbered(&format!("/proc/{process}/task"))
}

pub(crate) fn descriptors(process: Pid) -> impl Iterator<Item = i32> {
    numbered(&format!("/proc/{process}/fd")).map(Pid::as_raw)
}

/// A living thread and its status. Once the first thread has exited, only the others show the memory.
pub(crate) fn memory_status(process: Pid) -> Option<(Pid, Fields)> {
    let with_memory =
        |thread| Some((thread, Fields::read(thread, "status").filter(|s| s.text("RssAnon").is_some())?));
    with_memory(process).or_else(|| threads(process).find_map(with_memory))
}

/// Why nothing can be read from `/proc` just now, if that is so.
pub(crate) fn outage() -> Option<std::io::Error> {
    File::open("/proc/self/status").err()
}

pub(crate) fn cpu(process: Pid) -> Option<Duration> {
    clock_getcpuclockid(process).and_then(clock_gettime).ok().map(Duration::from)
}

pub(crate) enum Activity {
    Running,
    /// Asleep in a system call: its number and its first argument.
    Blocked(i64, u64),
}

pub(crate) fn activity(thread: Pid) -> Option<Activity> {
    let text = Fields::read(thread, "syscall")?.0;
    let mut words = text.split_whitespace();
    let Ok(number) = words.next()?.parse() else { return Some(Activity::Running) };
    Some(Activity::Blocked(number, u64::from_str_radix(words.next()?.strip_prefix("0x")?, 16).ok()?))
}

/// Clock ticks that a thread has spent outside the kernel.
pub(crate) fn user_ticks(thread: Pid) -> Option<u64> {
    ticks(thread).map(|[user, ..]| user)
}

/// The CPU time of the descendants that a process has waited for.
pub(crate) fn reaped_cpu(process: Pid) -> Option<Duration> {
    // A tick is 10 ms on x86-64 and aarch64.
    ticks(process).map(|[.., user, system]| Duration::from_millis((user + system) * 10))
}

/// User and system time: the thread's own, then that of its process's reaped children.
fn ticks(thread: Pid) -> Option<[u64; 4]> {
    let stat = Fields::read(thread, &format!("task/{thread}/stat"))?.0;
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace().skip(11);
    let mut next = || fields.next()?.parse().ok();
    Some([next()?, next()?, next()?, next()?])
}

/// The inodes of the shared anonymous memory that a thread has mapped.
pub(crate) fn shared_memory(thread: Pid) -> Option<HashSet<u64>> {
    let mut inodes = HashSet::new();
    for line in BufReader::new(File::open(format!("/proc/{thread}/maps")).ok()?).split(b'\n') {
        let line = line.ok()?;
        if line.ends_with(b" /dev/zero (deleted)") {
            inodes.insert(String::from_utf8_lossy(&line).split_whitespace().nth(4)?.parse().ok()?);
        }
    }
    Some(inodes)
}

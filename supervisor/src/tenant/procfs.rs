//! What `/proc` says of a cell's processes. A process that has gone gives `None`.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::unistd::{Pid, SysconfVar, getpgid, sysconf};

use crate::reach::tree::Writes;

/// A file of `name: number` lines.
pub(crate) struct Fields(String);

impl Fields {
    pub fn read(pid: Pid, file: &str) -> Option<Self> {
        // A cell names its own threads, and need not use UTF-8.
        let mut bytes = Vec::with_capacity(4096);
        File::open(format!("/proc/{pid}/{file}")).ok()?.take(1 << 16).read_to_end(&mut bytes).ok()?;
        Some(Self(String::from_utf8_lossy(&bytes).into()))
    }

    pub fn into_text(self) -> String {
        self.0
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        let mut values = self.0.split('\n').filter_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        values.find_map(|value| value.split_whitespace().next())
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        self.text(name)?.parse().ok()
    }

    pub fn pid(&self, name: &str) -> Option<Pid> {
        self.text(name)?.parse().ok().map(Pid::from_raw)
    }

    /// Those of a descriptor, from its `fdinfo`.
    pub fn flags(&self) -> Option<OFlag> {
        i32::from_str_radix(self.text("flags")?, 8).ok().map(OFlag::from_bits_truncate)
    }

    /// The sum of fields that are given in KiB.
    pub fn bytes(&self, names: &[&str]) -> u64 {
        names.iter().filter_map(|name| self.number(name)).sum::<u64>() * 1024
    }
}

fn numbered(folder: &str) -> Option<impl Iterator<Item = Pid> + use<>> {
    let entries = fs::read_dir(folder).ok()?.flatten();
    Some(entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Pid::from_raw)))
}

/// The kernel keeps no list of a group, so this looks at every process.
pub(crate) fn group(leader: Pid) -> Option<Vec<Pid>> {
    Some(numbered("/proc")?.filter(|pid| getpgid(Some(*pid)) == Ok(leader)).collect())
}

pub(crate) fn threads(process: Pid) -> impl Iterator<Item = Pid> {
    numbered(&format!("/proc/{process}/task")).into_iter().flatten()
}

pub(crate) fn descriptors(process: Pid) -> impl Iterator<Item = i32> {
    numbered(&format!("/proc/{process}/fd")).into_iter().flatten().map(Pid::as_raw)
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

pub(crate) fn page_size() -> u64 {
    sysconf(SysconfVar::PAGE_SIZE).ok().flatten().map_or(1 << 16, |size| size as u64)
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

/// A thread's sleep in `futex`.
pub(crate) struct FutexWait {
    pub operation: i32,
    pub has_timeout: bool,
}

pub(crate) fn futex_wait(thread: Pid) -> Option<FutexWait> {
    let text = Fields::read(thread, "syscall")?.0;
    let [number, _, operation, _, timeout, ..] = text.split_whitespace().collect::<Vec<_>>()[..] else {
        return None;
    };
    let operation = u64::from_str_radix(operation.strip_prefix("0x")?, 16).ok()? as i32;
    (number.parse() == Ok(libc::SYS_futex)).then_some(FutexWait { operation, has_timeout: timeout != "0x0" })
}

pub(crate) struct Stat {
    pub is_zombie: bool,
    /// It is on a core, or waiting for one.
    pub is_runnable: bool,
    pub parent: Pid,
    /// It has started no program since it was forked.
    pub is_as_forked: bool,
    pub faults: u64,
    /// Clock ticks spent outside the kernel.
    pub user_ticks: u64,
    /// Of the descendants that the process has waited for.
    pub children_cpu: Duration,
    pub children_faults: u64,
    pub threads: u64,
}

impl Stat {
    pub fn of_process(process: Pid) -> Option<Self> {
        Self::parse(&Fields::read(process, "stat")?.0)
    }

    pub fn of_thread(thread: Pid) -> Option<Self> {
        Self::parse(&Fields::read(thread, &format!("task/{thread}/stat"))?.0)
    }

    fn parse(line: &str) -> Option<Self> {
        let fields: Vec<&str> = line.rsplit_once(')')?.1.split_whitespace().collect();
        // Numbered as in proc_pid_stat(5).
        let field = |number: usize| fields.get(number - 3)?.parse::<u64>().ok();
        Some(Self {
            is_zombie: matches!(*fields.first()?, "Z" | "X"),
            is_runnable: *fields.first()? == "R",
            parent: Pid::from_raw(field(4)? as i32),
            is_as_forked: field(9)? & libc::PF_FORKNOEXEC as u64 != 0,
            faults: field(10)? + field(12)?,
            user_ticks: field(14)?,
            // A tick is 10 ms on x86-64 and aarch64.
            children_cpu: Duration::from_millis((field(16)? + field(17)?) * 10),
            children_faults: field(11)?,
            threads: field(20)?,
        })
    }

    /// A process whose first thread has exited shows as a zombie while the others run on.
    pub fn is_dead(&self) -> bool {
        self.is_zombie && self.threads <= 1
    }
}

/// A thread's time on a core, and its time in the queue for one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Schedule {
    pub ran: Duration,
    pub waited: Duration,
}

impl Schedule {
    pub fn of_thread(thread: Pid) -> Option<Self> {
        let line = Fields::read(thread, &format!("task/{thread}/schedstat"))?.0;
        let mut times = line.split(' ').map(|number| number.parse().ok().map(Duration::from_nanos));
        Some(Self { ran: times.next()??, waited: times.next()?? })
    }
}

/// How many processes the kernel has killed for want of memory, on the whole machine or in any cgroup.
pub(crate) fn oom_kills() -> Option<u64> {
    let counts = fs::read_to_string("/proc/vmstat").ok()?;
    counts.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok())
}

/// Whether it has another hard `RLIMIT_CPU` than `inherited`, or that cannot be told. A process shows its limits until
/// it is reaped.
pub(crate) fn may_have_own_cpu_limit(process: Pid, inherited: Option<u64>) -> bool {
    let limits = Fields::read(process, "limits").map(Fields::into_text).unwrap_or_default();
    let hard = limits.lines().find_map(|line| line.strip_prefix("Max cpu time")?.split_whitespace().nth(1));
    hard.is_none_or(|hard| hard.parse().ok() != inherited)
}

pub(crate) fn writes(process: Pid) -> Option<Writes> {
    let (counts, faults) = (Fields::read(process, "io")?, Stat::of_process(process)?.faults);
    let (bytes, calls) = (counts.number("wchar")?, counts.number("syscw")?);
    let dirtied_bytes = counts.number("write_bytes")?;
    Some(Writes { bytes, calls, dirtied_bytes, faults, page_size: page_size() })
}

/// What any of these threads has, or `None` if one that is still there could not be read.
pub(crate) fn in_all(threads: &[Pid], read: fn(Pid) -> Option<HashSet<u64>>) -> Option<HashSet<u64>> {
    let unless_gone = |&thread| read(thread).or_else(|| getpgid(Some(thread)).err().map(|_| HashSet::new()));
    Some(threads.iter().map(unless_gone).collect::<Option<Vec<_>>>()?.into_iter().flatten().collect())
}

/// The start of `smaps`, with the whole of the lowest mapping.
pub(crate) fn lowest_mapping(thread: Pid) -> Option<String> {
    let mut text = String::new();
    // The kernel walks the pages of as many mappings as it takes to fill a read.
    for line in BufReader::with_capacity(256, File::open(format!("/proc/{thread}/smaps")).ok()?).lines() {
        let line = line.ok()?;
        text.extend([&line, "\n"]);
        if line.starts_with("VmFlags:") {
            break;
        }
    }
    Some(text)
}

fn mapped_inodes(thread: Pid, ending: &[u8]) -> Option<HashSet<u64>> {
    let mut inodes = HashSet::new();
    for line in BufReader::new(File::open(format!("/proc/{thread}/maps")).ok()?).split(b'\n') {
        let line = line.ok()?;
        if line.ends_with(ending) {
            inodes.insert(String::from_utf8_lossy(&line).split_whitespace().nth(4)?.parse().ok()?);
        }
    }
    Some(inodes)
}

/// The inodes of the shared anonymous memory that a thread has mapped.
pub(crate) fn shared_memory(thread: Pid) -> Option<HashSet<u64>> {
    mapped_inodes(thread, b" /dev/zero (deleted)")
}

/// The inodes of the files that a thread has open or mapped. Descriptors come first, as mapping needs one.
pub(crate) fn held_inodes(thread: Pid) -> Option<HashSet<u64>> {
    let inode = |fd| Fields::read(thread, &format!("fdinfo/{fd}"))?.number("ino");
    let open: Vec<u64> = descriptors(thread).filter_map(inode).collect();
    Some(mapped_inodes(thread, b"")?.into_iter().chain(open).collect())
}

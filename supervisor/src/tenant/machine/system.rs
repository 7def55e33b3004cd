//! The files of `/proc` and `/sys` that describe the whole machine.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::sync::LazyLock;
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use nix::unistd::{SysconfVar, sysconf};

use super::{file, folder, number};
use crate::ground::threads::lock;
use crate::reach::tree::Item;
use crate::tenant::{Tenant, procfs};

type Text = fn(&Tenant) -> String;
/// From a core's number and the number of cores.
type CoreText = fn(usize, usize) -> String;

/// A name that ends with a slash is an empty folder.
const FILES: [(&str, Text); 21] = [
    ("proc/cpuinfo", cpuinfo),
    ("proc/diskstats", |_| String::new()),
    ("proc/filesystems", |_| "nodev\trootfs\n".into()),
    ("proc/loadavg", |cell| format!("0.00 0.00 0.00 1/1 {}\n", cell.pid())),
    ("proc/meminfo", meminfo),
    ("proc/mounts", |_| "rootfs / rootfs rw 0 0\n".into()),
    ("proc/net/dev", |_| "Inter-| Receive | Transmit\n face |\n".into()),
    ("proc/net/tcp", |_| "sl local_address rem_address st\n".into()),
    ("proc/net/udp", |_| "sl local_address rem_address st\n".into()),
    ("proc/net/unix", |_| "Num RefCount Protocol Flags Type St Inode Path\n".into()),
    ("proc/stat", stat),
    ("proc/uptime", |_| format!("{:.2} 0.00\n", clock(ClockId::CLOCK_BOOTTIME).as_secs_f64())),
    ("proc/vmstat", |_| "pswpin 0\npswpout 0\n".into()),
    ("sys/class/power_supply/", |_| String::new()),
    ("sys/devices/system/cpu/kernel_max", |_| "8191\n".into()),
    ("sys/devices/system/cpu/online", |cell| range(cell.cores())),
    // Allocators keep a table of this size, and look in it by the number of the real core.
    ("sys/devices/system/cpu/possible", |cell| range(HOST.possible.max(cell.cores()))),
    ("sys/devices/system/cpu/present", |cell| range(cell.cores())),
    ("sys/fs/cgroup/cpu.max", |cell| format!("{} 100000\n", cell.cores() * 100_000)),
    ("sys/fs/cgroup/memory.current", |cell| format!("{}\n", memory(cell).1)),
    ("sys/fs/cgroup/memory.max", |cell| format!("{}\n", memory(cell).0)),
];
const CORES_AT: [&str; 4] = ["sys", "devices", "system", "cpu"];
const TOPOLOGY: [(&str, CoreText); 6] = [
    ("core_cpus_list", |core, _| format!("{core}\n")),
    ("core_id", |core, _| format!("{core}\n")),
    ("core_siblings_list", |_, cores| range(cores)),
    ("package_cpus_list", |_, cores| range(cores)),
    ("physical_package_id", |_, _| "0\n".into()),
    ("thread_siblings_list", |core, _| format!("{core}\n")),
];

struct Host {
    /// The first entry of `/proc/cpuinfo`: a model and its features, which the processor tells any program.
    core: Vec<String>,
    possible: usize,
    memory: u64,
}

static HOST: LazyLock<Host> = LazyLock::new(|| {
    let lines = File::open("/proc/cpuinfo").into_iter().flat_map(|file| BufReader::new(file).lines());
    let count = |name| sysconf(name).ok().flatten().and_then(|count| u64::try_from(count).ok());
    Host {
        core: lines.map_while(Result::ok).take_while(|line| !line.is_empty()).collect(),
        possible: count(SysconfVar::_NPROCESSORS_CONF).unwrap_or(1) as usize,
        memory: count(SysconfVar::_PHYS_PAGES).map_or(u64::MAX, |pages| pages * procfs::page_size()),
    }
});

impl Tenant {
    pub(super) fn of_system(&self, names: &[&str]) -> Option<Item<'_>> {
        if let Some([core, rest @ ..]) = names.strip_prefix(&CORES_AT)
            && let Some(core) = core.strip_prefix("cpu").and_then(number)
        {
            return self.of_core(core as usize, rest);
        }
        let path = names.join("/");
        if let Some((_, text)) = FILES.iter().find(|(name, _)| *name == path) {
            return file(move || Some(text(self)));
        }
        let rests = FILES.iter().filter_map(|(name, _)| name.strip_prefix(&path)?.strip_prefix('/'));
        let entries: BTreeSet<String> =
            rests.filter_map(|rest| rest.split('/').next()).map(String::from).collect();
        let mut entries = Some(entries).filter(|entries| !entries.is_empty())?;
        entries.remove("");
        let has_cores = names == CORES_AT;
        folder(move || {
            if path == "proc" {
                let mut census = lock(&self.census);
                census.cpu();
                entries.extend(census.ids().iter().map(ToString::to_string).chain(["self".into()]));
            } else if has_cores {
                entries.extend((0..self.cores()).map(|core| format!("cpu{core}")));
            }
            entries
        })
    }

    fn of_core(&self, core: usize, names: &[&str]) -> Option<Item<'_>> {
        let cores = self.cores();
        match *names {
            _ if core >= cores => None,
            [] => folder(|| ["topology"]),
            ["topology"] => folder(|| TOPOLOGY.map(|(name, _)| name)),
            ["topology", wanted] => {
                let (_, text) = TOPOLOGY.into_iter().find(|(name, _)| *name == wanted)?;
                file(move || Some(text(core, cores)))
            }
            _ => None,
        }
    }
}

fn range(cores: usize) -> String {
    if cores == 1 { "0\n".into() } else { format!("0-{}\n", cores - 1) }
}

fn clock(id: ClockId) -> Duration {
    clock_gettime(id).map_or(Duration::ZERO, Duration::from)
}

/// What the cell may have, and what it has.
fn memory(cell: &Tenant) -> (u64, u64) {
    let total = cell.told_limits().memory.min(HOST.memory);
    let inherited = cell.terms.inherited_memory.get().unwrap_or(&u64::MAX);
    (total, cell.memory_used(cell.memory_limit()).saturating_sub(*inherited).min(total))
}

fn meminfo(cell: &Tenant) -> String {
    let (total, used) = memory(cell);
    let sizes =
        [("MemTotal", total), ("MemFree", total - used), ("MemAvailable", total - used), ("Active", used)];
    let none = ["Buffers", "Cached", "Inactive", "SwapTotal", "SwapFree", "Shmem", "Slab", "SReclaimable"];
    let line = |(name, bytes): (&str, u64)| format!("{:<16}{:>8} kB\n", format!("{name}:"), bytes / 1024);
    sizes.into_iter().chain(none.map(|name| (name, 0))).map(line).collect()
}

/// The cell's processor time is spread evenly over its cores, which are otherwise idle.
fn stat(cell: &Tenant) -> String {
    let (cores, up) = (cell.cores() as u128, clock(ClockId::CLOCK_BOOTTIME));
    let [busy, all] = [cell.cpu().as_millis() / 10, up.as_millis() / 10 * cores];
    let line = |name: String, share: u128| {
        format!("cpu{name} {} 0 0 {} 0 0 0 0 0 0\n", busy / share, all.saturating_sub(busy) / share)
    };
    let each: String = (0..cores).map(|core| line(core.to_string(), cores)).collect();
    let booted = clock(ClockId::CLOCK_REALTIME).saturating_sub(up).as_secs();
    format!(
        "{}{each}intr 0\nctxt 0\nbtime {booted}\nprocesses 1\nprocs_running 1\nsoftirq 0\n",
        line(" ".into(), 1)
    )
}

fn cpuinfo(cell: &Tenant) -> String {
    let cores = cell.cores();
    let line = |core: usize, line: &str| {
        let label = line.split(':').next().unwrap_or_default();
        match label.trim_end() {
            "processor" | "core id" | "apicid" | "initial apicid" => format!("{label}: {core}\n"),
            "siblings" | "cpu cores" => format!("{label}: {cores}\n"),
            _ => format!("{line}\n"),
        }
    };
    let entry = |core| HOST.core.iter().map(move |text| line(core, text)).chain(["\n".into()]);
    (0..cores).flat_map(entry).collect()
}

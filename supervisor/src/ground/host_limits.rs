//! The hard resource limits that cells inherit from the host, and that no policy can raise.

use std::io;

use nix::sys::resource::{Resource, getrlimit};

use crate::ground::error::Trouble;
use crate::ground::policy::{Limit, Limits};

/// An engine reserves about this much address space that it never fills, for stacks and heaps.
const RESERVED: u64 = 1 << 30;

/// Each with the limit of the policy that it can undercut, its unit, and its option of `ulimit`.
const KINDS: [(Resource, Limit, &str, char); 5] = [
    (Resource::RLIMIT_NOFILE, Limit::OpenFiles, "open files", 'n'),
    (Resource::RLIMIT_FSIZE, Limit::Disk, "bytes in a file", 'f'),
    (Resource::RLIMIT_CPU, Limit::Cpu, "s of CPU time", 't'),
    (Resource::RLIMIT_AS, Limit::Memory, "bytes of address space", 'v'),
    (Resource::RLIMIT_DATA, Limit::Memory, "bytes of data", 'd'),
];

#[derive(Clone, Copy, Debug)]
pub(crate) struct HostLimit {
    pub value: u64,
    limit: Limit,
    unit: &'static str,
    option: char,
}

impl HostLimit {
    /// Those that stand beside one of the policy's limits, however high they are.
    pub fn beside(limit: Limit) -> impl Iterator<Item = Self> {
        KINDS.into_iter().filter(move |kind| kind.1 == limit).filter_map(|(resource, limit, unit, option)| {
            let (_, value) = getrlimit(resource).ok()?;
            (value != libc::RLIM_INFINITY).then_some(Self { value, limit, unit, option })
        })
    }

    /// The one that a cell would meet before it meets `limit`.
    pub fn below(limit: Limit, limits: &Limits) -> Option<Self> {
        let needed = match limit {
            Limit::OpenFiles => limits.open_files.into(),
            Limit::Disk => limits.disk,
            Limit::Cpu => limits.cpu.as_secs_f64().ceil() as u64,
            _ => limits.memory.saturating_add(RESERVED),
        };
        Self::beside(limit).find(|host| host.value < needed)
    }

    pub fn trouble(self) -> Trouble {
        Trouble::new(
            format!("give the program what `{}` allows it", self.limit),
            io::Error::other(self.to_string()),
        )
    }
}

impl std::fmt::Display for HostLimit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "the host has a hard limit of {} {} (`ulimit -H{}`)",
            self.value, self.unit, self.option
        )
    }
}

impl Limits {
    /// Each of these limits that a hard resource limit of this process keeps cells from reaching, with words for that one.
    pub fn undercut_by_host(&self) -> Vec<(Limit, String)> {
        let limits = [Limit::OpenFiles, Limit::Disk, Limit::Cpu, Limit::Memory].into_iter();
        limits.filter_map(|limit| Some((limit, HostLimit::below(limit, self)?.to_string()))).collect()
    }
}

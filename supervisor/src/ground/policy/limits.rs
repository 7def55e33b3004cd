//! What a cell may spend.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::error::{Origin, PolicyError};
use super::setting::Setting;
use super::units::{COUNT, DAY, MIB, MILLISECOND, Measure, SIZE, TIB, TIME};

/// The `[limits]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Processor time for each call.
    pub cpu: Duration,
    /// Elapsed time for each call, without time in the host's functions, at a prompt, or lost to a busy or paused host.
    pub wall: Duration,
    /// Bytes of memory, over all of a cell's processes.
    pub memory: u64,
    /// Bytes written to standard output and error.
    pub output: u64,
    /// Bytes written to files.
    pub disk: u64,
    /// Threads at one time.
    pub threads: u32,
    /// Processes at one time, the first included.
    pub processes: u32,
    /// Open files at one time.
    pub open_files: u32,
    /// Nested cells at one time.
    pub subcells: u32,
    /// Calls to the host's functions during each call.
    pub host_calls: u64,
    /// Bytes sent to and received from the hosts on `ok_hosts` during each call.
    pub network: u64,
    /// Connections to those hosts at one time.
    pub connections: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            cpu: Duration::from_secs(10),
            wall: Duration::from_secs(30),
            memory: 512 * MIB,
            output: 8 * MIB,
            disk: 64 * MIB,
            threads: 32,
            processes: 1,
            open_files: 256,
            subcells: 4,
            host_calls: 1_000_000,
            network: 64 * MIB,
            connections: 16,
        }
    }
}

/// One of the [`Limits`]. It displays and serialises as its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Limit {
    Cpu,
    Wall,
    Memory,
    Output,
    Disk,
    Threads,
    Processes,
    OpenFiles,
    Subcells,
    HostCalls,
    Network,
    Connections,
}

impl Limit {
    pub(crate) const ALL: [Self; 12] = [
        Self::Cpu,
        Self::Wall,
        Self::Memory,
        Self::Output,
        Self::Disk,
        Self::Threads,
        Self::Processes,
        Self::OpenFiles,
        Self::Subcells,
        Self::HostCalls,
        Self::Network,
        Self::Connections,
    ];

    /// In the order of the variants.
    pub(super) const KEYS: [&str; 12] = [
        "cpu",
        "wall",
        "memory",
        "output",
        "disk",
        "threads",
        "processes",
        "open_files",
        "subcells",
        "host_calls",
        "network",
        "connections",
    ];

    /// Its key in `[limits]`.
    pub fn key(self) -> &'static str {
        Self::KEYS[self as usize]
    }

    /// The upper ends leave so much room that sums of limits, and deadlines, cannot overflow.
    fn scale(self) -> (&'static Measure, RangeInclusive<u64>) {
        match self {
            Self::Cpu | Self::Wall => (&TIME, MILLISECOND..=365 * DAY),
            Self::Memory => (&SIZE, MIB..=16 * TIB),
            Self::Output | Self::Disk | Self::Network => (&SIZE, 0..=1024 * TIB),
            Self::Threads | Self::Processes | Self::OpenFiles => (&COUNT, 1..=1 << 20),
            Self::Subcells | Self::Connections => (&COUNT, 0..=1 << 20),
            Self::HostCalls => (&COUNT, 0..=1_000_000_000_000_000),
        }
    }

    fn check(self, amount: u64) -> Result<(), String> {
        let (measure, range) = self.scale();
        if range.contains(&amount) {
            return Ok(());
        }
        Err(format!("must be between {} and {}", measure.show(*range.start()), measure.show(*range.end())))
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.key())
    }
}

impl Limits {
    /// These limits, lowered by an object with the keys and units of `[limits]`. Raising one is an error.
    pub fn lowered(&self, settings: &serde_json::Value) -> Result<Self, PolicyError> {
        self.with(&Setting::json("limits", settings), Some(self))
    }

    /// The first limit that is higher here than in `ceiling`.
    pub fn first_above(&self, ceiling: &Self) -> Option<Limit> {
        Limit::ALL.into_iter().find(|&limit| self.get(limit) > ceiling.get(limit))
    }

    /// One limit's value as a config would write it: `10s`, `512MiB`, `32`.
    pub(crate) fn show(&self, limit: Limit) -> String {
        limit.scale().0.show(self.get(limit))
    }

    /// The fields are public, so limits from a host may hold anything.
    pub(crate) fn check(&self) -> Result<(), PolicyError> {
        Limit::ALL.into_iter().try_for_each(|limit| {
            limit.check(self.get(limit)).map_err(|cause| Origin::key(format!("limits.{limit}")).error(cause))
        })
    }

    pub(crate) fn check_within(&self, ceiling: &Self) -> Result<(), PolicyError> {
        let raised = |limit| {
            Origin::key(format!("limits.{limit}"))
                .error(format!("cannot be raised above {}", ceiling.show(limit)))
        };
        self.first_above(ceiling).map_or_else(|| self.check(), |limit| Err(raised(limit)))
    }

    pub(super) fn with(mut self, table: &Setting, ceiling: Option<&Self>) -> Result<Self, PolicyError> {
        for (name, setting) in table.known_entries()? {
            let limit = Limit::ALL.into_iter().find(|limit| limit.key() == name);
            let limit = limit.ok_or_else(|| setting.unknown())?;
            let amount = limit.scale().0.read(&setting)?;
            if let Some(ceiling) = ceiling.filter(|ceiling| amount > ceiling.get(limit)) {
                return Err(setting.error(format!("cannot be raised above {}", ceiling.show(limit))));
            }
            limit.check(amount).map_err(|cause| setting.error(cause))?;
            self.set(limit, amount);
        }
        Ok(self)
    }

    pub(super) fn get(&self, limit: Limit) -> u64 {
        let nanoseconds = |time: Duration| time.as_nanos().try_into().unwrap_or(u64::MAX);
        match limit {
            Limit::Cpu => nanoseconds(self.cpu),
            Limit::Wall => nanoseconds(self.wall),
            Limit::Memory => self.memory,
            Limit::Output => self.output,
            Limit::Disk => self.disk,
            Limit::Threads => self.threads.into(),
            Limit::Processes => self.processes.into(),
            Limit::OpenFiles => self.open_files.into(),
            Limit::Subcells => self.subcells.into(),
            Limit::HostCalls => self.host_calls,
            Limit::Network => self.network,
            Limit::Connections => self.connections.into(),
        }
    }

    fn set(&mut self, limit: Limit, amount: u64) {
        let count = amount.try_into().unwrap_or(u32::MAX);
        match limit {
            Limit::Cpu => self.cpu = Duration::from_nanos(amount),
            Limit::Wall => self.wall = Duration::from_nanos(amount),
            Limit::Memory => self.memory = amount,
            Limit::Output => self.output = amount,
            Limit::Disk => self.disk = amount,
            Limit::Threads => self.threads = count,
            Limit::Processes => self.processes = count,
            Limit::OpenFiles => self.open_files = count,
            Limit::Subcells => self.subcells = count,
            Limit::HostCalls => self.host_calls = amount,
            Limit::Network => self.network = amount,
            Limit::Connections => self.connections = count,
        }
    }
}

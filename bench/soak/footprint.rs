//! What this process holds of the host, as `/proc` shows it.

use std::fs;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Footprint {
    pub descriptors: usize,
    pub threads: usize,
    /// Descendants, zombies too.
    pub processes: usize,
    /// Files and folders in the scratch folders that it has open.
    pub scratch: usize,
}

impl Footprint {
    pub fn now() -> Self {
        let is_scratch = |path: &PathBuf| {
            path.file_name().is_some_and(|name| name.to_string_lossy().starts_with("padded-cell-scratch-"))
        };
        let open: Vec<PathBuf> = entries("/proc/self/fd").iter().flat_map(fs::read_link).collect();
        Self {
            descriptors: open.len(),
            threads: entries("/proc/self/task").len(),
            processes: descendants(std::process::id()).len(),
            scratch: open.iter().filter(|path| is_scratch(path)).map(|path| size(path)).sum(),
        }
    }

    pub fn is_within(&self, most: &Self) -> bool {
        self.descriptors <= most.descriptors
            && self.threads <= most.threads
            && self.processes <= most.processes
            && self.scratch <= most.scratch
    }
}

pub fn entries(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}

fn size(path: &Path) -> usize {
    1 + if path.is_symlink() { 0 } else { entries(path).iter().map(|entry| size(entry)).sum() }
}

/// The first word of a line of a process's status.
pub fn status(process: u32, name: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(':')?.split_whitespace().next())
        .map(String::from)
}

pub fn parent(process: u32) -> Option<u32> {
    status(process, "PPid")?.parse().ok()
}

/// Each parent comes before its children.
pub fn descendants(ancestor: u32) -> Vec<u32> {
    let with_parent = |path: &PathBuf| {
        let process = path.file_name()?.to_str()?.parse().ok()?;
        Some((process, parent(process)?))
    };
    let all: Vec<(u32, u32)> = entries("/proc").iter().filter_map(with_parent).collect();
    let (mut found, mut next) = (vec![ancestor], 0);
    while let Some(&process) = found.get(next) {
        found.extend(all.iter().filter(|(_, parent)| *parent == process).map(|(child, _)| child));
        next += 1;
    }
    found.split_off(1)
}

//! `/proc/PID`, for the cell's own processes.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use nix::unistd::Pid;

use super::{file, folder, number};
use crate::reach::tree::{Item, Node};
use crate::tenant::Tenant;
use crate::tenant::procfs::{self, Fields};

/// The kernel's own files that speak only of the process. A thread has the first three too.
const PASSED: [&str; 9] =
    ["comm", "stat", "status", "cmdline", "environ", "io", "limits", "smaps_rollup", "statm"];
const OF_THREAD: usize = 3;
const OTHERS: [&str; 9] = ["cgroup", "cwd", "exe", "fd", "fdinfo", "maps", "mounts", "smaps", "task"];
/// How the lines start that are kept of `status` and `fdinfo`. The rest name the host's cores, mounts and groups.
const KEPT: &str = "Name State Tgid Pid PPid TracerPid Uid Gid FDSize Vm Rss Threads Sig ShdPnd voluntary nonvoluntary \
                    pos flags";
const MAX_MAPS_BYTES: u64 = 8 << 20;

/// A process or thread of the cell.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub cell: &'a Tenant,
    pub id: Pid,
    pub asker: Pid,
}

impl<'a> Task<'a> {
    /// It is asked again after each reading, for the id may have passed to another's process.
    fn is_own(self) -> bool {
        self.cell.owns(self.id)
    }

    pub fn of_process(self, names: &[&str]) -> Option<Item<'a>> {
        let open = |fd| Node::held_by(self.id, number(fd)?).ok().filter(|_| self.is_own());
        match *names {
            _ if !self.is_own() => None,
            [] => folder(|| PASSED.into_iter().chain(OTHERS)),
            [name] if PASSED.contains(&name) => self.passed(name.into()),
            ["cgroup"] => file(|| Some("0::/\n".into())),
            ["maps"] => file(move || self.maps("maps")),
            ["smaps"] => file(move || self.maps("smaps")),
            ["mounts"] => self.cell.of_system(&["proc", "mounts"]),
            ["cwd"] => Some(Item::Link(self.cell.working_folder(self.id))),
            ["exe"] if self.cell.is_program(self.id) => {
                let program = Node::reached(format!("/proc/{}/exe", self.id).as_ref())
                    .ok()
                    .filter(|_| self.is_own())?;
                self.cell.tree().program_of(&program).map(Item::Link)
            }
            ["exe"] => {
                let executable = &self.cell.terms.layout.facts.executable;
                executable.is_absolute().then(|| Item::Link(executable.clone()))
            }
            ["fd" | "fdinfo"] => folder(move || procfs::descriptors(self.id)),
            ["fd", fd] => open(fd).map(Item::Open),
            ["fdinfo", fd] => open(fd).and_then(|_| self.passed(format!("fdinfo/{fd}"))),
            ["task"] => folder(move || procfs::threads(self.id)),
            ["task", thread, ref rest @ ..] => {
                Self { id: Pid::from_raw(number(thread)?), ..self }.of_thread(rest)
            }
            _ => None,
        }
    }

    pub fn of_thread(self, names: &[&str]) -> Option<Item<'a>> {
        match *names {
            _ if !self.is_own() => None,
            [] => folder(|| &PASSED[..OF_THREAD]),
            [name] if PASSED[..OF_THREAD].contains(&name) => self.passed(format!("task/{}/{name}", self.id)),
            _ => None,
        }
    }

    fn passed(self, name: String) -> Option<Item<'a>> {
        let is_kept = |line: &&str| KEPT.split_whitespace().any(|start| line.starts_with(start));
        file(move || {
            let mut text = Fields::read(self.id, &name).filter(|_| self.is_own())?.into_text();
            if name.ends_with("status") || name.starts_with("fdinfo") {
                text = text.split_inclusive('\n').filter(is_kept).collect();
            }
            Some(if self.id == self.asker { as_running(&name, text) } else { text })
        })
    }

    /// Each file has its name in the tree, or none. Device and inode are as `stat` gives them.
    fn maps(self, name: &str) -> Option<String> {
        let (tree, mut text) = (self.cell.tree(), String::new());
        let lines =
            BufReader::new(File::open(format!("/proc/{}/{name}", self.id)).ok()?.take(MAX_MAPS_BYTES));
        for line in lines.split(b'\n').map_while(Result::ok) {
            let line = String::from_utf8_lossy(&line);
            let (numbers, host) = line.split_at(line.find('/').unwrap_or(line.len()));
            let path =
                Some(Path::new(host)).filter(|host| host.is_absolute()).and_then(|host| tree.path_of(host));
            text.extend([numbers, &path.unwrap_or_default().to_string_lossy(), "\n"]);
        }
        self.is_own().then_some(text)
    }
}

/// The thread that asks is asleep only because it waits for this answer.
fn as_running(name: &str, mut text: String) -> String {
    let state = match name.rsplit('/').next() {
        Some("stat") => text.rfind(") ").map(|at| (at + 2..at + 3, "R")),
        Some("status") => text
            .find("\nState:\t")
            .and_then(|at| Some((at + 8..at + 8 + text[at + 8..].find('\n')?, "R (running)"))),
        _ => None,
    };
    if let Some((range, running)) = state.filter(|(range, _)| text.get(range.clone()).is_some()) {
        text.replace_range(range, running);
    }
    text
}

//! The descriptors, locks and mappings that a process holds, as `/proc` lists them.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use nix::fcntl::OFlag;
use nix::unistd::Pid;

use super::procfs::Fields;

#[derive(Clone, Debug)]
pub(crate) struct Descriptor {
    pub flags: OFlag,
    pub position: u64,
    pub inode: u64,
    pub locks: Vec<Lock>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Lock {
    /// The command of `fcntl` that takes it, or `None` if `flock` does.
    pub command: Option<i32>,
    pub is_exclusive: bool,
    pub start: i64,
    /// 0 reaches past any end.
    pub length: i64,
}

#[derive(Clone, Debug)]
pub(crate) struct Mapping {
    pub start: u64,
    pub length: u64,
    /// As `mmap` takes it.
    pub protection: i32,
    pub is_shared: bool,
    pub offset: u64,
    pub inode: u64,
    /// On the host. It ends in ` (deleted)` if the file has lost that name.
    pub path: PathBuf,
}

impl Descriptor {
    pub fn read(process: Pid, fd: i32) -> Option<Self> {
        let info = Fields::read(process, &format!("fdinfo/{fd}"))?;
        let (flags, position, inode) = (info.flags()?, info.number("pos")?, info.number("ino").unwrap_or(0));
        let locks = info.into_text().lines().filter_map(Lock::parse).collect();
        Some(Self { flags, position, inode, locks })
    }

    pub fn writes(&self) -> bool {
        [OFlag::O_WRONLY, OFlag::O_RDWR].contains(&(self.flags & OFlag::O_ACCMODE))
    }
}

impl Lock {
    fn parse(line: &str) -> Option<Self> {
        let words: Vec<&str> = line.strip_prefix("lock:")?.split_whitespace().collect();
        let [_, kind, _, access, _, _, start, end] = words[..] else { return None };
        let command = match kind {
            "FLOCK" => None,
            "POSIX" => Some(libc::F_SETLK),
            "OFDLCK" => Some(libc::F_OFD_SETLK),
            _ => return None,
        };
        let start: i64 = start.parse().ok()?;
        let length = if end == "EOF" { 0 } else { end.parse::<i64>().ok()? - start + 1 };
        Some(Self { command, is_exclusive: access == "WRITE", start, length })
    }
}

impl Mapping {
    /// Those that are shared or have a file.
    pub fn all_of(process: Pid) -> io::Result<Vec<Self>> {
        let lines = BufReader::new(File::open(format!("/proc/{process}/maps"))?).split(b'\n');
        lines.filter_map(|line| line.map(|line| Self::parse(&line)).transpose()).collect()
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let mut fields = line.splitn(6, |byte| *byte == b' ');
        let mut word = || str::from_utf8(fields.next()?).ok();
        let ((start, end), access, offset, _, inode) =
            (word()?.split_once('-')?, word()?, word()?, word()?, word()?);
        let hex = |number| u64::from_str_radix(number, 16).ok();
        let rights = [('r', libc::PROT_READ), ('w', libc::PROT_WRITE), ('x', libc::PROT_EXEC)];
        Some(Self {
            start: hex(start)?,
            length: hex(end)? - hex(start)?,
            protection: rights
                .iter()
                .filter(|(letter, _)| access.contains(*letter))
                .map(|right| right.1)
                .sum(),
            is_shared: access.ends_with('s'),
            offset: hex(offset)?,
            inode: inode.parse().ok().filter(|inode| *inode != 0)?,
            path: OsStr::from_bytes(fields.next()?.trim_ascii_start()).into(),
        })
    }

    pub fn writes_to_file(&self) -> bool {
        self.is_shared && self.protection & libc::PROT_WRITE != 0
    }
}

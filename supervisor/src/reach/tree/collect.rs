//! Gathers the files for a run's outcome. Whatever cannot come out is named.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::mem::discriminant;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use nix::errno::Errno;

use super::open::read_own;
use super::survey::{Baseline, Found, State, States};
use super::{Node, Tree};
use crate::ground::error::Refusal;
use crate::ground::outcome::{Change, OutputFile};
use crate::ground::threads::lock;

const TOO_LARGE: &str =
    "the files of one run must together fit in `disk`, and each hard link counts as a copy";
const TOO_DEEP: &str = "its path is longer than the system allows";

#[derive(Default)]
pub(crate) struct Collected {
    pub files: Vec<OutputFile>,
    pub others: Vec<Change>,
    bytes: u64,
}

impl Collected {
    fn leave_out(&mut self, path: impl Into<PathBuf>, why: impl ToString) {
        self.others.push(Change::LeftOut { path: path.into(), why: why.to_string() });
    }

    fn add(&mut self, path: &Path, node: &Node, content: Vec<u8>) {
        let size = content.len() as u64;
        self.bytes += size;
        self.files.push(OutputFile {
            path: path.to_str().unwrap_or_default().to_owned(),
            path_bytes: path.to_str().is_none().then(|| path.as_os_str().as_bytes().to_owned()),
            size,
            content,
            mode: node.mode(),
            modified: modified(node),
        });
    }
}

impl Tree<'_> {
    /// What has changed in `/tmp` by the end of the call with this serial number. After the last one of a cell,
    /// nothing more will be compared.
    pub fn changes(&self, baseline: Baseline, call: u64, is_last: bool) -> Result<Collected, Refusal> {
        let (Baseline(before), mut survey) = (baseline, lock(&self.private.survey));
        let (mut collected, most) = (Collected::default(), self.private.max_bytes());
        let needs_digest = |path: &Path, now| {
            !is_last
                || matches!(before.get(path.as_os_str()), Some(State::File { stamp, .. }) if *stamp == now)
        };
        let visit = |Found { path, node, state, is_rewritten }: Found<'_>| {
            match state {
                _ if before.get(path.as_os_str()) == Some(state) && !is_rewritten => {}
                State::File { .. }
                    if !before.contains_key(path.as_os_str()) && self.is_given_script(path, node)? => {}
                State::File { .. } if node.stat.st_size as u64 > most - collected.bytes => {
                    collected.leave_out(path, TOO_LARGE);
                }
                State::File { .. } => collected.add(path, node, content(node)?),
                &State::Folder { mode } => collected.others.push(Change::Folder { path: path.into(), mode }),
                State::Link { target } => {
                    collected.others.push(Change::Link { path: path.into(), target: target.clone() });
                }
                State::TooDeep => collected.leave_out(path, TOO_DEEP),
            }
            Ok(())
        };
        let now = self.look_over(&mut survey, Some(&before), needs_digest, visit)?;
        survey.last_call = call;
        if !Arc::ptr_eq(&before, &now) {
            let is_gone = |(path, old): &(&OsString, &State)| {
                now.get(*path).is_none_or(|new| discriminant(new) != discriminant(*old))
            };
            let removed = before.iter().rev().filter(is_gone);
            collected.others.splice(..0, removed.map(|(path, _)| Change::Removed { path: path.into() }));
            let texts = LazyCell::new(|| stand_in_texts(&now));
            for file in collected.files.iter_mut().filter(|file| file.path_bytes.is_some()) {
                file.path = texts.get(file.exact_path()).cloned().unwrap_or_default();
            }
            collected.files.sort_by(|a, b| a.path.cmp(&b.path));
        }
        Ok(collected)
    }

    /// A whole program's file is written with its folder, which can be in the middle of the run.
    fn is_given_script(&self, path: &Path, node: &Node) -> Result<bool, Refusal> {
        let Some((_, source)) = self.private.script().filter(|(name, _)| name == path) else {
            return Ok(false);
        };
        let is_alike = node.stat.st_size as usize == source.len() && node.mode() == OutputFile::USUAL_MODE;
        Ok(is_alike && content(node)? == *source)
    }

    /// Those of the paths that name a regular file. Each keeps its path as it was given.
    pub fn named_files(&self, paths: Vec<String>) -> Result<Collected, Refusal> {
        let (mut collected, most) = (Collected::default(), self.private.max_bytes());
        for path in paths {
            match self.read_within(Path::new(&path), most - collected.bytes) {
                Ok((node, content)) => collected.add(Path::new(&path), &node, content),
                Err(refusal) => match refusal.errno {
                    Errno::ENOENT | Errno::ENOTDIR | Errno::EISDIR | Errno::ELOOP => {}
                    Errno::EINVAL | Errno::ENAMETOOLONG => {}
                    Errno::EFBIG => collected.leave_out(path, TOO_LARGE),
                    Errno::EACCES => collected.leave_out(path, refusal),
                    _ => return Err(refusal),
                },
            }
        }
        Ok(collected)
    }

    /// The path that an outcome has given this text for, because it is not UTF-8.
    pub(super) fn path_behind(&self, text: &Path) -> Option<PathBuf> {
        let seen = lock(&self.private.survey).seen.clone()?;
        stand_in_texts(&seen).into_iter().find(|(_, its)| Path::new(its) == text).map(|(path, _)| path)
    }
}

/// A text for each path that is not UTF-8, which is no other path's. Bytes that are not UTF-8 become `%XX`.
fn stand_in_texts(states: &States) -> HashMap<PathBuf, String> {
    let (mut texts, mut taken, mut clashes) = (HashMap::new(), HashSet::new(), 0);
    for path in states.keys().map(Path::new).filter(|path| path.to_str().is_none()) {
        let mut escaped = String::new();
        for chunk in path.as_os_str().as_bytes().utf8_chunks() {
            escaped.push_str(chunk.valid());
            escaped.extend(chunk.invalid().iter().map(|byte| format!("%{byte:02X}")));
        }
        let mut text = escaped.clone();
        while states.contains_key(OsStr::new(&text)) || !taken.insert(text.clone()) {
            clashes += 1;
            text = format!("{escaped}~{clashes}");
        }
        texts.insert(path.to_owned(), text);
    }
    texts
}

fn content(node: &Node) -> Result<Vec<u8>, Refusal> {
    let size = node.stat.st_size as u64;
    let mut content = Vec::with_capacity(size as usize);
    read_own(node)?.take(size).read_to_end(&mut content)?;
    Ok(content)
}

fn modified(node: &Node) -> SystemTime {
    let (start, seconds) = (SystemTime::UNIX_EPOCH, Duration::from_secs(node.stat.st_mtime.unsigned_abs()));
    let whole = if node.stat.st_mtime < 0 { start.checked_sub(seconds) } else { start.checked_add(seconds) };
    let fraction = Duration::from_nanos(node.stat.st_mtime_nsec as u64);
    whole.and_then(|whole| whole.checked_add(fraction)).unwrap_or(start)
}

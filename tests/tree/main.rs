//! The file tree, files in and out, `ok_path`, and a cell's threads and processes.

#[path = "../common/mod.rs"]
mod common;

mod beneath;
mod changes;
mod disk;
mod grants;
mod installations;
mod machine;
mod ok_path;
mod processes;
mod remote;
mod round_trip;
mod transfer;
mod view;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use padded_cell::{Cell, Engine, Grant, Limit, Outcome, PolicyBuilder, Status};
use tempfile::TempDir;

/// A host folder with these files. It is not under `/tmp`, which even a grant of `/` does not show.
fn host(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir_in(Path::new("/var/tmp").canonicalize().unwrap()).unwrap();
    files.iter().for_each(|(name, content)| common::write(&folder.path().join(name), content));
    folder
}

/// A cell that has `os`, `errno`, `fails` and `read` at hand, and time enough on a slow machine.
fn equipped(builder: PolicyBuilder) -> Cell {
    let policy = builder.toml("[limits]\ncpu = '2m'\nwall = '5m'").unwrap().build().unwrap();
    let mut cell = Cell::new(policy).unwrap();
    common::passes(&mut cell, include_str!("scripts/tools.py"));
    cell
}

fn granted(engine: Engine, grants: impl IntoIterator<Item = Grant>) -> Cell {
    equipped(grants.into_iter().fold(common::builder(engine), PolicyBuilder::grant))
}

fn limited(engine: Engine, limits: &str) -> Cell {
    equipped(common::builder(engine).toml(&format!("[limits]\n{limits}")).unwrap())
}

#[track_caller]
fn assert_limit(outcome: &Outcome, limit: Limit) {
    assert_eq!((outcome.status, outcome.limit), (Status::Limit, Some(limit)), "{:?}", outcome.error);
}

/// Everything beneath a folder. The change time moves with any mode, owner, time, attribute or link.
fn snapshot(folder: &Path) -> BTreeMap<PathBuf, (Option<Vec<u8>>, i64, i64)> {
    let (mut found, mut ahead) = (BTreeMap::new(), vec![folder.to_owned()]);
    while let Some(path) = ahead.pop() {
        let file = fs::symlink_metadata(&path).unwrap();
        if file.is_dir() {
            ahead.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        }
        let content = file.is_file().then(|| fs::read(&path).unwrap());
        found.insert(path, (content, file.ctime(), file.ctime_nsec()));
    }
    found
}

//! Knows the files that version control keeps for itself. They name hooks and commands, which the host would run.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

/// Those of Git, Mercurial, Sapling, Subversion, Jujutsu, Bazaar, Darcs, Pijul, Fossil and Repo.
const NAMES: [&str; 13] = [
    ".git",
    "git~1",
    ".hg",
    ".sl",
    ".svn",
    "_svn",
    ".jj",
    ".bzr",
    "_darcs",
    ".pijul",
    ".fslckout",
    "_fossil_",
    ".repo",
];

/// A name as the most lenient file system reads it. Those of Windows and macOS can be mounted here too.
fn plain(name: &OsStr) -> String {
    let is_ignored = |c: char| matches!(c, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    let name = name.to_string_lossy().replace(is_ignored, "").to_uppercase().to_lowercase();
    name.split([':', '\\']).next().unwrap_or_default().trim_end_matches(['.', ' ']).to_owned()
}

fn is_reserved(name: &OsStr) -> bool {
    // In any other case, these letters are an everyday name.
    name == "CVS" || NAMES.contains(&&*plain(name))
}

/// For one saving of a run's changes.
pub struct VersionControl<'a> {
    root: &'a Path,
    /// The folder and the plain name of each thing that is about to be saved.
    coming: HashSet<(PathBuf, String)>,
    repositories: HashMap<PathBuf, bool>,
}

impl<'a> VersionControl<'a> {
    pub fn new(root: &'a Path, coming: impl Iterator<Item = PathBuf>) -> Self {
        let split = |path: &Path| Some((path.parent()?.to_owned(), plain(path.file_name()?)));
        let coming = coming.flat_map(|path| path.ancestors().filter_map(split).collect::<Vec<_>>()).collect();
        Self { root, coming, repositories: HashMap::new() }
    }

    /// The outermost file or folder of version control's that a path lies in.
    pub fn owner_of<'p>(&mut self, path: &'p Path) -> Option<&'p Path> {
        let is_owned = |part: &&Path| part.file_name().is_some_and(is_reserved) || self.is_repository(part);
        path.ancestors().filter(is_owned).last()
    }

    /// Git takes a folder of any name for a repository if it holds these, and then obeys the `config` there.
    fn is_repository(&mut self, folder: &Path) -> bool {
        let holds = |name: &str| {
            self.coming.contains(&(folder.to_owned(), name.to_lowercase()))
                || self.root.join(folder).join(name).symlink_metadata().is_ok()
        };
        let judge = || holds("HEAD") && (holds("commondir") || holds("objects") && holds("refs"));
        *self.repositories.entry(folder.to_owned()).or_insert_with(judge)
    }
}

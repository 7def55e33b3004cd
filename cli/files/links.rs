//! Where a symlink leads, for one that is copied into a cell or out of it. Paths are from the folder that is copied.

use std::path::{Component, Path, PathBuf};

const MAX_LINKS: usize = 40;

/// An absolute target beneath `root` would lead elsewhere in the copy, so it becomes a relative one.
pub fn for_copy(link: &Path, target: &Path, root: &Path) -> PathBuf {
    let Ok(end) = target.strip_prefix(root) else { return target.to_owned() };
    let folder = link.parent().unwrap_or(link);
    let shared = folder.iter().zip(end).take_while(|(ours, theirs)| ours == theirs).count();
    let up = folder.iter().skip(shared).map(|_| Component::ParentDir);
    let way: PathBuf = up.chain(end.components().skip(shared)).collect();
    if way.as_os_str().is_empty() { ".".into() } else { way }
}

/// Where a path ends, unless it leaves the folder on the way. `target_of` gives the target of each symlink.
pub fn end_of(path: &Path, target_of: impl Fn(&Path) -> Option<PathBuf>) -> Option<PathBuf> {
    let (mut reached, mut ahead, mut links) = (PathBuf::new(), path.to_owned(), 0);
    loop {
        let mut parts = ahead.components();
        let mut next = PathBuf::new();
        match parts.next() {
            None => return Some(reached),
            Some(Component::CurDir) => {}
            Some(Component::ParentDir) if reached.pop() => {}
            Some(Component::Normal(name)) => match target_of(&reached.join(name)) {
                Some(_) if links == MAX_LINKS => return None,
                Some(target) => (next, links) = (target, links + 1),
                None => reached.push(name),
            },
            Some(_) => return None,
        }
        ahead = next.join(parts.as_path());
    }
}

/// After a name, a `..` could lead anywhere once that name has become a symlink itself.
pub fn climbs_only_at_first(target: &Path) -> bool {
    let mut rest = target.components().skip_while(|part| !matches!(part, Component::Normal(_)));
    rest.all(|part| part != Component::ParentDir)
}

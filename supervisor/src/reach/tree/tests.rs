//! The resolver against the kernel's own: in a tree of two grants, a path must lead where it would in a chroot.

use std::fs;
use std::os::fd::AsFd;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::sync::Arc;

use nix::errno::Errno;
use nix::fcntl::{OFlag, ResolveFlag};
use nix::sys::stat::Mode;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::mount::open_root;
use super::resolve::open_with;
use super::{Last, Layout, Node, Private, Tree};
use crate::ground::policy::{Grant, Policy};
use crate::ground::scratch::Scratch;
use crate::reach::tree::Facts;

const FOLDERS: [&str; 4] = ["a", "b", "a/a", "a/a/b"];
const LINKS: [&str; 6] = ["a/x", "a/y", "b/x", "b/y", "a/a/x", "a/a/b/y"];

/// `HOST` stands for the host's path of the folder that holds the grants' parent and a canary.
fn any_path() -> impl Strategy<Value = String> {
    let names = select(&["a", "a", "b", "x", "x", "y", "file", "..", "..", ".", "", "canary"]);
    let starts = select(&["./", "./", "../", "/", "/a/", "/b/", "/a/a/", "HOST/"]);
    (starts, vec(names, 0..5)).prop_map(|(start, names)| format!("{start}{}", names.join("/")))
}

fn by_kernel(root: &Path, path: &Path, last: Last) -> nix::Result<Node> {
    let flags = OFlag::O_PATH | if last == Last::Keep { OFlag::O_NOFOLLOW } else { OFlag::empty() };
    loop {
        match open_with(open_root(root)?.as_fd(), path, flags, Mode::empty(), ResolveFlag::RESOLVE_IN_ROOT) {
            // Something was renamed, anywhere on the machine.
            Err(Errno::EAGAIN) => {}
            opened => return Node::new(opened?),
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    #[test]
    fn a_path_leads_where_it_would_in_a_chroot(
        targets in vec(any_path(), LINKS.len()),
        paths in vec((any_path(), select(&[Last::Follow, Last::Keep])), 200),
    ) {
        let host = tempfile::tempdir()?;
        let (root, spelt) = (host.path().join("root"), |path: &str| path.replace("HOST", host.path().to_str().unwrap()));
        fs::write(host.path().join("canary"), "")?;
        for folder in FOLDERS.map(|folder| root.join(folder)) {
            fs::create_dir_all(&folder).and_then(|()| fs::write(folder.join("file"), ""))?;
        }
        for (link, target) in LINKS.iter().zip(&targets) {
            symlink(spelt(target), root.join(link))?;
        }
        let grants = [Grant::write(root.join("a")).at("/a"), Grant::read(root.join("b")).at("/b")];
        let policy = grants.into_iter().fold(Policy::builder(), |builder, grant| builder.grant(grant)).build()?;
        let first = Layout::for_start_up(Arc::new(Scratch::new()?), &root.join("b"), Arc::default())?;
        let layout = Layout::new(&policy, Facts::default(), &first, &root.join("b"), "")?;
        let (private, top) = (Private::default(), by_kernel(&root, Path::new("/"), Last::Follow)?.key());
        for (path, last) in paths {
            let path = Path::new("/").join(spelt(&path));
            let place = Tree::new(&policy, &layout, &private, None).resolve(&path, last);
            let found = place.and_then(|place| {
                let key = place.existing()?.key();
                // What hooks are shown is the file's own name.
                assert!(place.path == Path::new("/") || by_kernel(&root, &place.path, Last::Keep)?.key() == key);
                Ok(if place.path == Path::new("/") { top } else { key })
            });
            let expected = by_kernel(&root, &path, last).map(|node| node.key());
            prop_assert_eq!(found.map_err(|refusal| refusal.errno), expected, "{:?} {:?}", path, last);
        }
    }
}

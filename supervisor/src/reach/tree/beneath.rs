//! Mounts that lie beneath one of a cell's own folders, as an engine in the host's `/tmp` does.
//!
//! A grant there has an empty stand-in, so that it is listed. Any other mount is reached by its path, through
//! bridges, but shows in no listing. A cell can make a folder of its own where such a bridge is.

use std::io;
use std::path::Path;

use nix::sys::stat::{Mode, SFlag};

use super::private::PRIVATE;
use super::skeleton::Placeholder;
use super::{Place, Role, Tree};
use crate::ground::error::Refusal;

impl<'a> Tree<'a> {
    /// Makes one of the cell's own folders, unless it has been made.
    pub(super) fn own_folder(&self, index: usize) -> io::Result<&'a Path> {
        let grants =
            self.layout.mounts.iter().filter(|mount| self.policy.grants.iter().any(|g| g.at == mount.at));
        let placeholders = grants.filter_map(|mount| {
            Some(Placeholder {
                at: mount.at.strip_prefix(PRIVATE[index]).ok()?.into(),
                is_file: mount.is_file,
            })
        });
        self.private.folder(index, &self.layout.scratch, placeholders)
    }

    /// Whether a grant lies at or beneath the path.
    pub(super) fn stands_for_grant(&self, path: &Path) -> bool {
        self.policy.grants.iter().any(|grant| grant.at.starts_with(path))
    }

    /// For a bridge in one of the cell's own folders, the same place as one that is free.
    pub(super) fn free_behind(&self, place: &Place<'_>) -> Option<Place<'a>> {
        let is_bridge = place.mount.role == Role::Bridge && place.is(SFlag::S_IFDIR);
        let (mount, relative) = is_bridge.then(|| self.layout.cover(&place.path))??;
        let free = Place { path: place.path.clone(), mount, relative, node: None, ending: place.ending };
        free.is_private().then_some(free)
    }

    /// Turns the bridges above a place into folders of the cell's own, for it has seen that they exist.
    pub(super) fn make_way_to(&self, place: &Place<'_>) -> Result<(), Refusal> {
        let parent = place.path.parent().filter(|parent| *parent != place.mount.at);
        let Some(parent) = parent.filter(|parent| place.is_private() && self.layout.leads_to_mount(parent))
        else {
            return Ok(());
        };
        match self.free_behind(&self.look(parent.to_owned())?) {
            Some(free) => {
                self.make_folder(&Place { mount: place.mount, ..free }, Mode::from_bits_truncate(0o755))
            }
            None => Ok(()),
        }
    }
}

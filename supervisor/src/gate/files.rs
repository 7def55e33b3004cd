//! The decisions about files. `open`, system calls and the host's `r_open` all come through here.

use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::{Mode, SFlag};
use nix::unistd::Pid;
use padded_cell_hooks::SIGNALS_LIBRARY;

use super::probes::is_customary;
use crate::ground::descriptors::sealed;
use crate::ground::error::Refusal;
use crate::ground::policy::{Profile, normalised};
use crate::ground::side_table::OpenFile;
use crate::ground::value::Bastion;
use crate::reach::hooks::{Content, OpenRequest, PathRequest};
use crate::reach::tree::{Ending, Last, Node, PROGRAMS_AT, Place, Role, SIGNALS_AT, STREAMS, writes};
use crate::tenant::procfs::Fields;
use crate::tenant::{Listing, Tenant};

/// Names in `os` that the kernel cannot tell apart. Either one on `ok_posix_names` allows the operation.
const TWINS: [(&str, &str); 7] = [
    ("unlink", "remove"),
    ("rename", "replace"),
    ("listdir", "scandir"),
    ("chmod", "fchmod"),
    ("chown", "fchown"),
    ("chown", "lchown"),
    ("chdir", "fchdir"),
];

pub(crate) enum Granted {
    File(OpenFile),
    Object(Bastion),
}

impl Granted {
    pub fn into_file(self) -> Result<OpenFile, Refusal> {
        match self {
            Self::File(file) => Ok(file),
            Self::Object(_) => {
                Err(Refusal::because(Errno::ENXIO, "a hook gave an object, which only `open` can return"))
            }
        }
    }
}

pub(crate) struct Opening<'a> {
    /// Absolute.
    pub path: &'a Path,
    pub flags: OFlag,
    pub permissions: u32,
    pub mode: &'a str,
    pub listing: Listing,
    /// The thread that `/proc/self` stands for.
    pub asker: Pid,
}

/// Permissions for a new file. Never set-id or sticky.
pub(super) fn masked(tenant: &Tenant, asker: Pid, permissions: u32) -> Mode {
    Mode::from_bits_truncate(permissions & 0o777 & !tenant.umask(asker))
}

pub(crate) fn open(tenant: &Tenant, opening: &Opening<'_>) -> Result<Granted, Refusal> {
    let Opening { path, flags, permissions, mode, listing, asker } = *opening;
    // From memory, since any folder that we could write it to may be mounted `noexec`.
    if tenant.terms.layout.is_for_start_up() && path == Path::new(SIGNALS_AT) {
        return Ok(Granted::File(OpenFile::Here(sealed(SIGNALS_LIBRARY)?)));
    }
    if path == Path::new(PROGRAMS_AT)
        && let Some(library) = tenant.terms.layout.programs.library()
    {
        return Ok(Granted::File(OpenFile::Here(library?)));
    }
    if let Some(opened) = named_descriptor(tenant, path).and_then(|fd| open_held(tenant, asker, fd, flags)) {
        return tenant.recorded("open", path.display(), listing, opened.map(Granted::File));
    }
    let tree = tenant.tree_for(asker);
    let permissions = if writes(flags) { masked(tenant, asker, permissions) } else { Mode::empty() };
    let keeps_link = flags.contains(OFlag::O_NOFOLLOW) || flags.contains(OFlag::O_CREAT | OFlag::O_EXCL);
    let creates_folder = flags.contains(OFlag::O_CREAT) && Ending::of(path) == Ending::Slash;
    // Libraries open the terminal for writing as well, to see whether there is one.
    let is_probe = is_customary(path) && (!writes(flags) || path == Path::new("/dev/tty"));
    let listing = if is_probe { Listing::IfToBlame } else { listing };
    let last = if keeps_link { Last::Keep } else { Last::Follow };
    let place = match tree.resolve(path, if creates_folder { Last::Entry } else { last }) {
        Ok(_) if creates_folder => Err(Errno::EISDIR.into()),
        Ok(place) if place.is(SFlag::S_IFDIR) && !writes(flags) => {
            let folder =
                admit(tenant, "listdir", &place, false).and_then(|()| tree.open(&place, flags, permissions));
            return tenant.recorded("listdir", place.path.display(), listing, folder.map(Granted::File));
        }
        Ok(place) if place.node.is_none() && flags.contains(OFlag::O_DIRECTORY) => {
            let missing = place.existing().and(Err(Errno::ENOENT.into()));
            return tenant.recorded("listdir", place.path.display(), listing, missing);
        }
        other => other,
    };
    if let Some(place) = place.as_ref().ok().filter(|place| writes(flags) && is_on_disk(place)) {
        tenant.note_writing(place.mount);
        if let Err(refusal) = tenant.check_not_stale(&place.path) {
            return tenant.recorded(
                "open",
                format_args!("{} for writing", place.path.display()),
                listing,
                Err(refusal),
            );
        }
    }
    // Hooks never see a `..`, even in a path that does not resolve.
    let path = place.as_ref().map_or_else(|_| normalised(path), |place| place.path.clone());
    let request = OpenRequest { tree: &tree, path, place, flags, permissions, mode };
    let granted = tenant.ask(|hooks| hooks.r_open(&request)).and_then(|opened| match opened.0 {
        Content::File(file) => Ok(Granted::File(file)),
        Content::Bytes(_) if writes(flags) => Err(Refusal::new("a hook gave it as read-only content")),
        Content::Bytes(bytes) => Ok(Granted::File(give(tenant, &bytes)?)),
        Content::Object(bastion) => Ok(Granted::Object(bastion)),
    });
    let purpose = if writes(flags) { " for writing" } else { "" };
    tenant.recorded("open", format_args!("{}{purpose}", request.path.display()), listing, granted)
}

/// Whether a change there can take room, which one to `/dev/null` cannot.
fn is_on_disk(place: &Place<'_>) -> bool {
    matches!(place.mount.role, Role::Private(_) | Role::Grant)
}

pub(super) fn own_descriptor(path: &Path) -> Option<i32> {
    path.to_str()?.strip_prefix("/proc/self/fd/")?.parse().ok()
}

/// The descriptor that a path such as `/dev/stderr` or `/dev/fd/63` stands for, where programs are listed.
pub(super) fn named_descriptor(tenant: &Tenant, path: &Path) -> Option<i32> {
    let path = path.to_str().filter(|_| tenant.terms.policy.lists_programs())?;
    let number = || own_descriptor(path.as_ref()).or_else(|| path.strip_prefix("/dev/fd/")?.parse().ok());
    STREAMS.iter().position(|name| *name == path).map(|fd| fd as i32).or_else(number)
}

/// Opens a pipe or an unnamed file again, with no more access than its descriptor has. Other files are opened by name.
fn open_held(tenant: &Tenant, asker: Pid, fd: i32, flags: OFlag) -> Option<Result<OpenFile, Refusal>> {
    let held =
        Node::held_by(asker, fd).ok().filter(|held| held.is(SFlag::S_IFIFO) || held.stat.st_nlink == 0)?;
    // The number may stand for another file by now.
    let info = Fields::read(asker, &format!("fdinfo/{fd}"))
        .filter(|info| info.number("ino") == Some(held.stat.st_ino));
    let access = info.and_then(|info| info.flags()).filter(|_| tenant.owns(asker))? & OFlag::O_ACCMODE;
    Some(
        match access == OFlag::O_RDWR || access == flags & OFlag::O_ACCMODE && writes(access) == writes(flags)
        {
            true => tenant.tree().open_held(&held, flags),
            false => Err(Refusal::new("the descriptor was not opened for that")),
        },
    )
}

/// Whether `ok_posix_names` and the hooks allow an operation at a place.
pub(super) fn admit(
    tenant: &Tenant,
    operation: &'static str,
    place: &Place<'_>,
    writes: bool,
) -> Result<(), Refusal> {
    let policy = &tenant.terms.policy;
    let is_searched =
        place.is_library() || place.mount.role == Role::Private(0) && policy.profile == Profile::Standard;
    let imports_need_it =
        is_searched && matches!(operation, "stat" | "listdir") || place.is_library() && !writes;
    let names = &policy.ok_posix_names;
    let is_listed =
        names.allows(operation) || TWINS.iter().any(|(name, twin)| *name == operation && names.allows(twin));
    if !is_listed && !imports_need_it {
        return Err(Refusal::because(Errno::EPERM, format!("`{operation}` is not on `ok_posix_names`")));
    }
    if writes && is_on_disk(place) {
        tenant.check_not_stale(&place.path)?;
        tenant.note_change();
        if place.mount.role == Role::Grant {
            tenant.note_effect();
        }
    }
    tenant.ask(|hooks| hooks.r_path(&PathRequest { operation, place, writes }))
}

pub(super) fn give(tenant: &Tenant, content: &[u8]) -> Result<OpenFile, Refusal> {
    tenant.private.give(content, &tenant.limits()).map(OpenFile::Here)
}

//! Serves what the cell's runtime asks in so many words: open, import, reload, unload, and the file of a program.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use padded_cell_hooks::{
    Importer, LENGTH_BYTES, Loader, MAX_REQUEST, Reply, Request, decode, encode, frame_length,
};

use super::files::{self, Granted, Opening};
use super::paths::nearest_mode;
use super::programs::Start;
use super::sockets::NO_NETWORK;
use super::{Answer, Caller};
use crate::ground::error::Refusal;
use crate::ground::side_table::OpenFile;
use crate::ground::value::{Value, wire};
use crate::reach::imports::{self, Found, ImportRequest};
use crate::reach::tree::{flags_of_mode, writes};
use crate::tenant::{Listing, Tenant};

/// The runtime leaves at least this much room for a reply.
const MAX_MESSAGE: usize = 900;
const MAX_BYTECODE: usize = 1 << 20;
const ROOM_BYTES: usize = 4;

pub(super) fn serve(caller: &Caller<'_>) -> Result<Answer, Refusal> {
    let address = caller.call.args[2];
    let (room, buffer) = read(caller, address)?;
    let request = parse(&buffer[ROOM_BYTES..]).ok_or(Errno::EINVAL)?;
    if !caller.may_change
        && matches!(request, Request::Open { flags, .. } if writes(OFlag::from_bits_truncate(flags)))
    {
        return Ok(Answer::Later);
    }
    let replies = ReplyBuffer { caller, address, room };
    decide(&replies, request).or_else(|refusal| {
        let why = refusal.why.as_deref().unwrap_or_default();
        let message = &why[..why.floor_char_boundary(MAX_MESSAGE)];
        replies.answer(&Reply::Refused { errno: refusal.errno(), message }, None)
    })
}

/// The size of the cell's buffer, and its start: that size, and a request's frame. Most take one read.
fn read(caller: &Caller<'_>, address: u64) -> nix::Result<(usize, Vec<u8>)> {
    let mut buffer = caller.read_some(address, &mut [0; 512])?.to_vec();
    let read_up_to = |buffer: &mut Vec<u8>, end: usize| {
        let have = buffer.len();
        buffer.resize(end, 0);
        if have < end { caller.read(address.wrapping_add(have as u64), &mut buffer[have..]) } else { Ok(()) }
    };
    if buffer.len() < ROOM_BYTES + LENGTH_BYTES {
        read_up_to(&mut buffer, ROOM_BYTES + LENGTH_BYTES)?;
    }
    let words = buffer.as_chunks().0;
    let [room, length] = [words[0], words[1]].map(|word| u32::from_le_bytes(word) as usize);
    let framed = (LENGTH_BYTES + length).min(room.saturating_sub(ROOM_BYTES)).min(MAX_REQUEST);
    read_up_to(&mut buffer, ROOM_BYTES + framed).map(|()| (room, buffer))
}

pub(crate) fn parse(framed: &[u8]) -> Option<Request<'_>> {
    decode(framed.get(LENGTH_BYTES..)?.get(..frame_length(framed)?)?).ok()
}

/// The cell's buffer, where the reply takes the request's place.
struct ReplyBuffer<'a> {
    caller: &'a Caller<'a>,
    address: u64,
    room: usize,
}

impl ReplyBuffer<'_> {
    fn write(&self, reply: &Reply<'_>, tail: &[u8]) -> nix::Result<()> {
        let mut framed = Vec::new();
        let fits = encode(reply, &mut framed).is_ok() && framed.len() + tail.len() <= self.room;
        if fits { self.caller.write_joined(self.address, [&framed, tail]) } else { Err(Errno::ENAMETOOLONG) }
    }

    fn answer(&self, reply: &Reply<'_>, file: Option<OpenFile>) -> Result<Answer, Refusal> {
        self.write(reply, b"")?;
        Ok(file.map_or(Answer::Value(0), |file| Answer::File { file, close_on_exec: true }))
    }
}

fn decide(replies: &ReplyBuffer<'_>, request: Request<'_>) -> Result<Answer, Refusal> {
    let (caller, tenant) = (replies.caller, replies.caller.tenant);
    let answer = |reply: &Reply<'_>, file| replies.answer(reply, file);
    let grant = |()| answer(&Reply::Granted, None);
    match request {
        Request::Open { path, mode, flags } => {
            match open(caller, Path::new(OsStr::from_bytes(path)), mode, flags)? {
                Granted::File(file) => answer(&Reply::Granted, Some(file)),
                Granted::Object(bastion) => {
                    let mut value = Vec::new();
                    wire::encode(&Value::Bastion(bastion), &tenant.loans, &mut value)
                        .map_err(|_| Refusal::plain(Errno::EMFILE))?;
                    answer(&Reply::Object { value: &value }, None)
                }
            }
        }
        Request::Import { name, search, importer, known, reloading } => {
            let (tree, current_folder) = (tenant.tree(), &caller.working_folder());
            let request =
                ImportRequest { tree: &tree, name, search, current_folder, importer, known, reloading };
            let module =
                imports::check_name(name).and_then(|()| tenant.ask(|hooks| hooks.r_import(&request)));
            let found = tenant.recorded("import", name, Listing::Listed, module)?.0;
            if matches!(
                found,
                Found::ByEngine | Found::File { role: Importer::Library | Importer::Module, .. }
            ) {
                tenant.begin_import(name);
            }
            match found {
                Found::ByEngine => grant(()),
                Found::File { origin, loader, role, is_package, stamp } => {
                    // The cell then makes no request for the module's files, which nobody may miss.
                    let may_skip =
                        loader == Loader::Source && role == Importer::Library && !tenant.is_watched();
                    let most =
                        replies.room.min(MAX_BYTECODE).saturating_sub(origin.as_os_str().len() + MAX_MESSAGE);
                    let bytecode = may_skip.then(|| imports::fresh_bytecode(&tree, &origin, stamp, most));
                    let bytecode = bytecode.flatten().unwrap_or_default();
                    let (origin, bytecode_length) = (origin.as_os_str().as_bytes(), bytecode.len() as u64);
                    let reply = Reply::Module { origin, loader, role, is_package, bytecode_length };
                    Ok(replies.write(&reply, &bytecode).map(|()| Answer::Value(0))?)
                }
                Found::Supplied { source, is_package, role } => {
                    let (origin, loader) = (b"", Loader::Supplied);
                    let reply = Reply::Module { origin, loader, role, is_package, bytecode_length: 0 };
                    answer(&reply, Some(files::give(tenant, source.as_bytes())?))
                }
            }
        }
        Request::Reload { name } => {
            let asked = imports::check_name(name).and_then(|()| tenant.ask(|hooks| hooks.r_reload(name)));
            tenant.recorded("reload", name, Listing::Listed, asked)?;
            tenant.terms.layout.refresh().and_then(grant)
        }
        Request::Unload { name } => {
            let asked = imports::check_name(name).and_then(|()| tenant.ask(|hooks| hooks.r_unload(name)));
            tenant.recorded("unload", name, Listing::Listed, asked)?;
            tenant.terms.layout.refresh().and_then(grant)
        }
        Request::Name { module, name } => {
            let checked = check_name(tenant, module, name);
            tenant.recorded("name", format_args!("{module}.{name}"), Listing::Listed, checked).and_then(grant)
        }
        Request::Program { path } if !path.contains(&0) => {
            let Start { file, lead } = caller.find_program(Path::new(OsStr::from_bytes(path)))?;
            let lead: Vec<u8> =
                lead.iter().flat_map(|arg| [arg.as_bytes(), b"\0"]).flatten().copied().collect();
            answer(&Reply::Program { lead: &lead }, Some(file))
        }
        Request::Program { .. } => Err(Errno::EINVAL.into()),
        Request::Unstarted => tenant.swap_unstarted(None).map_or_else(|| grant(()), Err),
        Request::Unreached { .. } if !tenant.has_network() => Err(Refusal::new(NO_NETWORK)),
        Request::Unreached { name } => tenant.take_reason(name).map_or_else(|| grant(()), Err),
        Request::PrintPage => {
            answer(&Reply::Granted, Some(OpenFile::Here(tenant.make_print_page(caller.call.thread)?)))
        }
        Request::Imported { name } => {
            tenant.end_import(name);
            Ok(Answer::Value(0))
        }
        Request::Closing { fd } => {
            tenant.note_closing(fd);
            grant(())
        }
        Request::Stream { number } => {
            let stream = tenant.swap_stream(number.into(), None);
            answer(&Reply::Granted, Some(OpenFile::Here(stream.ok_or(Errno::ENOENT)?)))
        }
    }
}

fn open(caller: &Caller<'_>, path: &Path, mode: &str, flags: i32) -> Result<Granted, Refusal> {
    let flags = OFlag::from_bits_truncate(flags) - OFlag::O_CLOEXEC;
    // A hook may judge by the mode alone, so the cell's word for it counts only if the flags agree.
    let mode = if flags_of_mode(mode) == Some(flags) { mode } else { nearest_mode(flags)? };
    if path.as_os_str().as_bytes().contains(&0) {
        return Err(Errno::EINVAL.into());
    }
    let path = caller.absolute(libc::AT_FDCWD, path)?;
    let asker = caller.call.thread;
    let opening = Opening { path: &path, flags, permissions: 0o666, mode, listing: Listing::Listed, asker };
    caller.open_file(&opening)
}

fn check_name(tenant: &Tenant, module: &str, name: &str) -> Result<(), Refusal> {
    let policy = &tenant.terms.policy;
    match module {
        "os" | "posix" if !policy.ok_posix_names.allows(name) => {
            Err(Refusal::new("it is not on `ok_posix_names`"))
        }
        "sys" if !policy.ok_sys_names.allows(name) => Err(Refusal::new("it is not on `ok_sys_names`")),
        "builtins" if policy.nok_builtin_names.contains(name) => {
            Err(Refusal::new("it is on `nok_builtin_names`"))
        }
        _ => Ok(()),
    }
}

//! The files in a session's `/tmp`, as resources.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use padded_cell::printable;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use rmcp::model::{Resource, ResourceContents, ResourceTemplate};

const SCHEME: &str = "cell://";
const HOME: &str = "/tmp/";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

pub fn template() -> ResourceTemplate {
    ResourceTemplate::new(format!("{SCHEME}{{session}}{HOME}{{+path}}"), "file")
        .with_description("A file in a Python session's /tmp. The session that has no name is `default`.")
}

pub fn link(session: &str, path: &str, size: u64) -> Resource {
    let uri = format!("{SCHEME}{session}{HOME}{}", utf8_percent_encode(path, ESCAPED));
    Resource::new(uri, printable(path)).with_mime_type(mime_type(path)).with_size(size)
}

/// The session, and the path from its `/tmp`. The library refuses a path that leads out.
pub fn parse(uri: &str) -> Option<(&str, String)> {
    let (session, path) = uri.strip_prefix(SCHEME)?.split_once(HOME)?;
    Some((session, percent_decode_str(path).decode_utf8().ok()?.into()))
}

pub fn contents(uri: &str, path: &str, content: Vec<u8>) -> ResourceContents {
    let kind = mime_type(path);
    match str::from_utf8(&content) {
        Ok(text) if kind.starts_with("text/") || kind == "application/json" => {
            ResourceContents::text(text, uri)
        }
        _ => ResourceContents::blob(STANDARD.encode(content), uri),
    }
    .with_mime_type(kind)
}

fn mime_type(path: &str) -> &'static str {
    mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream")
}

//! An outcome as a model reads it, cut to a size that its context can hold.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use padded_cell::{Outcome, OutputFile, Status, printable};
use rmcp::model::{CallToolResult, ContentBlock};

use super::session::Run;

/// Bytes of each stream, and of a traceback.
const MAX_TEXT: usize = 16_000;
/// Files and refusals that are named.
const MAX_LISTED: usize = 20;
const MAX_IMAGES: usize = 8;
/// 5 MB in base64.
const MAX_IMAGE: usize = 3_750_000;

pub fn report(run: &Run) -> CallToolResult {
    let outcome = &run.outcome;
    let mut parts = Vec::new();
    if run.began_anew {
        parts.push("[The last session had ended, so this code ran in an empty one.]".into());
    }
    parts.push(shortened(&outcome.stdout));
    if !outcome.stderr.is_empty() {
        parts.push(format!("[stderr]\n{}", shortened(&outcome.stderr)));
    }
    parts.extend(outcome.error.iter().map(|error| shortened(error.traceback.as_bytes())));
    parts.extend(ending(outcome));
    if outcome.status != Status::Ok {
        parts
            .extend(listed(outcome.refused.iter().map(|one| format!("[Refused {}: {}]", one.what, one.why))));
    }
    let mut shown = Vec::new();
    let notes: Vec<_> = outcome.files.iter().map(|file| attach(file, &mut shown)).collect();
    parts.extend(listed(notes.into_iter()));
    if run.has_ended {
        parts.push(
            "[The session has ended: its variables and files are gone. The next call starts anew.]".into(),
        );
    }
    parts.retain(|part| !part.is_empty());
    let text = if parts.is_empty() { "[No output]".into() } else { parts.join("\n") };
    let images = shown.into_iter().map(|(kind, content)| ContentBlock::image(STANDARD.encode(content), kind));
    let content = std::iter::once(ContentBlock::text(text)).chain(images).collect();
    if outcome.status == Status::Ok {
        CallToolResult::success(content)
    } else {
        CallToolResult::error(content)
    }
}

/// What a traceback does not say.
fn ending(outcome: &Outcome) -> Option<String> {
    match (outcome.status, outcome.limit, &outcome.error) {
        (_, Some(limit), _) => Some(format!("[The code passed its `{limit}` limit.]")),
        (Status::Crashed, _, Some(error)) => Some(format!("[Python crashed: {}]", printable(&error.message))),
        (Status::Error, _, error) if error.as_ref().is_none_or(|error| error.is_a("SystemExit")) => {
            Some(format!("[The code exited with status {}.]", outcome.exit_code))
        }
        _ => None,
    }
}

/// Keeps the start and the end.
fn shortened(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(bytes);
    let text = text.strip_suffix('\n').unwrap_or(&text);
    if text.len() <= MAX_TEXT {
        return text.into();
    }
    let (head, tail) =
        (text.floor_char_boundary(MAX_TEXT / 2), text.ceil_char_boundary(text.len() - MAX_TEXT / 2));
    format!("{}\n[{} bytes left out]\n{}", &text[..head], tail - head, &text[tail..])
}

fn listed(lines: impl ExactSizeIterator<Item = String>) -> impl Iterator<Item = String> {
    let more = lines.len().saturating_sub(MAX_LISTED);
    lines.take(MAX_LISTED).chain((more > 0).then(|| format!("[and {more} more]")))
}

/// Adds the file to `shown` if it is an image that fits, and gives the line that names it.
fn attach<'a>(file: &'a OutputFile, shown: &mut Vec<(&'static str, &'a [u8])>) -> String {
    let remark = match image_type(&file.content).map(|kind| (kind, file.content.as_slice())) {
        None => "",
        // A figure that was saved and left open comes twice.
        Some(image) if shown.contains(&image) => ", the same as an image that is shown",
        Some(_) if file.content.len() > MAX_IMAGE => ", too large to show",
        Some(_) if shown.len() == MAX_IMAGES => ", not shown: too many images in one call",
        Some(image) => {
            shown.push(image);
            ", shown"
        }
    };
    format!("[Wrote /tmp/{}, {} bytes{remark}]", printable(&file.path), file.size)
}

/// By its first bytes: a client may fail on an image that is not what it is called.
fn image_type(content: &[u8]) -> Option<&'static str> {
    match content {
        [0x89, b'P', b'N', b'G', b'\r', b'\n', 0x1a, b'\n', ..] => Some("image/png"),
        [0xff, 0xd8, 0xff, ..] => Some("image/jpeg"),
        [b'G', b'I', b'F', b'8', b'7' | b'9', b'a', ..] => Some("image/gif"),
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => Some("image/webp"),
        _ => None,
    }
}

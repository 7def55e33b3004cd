//! An outcome as a model reads it, cut to a size that its context can hold.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use padded_cell::{Outcome, OutputFile, Status, Value, printable};
use rmcp::model::{CallToolResult, ContentBlock};

use super::resources;
use super::session::Run;

/// Bytes of each stream, and of a traceback.
const MAX_TEXT: usize = 16_000;
/// Files and refusals that are named.
const MAX_LISTED: usize = 20;
const MAX_IMAGES: usize = 8;
/// 5 MB in base64.
const MAX_IMAGE: usize = 3_750_000;
const INTERRUPTED: &str = "[The code was interrupted. The session goes on, with the variables and files as the call left \
                           them. Any processes that it started are gone.]";
const UNDONE: &str = "[The session goes on, with the variables that it had before this call. Files stay as the call \
                         left them. Any threads and child processes are gone.]";

/// What a report says besides the run.
pub struct Setting<'a> {
    pub session: &'a str,
    /// Whether the client knows links to resources.
    pub has_links: bool,
    pub notes: Vec<String>,
}

type Image<'a> = (&'static str, &'a [u8]);

pub fn report(run: &Run, Setting { session, has_links, notes: mut parts }: Setting<'_>) -> CallToolResult {
    let (outcome, mut shown) = (&run.outcome, Vec::new());
    if run.began_anew {
        parts.push("[The last session had ended, so this code ran in an empty one. Its variables and changes to files are gone.]".into());
    }
    let (notices, refused): (Vec<_>, Vec<_>) = outcome.refused.iter().partition(|one| one.is_notice());
    parts.extend(notices.iter().map(|notice| format!("[{}]", notice.why)));
    parts.push(shortened(&with_displays(outcome, &mut shown)));
    if !outcome.stderr.is_empty() {
        parts.push(format!("[stderr]\n{}", shortened(&outcome.stderr)));
    }
    if !outcome.background.is_empty() {
        parts.push(format!("[Printed in the background]\n{}", shortened(&outcome.background)));
    }
    parts.extend(outcome.error.iter().map(|error| shortened(error.traceback.as_bytes())));
    parts.extend(ending(outcome));
    if outcome.status != Status::Ok {
        parts.extend(listed(refused.iter().map(|one| format!("[Refused {}: {}]", one.what, one.why))));
    }
    let notes: Vec<_> = outcome.files.iter().map(|file| note(file, &mut shown)).collect();
    parts.extend(listed(notes.into_iter()));
    parts.extend(run.unsaved.iter().map(|line| format!("[Not saved for the user: {line}]")));
    if outcome.undone {
        parts.push(UNDONE.into());
    } else if outcome.recovered && !outcome.restarted {
        parts.push(INTERRUPTED.into());
    }
    if run.has_ended {
        parts.push(
            "[The session has ended: its variables and files are gone. The next call starts anew.]".into(),
        );
    }
    parts.retain(|part| !part.is_empty());
    let text = if parts.is_empty() { "[No output]".into() } else { parts.join("\n") };
    let images = shown.iter().map(|(kind, content)| ContentBlock::image(STANDARD.encode(content), *kind));
    let is_linked = |file: &&OutputFile| has_links && shown.iter().all(|image| image.1 != file.content);
    let links = outcome.files.iter().filter(is_linked).take(MAX_LISTED);
    let links =
        links.map(|file| ContentBlock::resource_link(resources::link(session, &file.path, file.size)));
    let content = std::iter::once(ContentBlock::text(text)).chain(images).chain(links).collect();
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

/// Standard output, with the plain text of each display in its place. A model has no use for HTML.
fn with_displays<'a>(outcome: &'a Outcome, shown: &mut Vec<Image<'a>>) -> Vec<u8> {
    let (mut text, mut taken) = (Vec::new(), 0);
    for display in &outcome.displays {
        let before = outcome.stdout.get(taken..display.stdout_offset()).unwrap_or_default();
        text.extend(before);
        taken += before.len();
        text.extend(text.last().is_some_and(|last| *last != b'\n').then_some(b'\n'));
        let form = ["text/markdown", "text/plain"].iter().find_map(|kind| display.get(kind)?.as_str());
        text.extend(form.unwrap_or("[A display that has no text]").as_bytes());
        let image = display
            .iter()
            .filter_map(|(_, content)| Value::as_bytes(content))
            .find(|c| image_type(c).is_some());
        text.extend(
            image.map(|image| format!(" [An image{}]", attach(image, shown))).unwrap_or_default().bytes(),
        );
        text.push(b'\n');
    }
    text.extend(&outcome.stdout[taken..]);
    text
}

fn note<'a>(file: &'a OutputFile, shown: &mut Vec<Image<'a>>) -> String {
    format!("[Wrote /tmp/{}, {} bytes{}]", printable(&file.path), file.size, attach(&file.content, shown))
}

/// Adds the content to `shown` if it is an image that fits, and says what became of it.
fn attach<'a>(content: &'a [u8], shown: &mut Vec<Image<'a>>) -> &'static str {
    match image_type(content).map(|kind| (kind, content)) {
        None => "",
        // A figure that was saved and left open comes twice.
        Some(image) if shown.contains(&image) => ", the same as an image that is shown",
        Some(_) if content.len() > MAX_IMAGE => ", too large to show",
        Some(_) if shown.len() == MAX_IMAGES => ", not shown: too many images in one call",
        Some(image) => {
            shown.push(image);
            ", shown"
        }
    }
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

//! Readies someone else's HTML for the browser. The Content-Security-Policy is what stops its scripts.

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use lol_html::{RewriteStrSettings, element, rewrite_str};
use url::Url;

use super::site::Site;

/// The browser fetches from this server alone, so whatever a page loads has met the address guard.
const SOURCES: &str = "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; \
                       font-src 'self' data:; media-src 'self'; form-action 'self'; base-uri 'none'; \
                       frame-ancestors 'none'";
/// It is part of the page, so that it runs before there is a form to send.
const EARLY_SCRIPT: &str = include_str!("web/early.js");
const PRAGMA: &str = "http-equiv";

/// For anything but a page, such as an SVG file with a script in it.
pub fn file_policy() -> String {
    format!("{SOURCES}; sandbox")
}

pub fn page_policy(nonce: &str) -> String {
    format!("{SOURCES}; script-src 'nonce-{nonce}'; connect-src 'self'")
}

pub fn prepare(bytes: &[u8], content_type: &str, site: &Site, nonce: &str) -> anyhow::Result<String> {
    let mut settings = RewriteStrSettings::new().with_strict(false).append_element_content_handler(element!(
        "script, iframe, frame, embed, base, link",
        |element| {
            let relation = element.get_attribute("rel").unwrap_or_default().to_ascii_lowercase();
            let is_harmless = matches!(relation.trim(), "stylesheet" | "icon" | "shortcut icon");
            if element.tag_name() != "link" || !is_harmless {
                element.remove();
            }
            Ok(())
        }
    ));
    for name in ["href", "src", "action"] {
        settings = settings.append_element_content_handler(element!(format!("[{name}]"), move |element| {
            let url = element.get_attribute(name).and_then(|text| Url::parse(&text).ok());
            if let Some(path) = url.as_ref().and_then(|url| site.path_of(url)) {
                element.set_attribute(name, path)?;
            }
            Ok(())
        }));
    }
    let html = without_pragmas(rewrite_str(&decode(bytes, content_type), settings)?);
    // Nothing of the page's comes before the script, so no unclosed tag can swallow the nonce.
    let early = format!(r#"<script nonce="{nonce}">{EARLY_SCRIPT}</script>"#);
    let main = format!(r#"<script type="module" nonce="{nonce}" src="/.applets/main.js"></script>"#);
    Ok(format!("<!doctype html>{early}{main}{html}"))
}

/// A refresh would send the browser to any address, and no policy stops it. A character reference reads the
/// same in text but not in an attribute's name, so this holds however the browser parses the page.
fn without_pragmas(html: String) -> String {
    let (mut safe, mut end) = (String::with_capacity(html.len()), 0);
    for (start, _) in html.to_ascii_lowercase().match_indices(PRAGMA) {
        let hyphen = start + "http".len();
        safe.extend([&html[end..hyphen], "&#45;"]);
        end = hyphen + 1;
    }
    safe + &html[end..]
}

/// As a browser would, except that undeclared text is UTF-8 if it can be.
fn decode(bytes: &[u8], content_type: &str) -> String {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(1024)]);
    // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    let declared = charset(content_type).or_else(|| charset(&head).map(Encoding::output_encoding));
    match (declared.filter(|&encoding| encoding != UTF_8), padded_cell::decode_text(bytes)) {
        (None, Ok(text)) => text,
        _ => declared.unwrap_or(WINDOWS_1252).decode(bytes).0.into_owned(),
    }
}

fn charset(text: &str) -> Option<&'static Encoding> {
    let text = text.to_ascii_lowercase();
    let label = text.split_once("charset=")?.1.trim_start_matches(['"', '\'']);
    Encoding::for_label(label.split(['"', '\'', ';', '>', '/', ' ']).next()?.as_bytes())
}

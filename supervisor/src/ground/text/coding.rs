//! A Python script's coding line (PEP 263).

use std::ops::Range;

/// The script's text, if it names a codec that is known here and keeps to it.
pub(super) fn decode_declared(script: &[u8]) -> Option<String> {
    let name = str::from_utf8(&script[declaration(script)?.name]).ok()?;
    super::codecs::decode(name, script)
}

/// Cuts coding lines down to a bare `#`, which keeps the line numbers.
pub(super) fn without_declaration(mut script: Vec<u8>) -> Vec<u8> {
    // Once the first line's is gone, one on the second line would count.
    while let Some(declaration) = declaration(&script) {
        script.drain(declaration.comment);
    }
    script
}

struct Declaration {
    /// All that follows the `#`.
    comment: Range<usize>,
    name: Range<usize>,
}

/// It is a comment on the first line, or on the second if the first holds no code.
fn declaration(script: &[u8]) -> Option<Declaration> {
    let mut start = 0;
    for line in script.split(|&byte| byte == b'\n').take(2) {
        let end = start + line.len();
        let indent = line.iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\x0c')).count();
        match line.get(indent) {
            Some(b'#') => {
                let comment = start + indent + 1..end;
                if let Some(name) = comment.clone().find_map(|at| codec_name(&script[..end], at)) {
                    return Some(Declaration { comment, name });
                }
            }
            Some(_) => return None,
            None => {}
        }
        start = end + 1;
    }
    None
}

fn codec_name(text: &[u8], at: usize) -> Option<Range<usize>> {
    let [b':' | b'=', rest @ ..] = text[at..].strip_prefix(b"coding")? else { return None };
    let start = text.len() - rest.len() + rest.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
    let length =
        text[start..].iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte));
    Some(start..start + length.count()).filter(|name| !name.is_empty())
}

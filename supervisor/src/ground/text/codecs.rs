//! Python's codecs in terms of the web's encodings, which share their names but not always their tables.

use encoding_rs as web;

enum Match {
    /// All that Python reads is read alike. A vendor's additions may be accepted too.
    Same,
    /// The web reads a byte that the code page lacks as a control character; Python refuses it.
    CodePage,
    /// Pairs of the web's character and Python's.
    Except(&'static [(char, char)]),
}

use Match::{CodePage, Except, Same};

const JIS: Match = Except(&[
    ('\u{ff5e}', '\u{301c}'),
    ('\u{2225}', '\u{2016}'),
    ('\u{ff0d}', '\u{2212}'),
    ('\u{ffe0}', '\u{a2}'),
    ('\u{ffe1}', '\u{a3}'),
    ('\u{ffe2}', '\u{ac}'),
]);

/// Names are in lower case, without `-` and `_`. Big5 and GB18030 differ too widely to be here.
static CODECS: &[(&[&str], &web::Encoding, Match)] = &[
    (&["utf8", "utf8sig", "u8"], web::UTF_8, Same),
    (&["cp1250", "windows1250"], web::WINDOWS_1250, CodePage),
    (&["cp1251", "windows1251"], web::WINDOWS_1251, CodePage),
    (&["cp1252", "windows1252"], web::WINDOWS_1252, CodePage),
    (&["cp1253", "windows1253"], web::WINDOWS_1253, CodePage),
    (&["cp1254", "windows1254"], web::WINDOWS_1254, CodePage),
    (&["cp1255", "windows1255"], web::WINDOWS_1255, CodePage),
    (&["cp1256", "windows1256"], web::WINDOWS_1256, CodePage),
    (&["cp1257", "windows1257"], web::WINDOWS_1257, CodePage),
    (&["cp1258", "windows1258"], web::WINDOWS_1258, CodePage),
    (&["cp874"], web::WINDOWS_874, CodePage),
    (&["cp866", "ibm866"], web::IBM866, Same),
    (&["iso88592", "latin2"], web::ISO_8859_2, Same),
    (&["iso88593", "latin3"], web::ISO_8859_3, Same),
    (&["iso88594", "latin4"], web::ISO_8859_4, Same),
    (&["iso88595"], web::ISO_8859_5, Same),
    (&["iso88596"], web::ISO_8859_6, Same),
    (&["iso88597"], web::ISO_8859_7, Same),
    (&["iso88598"], web::ISO_8859_8, Same),
    (&["iso885910", "latin6"], web::ISO_8859_10, Same),
    (&["iso885913", "latin7"], web::ISO_8859_13, Same),
    (&["iso885914", "latin8"], web::ISO_8859_14, Same),
    (&["iso885915", "latin9"], web::ISO_8859_15, Same),
    (&["iso885916", "latin10"], web::ISO_8859_16, Same),
    (&["koi8r"], web::KOI8_R, Same),
    (&["koi8u"], web::KOI8_U, Except(&[('\u{45e}', '\u{255d}'), ('\u{40e}', '\u{256c}')])),
    (&["macroman", "macintosh"], web::MACINTOSH, Same),
    (&["maccyrillic"], web::X_MAC_CYRILLIC, Same),
    (&["cp932", "ms932"], web::SHIFT_JIS, Same),
    (&["shiftjis", "sjis"], web::SHIFT_JIS, JIS),
    (&["eucjp", "ujis"], web::EUC_JP, JIS),
    (&["cp949", "ms949", "uhc", "euckr"], web::EUC_KR, Same),
    (&["gbk", "cp936", "ms936"], web::GBK, Same),
    (&["gb2312", "euccn"], web::GBK, Except(&[('\u{b7}', '\u{30fb}'), ('\u{2014}', '\u{2015}')])),
];

/// The text that Python would read, or `None` if that is not certain.
pub(super) fn decode(codec: &str, bytes: &[u8]) -> Option<String> {
    let codec = codec.to_ascii_lowercase().replace(['-', '_'], "");
    let holds = |sequence: &[u8]| bytes.windows(sequence.len()).any(|window| window == sequence);
    match codec.as_str() {
        // To the web, both of these mean cp1252.
        "latin1" | "latin" | "iso88591" | "isolatin1" => {
            return Some(web::mem::decode_latin1(bytes).into_owned());
        }
        "ascii" | "usascii" => return bytes.is_ascii().then(|| String::from_utf8_lossy(bytes).into_owned()),
        // A second tilde, which the web cannot tell from the first.
        "eucjp" | "ujis" if holds(b"\x8f\xa2\xb7") => return None,
        // The start of a syllable spelled in letters, which only Python composes.
        "euckr" if holds(b"\xa4\xd4\xa4") => return None,
        _ => {}
    }
    let (_, encoding, rule) = CODECS.iter().find(|(names, ..)| names.contains(&codec.as_str()))?;
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes)?;
    match rule {
        CodePage if text.contains(|c| ('\u{80}'..='\u{9f}').contains(&c)) => None,
        Same | CodePage => Some(text.into_owned()),
        Except(pairs) => {
            let python = |c| pairs.iter().find(|(web, _)| *web == c).map_or(c, |(_, python)| *python);
            Some(text.chars().map(python).collect())
        }
    }
}

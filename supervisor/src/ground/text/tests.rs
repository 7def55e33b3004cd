use proptest::prelude::*;

use super::{decode_text, script_bytes};

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let forms = |text: &str| [text.into(), utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)];
    [forms(text), forms(&format!("\u{feff}{text}"))].concat()
}

fn script(bytes: &[u8]) -> Vec<u8> {
    script_bytes(bytes.to_vec()).unwrap()
}

#[test]
fn every_unicode_form_decodes_alike() {
    let mostly_chinese = format!("# {}\nx = 1\n", "一个很长的注释".repeat(40));
    for text in ["", "1", "x = 'é😀'\r\n", "名前 = 1\n", &mostly_chinese] {
        for form in saved_forms(text) {
            assert_eq!(decode_text(&form).unwrap(), text, "{form:?}");
        }
    }
}

#[test]
fn a_stray_nul_is_not_taken_for_utf16() {
    for text in ["x = 1\0\n", "x\0 = 1 + 2 + 3\n", "print(1)\n\0\0\0\0\0\0"] {
        assert_eq!(decode_text(text.as_bytes()).unwrap(), text);
    }
}

#[test]
fn other_encodings_are_refused_by_name() {
    let utf32 = |text: &str| text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect::<Vec<_>>();
    for (bytes, message) in [
        (b"a\r\nb\rcaf\xe9\n".to_vec(), "line 3 is not valid UTF-8"),
        (b"\xff\xfea\0\n\0\0\xd8b\0".to_vec(), "line 2 is not valid UTF-16"),
        (b"\xff\xfea\0b".to_vec(), "line 1 is not valid UTF-16"),
        (utf32("\u{feff}x = 1"), "UTF-32"),
        (utf32("x = 1"), "UTF-32"),
    ] {
        let error = decode_text(&bytes).unwrap_err().to_string();
        assert!(error.contains(message) && error.ends_with("save the file as UTF-8"), "{error}");
    }
}

#[test]
fn a_script_reads_alike_however_it_was_saved() {
    let clean = "x = '''é\n'''\n\nprint(x)\n";
    for end in ["\n", "\r\n", "\r"] {
        for form in saved_forms(&clean.replace('\n', end)) {
            assert_eq!(script(&form), clean.as_bytes(), "{form:?}");
        }
    }
}

#[test]
fn a_bom_or_utf16_outweighs_the_coding_line() {
    for form in &saved_forms("# coding: latin-1\n'é'")[1..] {
        assert_eq!(script(form), "#\n'é'".as_bytes());
    }
}

#[test]
fn a_declared_codec_is_read_as_python_reads_it() {
    let cases: [(&str, &[u8], &str); 12] = [
        ("UTF-8", b"\xc3\xa9", "é"),
        ("ascii", b"e", "e"),
        ("latin-1", b"\xe9\x80", "é\u{80}"),
        ("cp1252", b"\xe9\x80", "é€"),
        ("ISO-8859-15", b"\xa4", "€"),
        ("windows-1251", b"\xff", "я"),
        ("koi8-u", b"\xa4\xae", "є╝"),
        ("shift_jis", b"\x95\x5c\x81\x60", "表\u{301c}"),
        ("cp932", b"\x95\x5c\x81\x60", "表\u{ff5e}"),
        ("euc-jp", b"\xc9\xbd\xa1\xf1", "表¢"),
        ("euc-kr", b"\xc7\xd1", "한"),
        ("gbk", b"\xd6\xd0", "中"),
    ];
    for (codec, bytes, text) in cases {
        let saved = [format!("# -*- coding: {codec} -*-\r\n").as_bytes(), bytes].concat();
        assert_eq!(script(&saved), format!("#\n{text}").as_bytes(), "{codec}");
    }
}

#[test]
fn a_coding_line_counts_only_where_python_looks() {
    assert_eq!(
        script(b"#!/bin/python\n # vim: fileencoding=latin1\n\xe9"),
        "#!/bin/python\n #\né".as_bytes()
    );
    assert_eq!(script(b"\n# coding=latin1\n\xe9"), "\n#\né".as_bytes());
    assert_eq!(script(b"# coding: latin1\n# coding: cp1251\n\xe9"), "#\n#\né".as_bytes());
    for ignored in ["x = 1\n# coding: latin1\né", "#\n#\n# coding: latin1\né", "x = '# coding: latin1 é'"]
    {
        assert_eq!(script(ignored.as_bytes()), ignored.as_bytes());
    }
}

#[test]
fn what_is_not_certain_is_left_for_python() {
    let scripts: [&[u8]; 7] = [
        b"'\xe9'",
        b"# coding: nonsense\n1",
        b"# coding: ascii\n'\xe9'",
        b"# coding: utf-8\n'\xe9'",
        b"# coding: cp1252\n'\x81'",
        b"# coding: big5\n'\xa1\x45'",
        b"# coding: euc_jp\n'\x8f\xa2\xb7'",
    ];
    for bytes in scripts {
        assert_eq!(script(bytes), bytes);
    }
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn a_script_keeps_its_number_of_lines(
        lines in prop::collection::vec("(# ?coding[:=] ?(latin-1|sjis|utf8|x)?)?[ -~é]{1,12}", 1..5),
        end in "\n|\r\n|\r",
    ) {
        let script = script(lines.join(&end).as_bytes());
        prop_assert_eq!(script.split(|&byte| byte == b'\n').count(), lines.len());
    }
}

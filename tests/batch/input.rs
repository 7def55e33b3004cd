//! Files of jobs as people save them, and as they get them wrong.

use std::io::Write;

use serde_json::json;

use crate::common::{folder, output_with, text};
use crate::{Dialogue, batch, batch_command, column, job, results};

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn every_way_of_saving_reads_alike() {
    // U+010A and U+0D0A hold the bytes of line ends in UTF-16.
    let clean = format!("{} \t\n{}", job("é", "'\u{10a}\u{d0a}😀'"), job(2, "2"));
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let read = |bytes: &[u8]| {
        let results = results(&batch(bytes).stdout);
        ["/id", "/line", "/value", "/digest"].map(|field| column(&results, field))
    };
    let wanted = read(clean.as_bytes());
    assert_eq!(wanted[..3], [json!(["é", 2]), json!([1, 3]), json!(["\u{10a}\u{d0a}😀", 2])]);
    for saved in [
        windows.clone().into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        clean.trim_end().into(),
        clean.replace('{', "\u{feff}{").into_bytes(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(&clean, u16::to_le_bytes),
        utf16(&clean, u16::to_be_bytes),
    ] {
        assert_eq!(read(&saved), wanted, "{saved:?}");
    }
}

#[test]
fn a_malformed_line_gives_its_number_and_the_rest_go_on() {
    let mut input = b"oops\n\n{\"id\": \"a\"}\n{\"code\": \"'\xe9'\"}\n".to_vec();
    input.extend(br#"{"id": "b", "code": "", "limits": {"cpu": "1h"}}"#);
    input.extend([b"\n", &vec![b'x'; (64 << 20) + 1][..], b"\n", job("c", "1").as_bytes()].concat());
    let output = batch(input);
    let results = results(&output.stdout);
    assert_eq!(column(&results, "/id"), json!([null, "a", null, "b", null, "c"]));
    assert_eq!(column(&results, "/invalid"), json!([true, true, true, true, true, null]));
    let messages = json!([
        "line 1: not valid JSON: expected value at column 1",
        "line 3: code: is missing",
        "line 4: the line is not valid Unicode; save the file as UTF-8",
        "line 5: limits.cpu: cannot be raised above 10s",
        "line 6: the line is past 64 MiB",
        null
    ]);
    assert_eq!(column(&results, "/error/message"), messages);
    assert_eq!(text(&output.stderr), "supervisor: 6 results: 1 ok, 5 invalid\n");
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn faulty_utf16_spoils_only_its_line() {
    let wide = |text: &str| utf16(text, u16::to_le_bytes);
    let input = [wide("{"), vec![0, 0xd8], wide("\n"), wide(&job(2, "")), vec![b'{']].concat();
    let results = results(&batch(input).stdout);
    assert_eq!(column(&results, "/invalid"), json!([true, null, true]));
    assert_eq!(column(&results, "/line"), json!([1, 2, 3]));
}

#[test]
fn input_that_cannot_be_read_is_a_fault() {
    let folder = folder(&[]);
    let utf32: Vec<u8> = job(1, "").chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    for (name, wanted) in [("none", "cannot read none: No such"), (".", "Is a directory"), ("-", "UTF-32")] {
        let output = output_with(batch_command(&[name]).current_dir(&folder), &utf32);
        assert_eq!(output.status.code(), Some(125));
        assert!(text(&output.stderr).contains(wanted), "{output:?}");
    }
}

#[test]
fn a_line_with_no_end_is_a_fault() {
    let zeros = batch_command(&["/dev/zero"]).output().unwrap();
    assert!(text(&zeros.stderr).contains("line 1 is past 64 MiB and is not text"), "{zeros:?}");
    assert_eq!(zeros.status.code(), Some(125));

    let mut child = batch_command(&["-"]).spawn().unwrap();
    let (mut stdin, piece) = (child.stdin.take().unwrap(), vec![b'x'; 1 << 20]);
    stdin.write_all(job(1, "").as_bytes()).unwrap();
    assert!((0..1100).any(|_| stdin.write_all(&piece).is_err()));
    let letters = child.wait_with_output().unwrap();
    assert!(text(&letters.stderr).contains("line 2 goes on past 1 GiB"), "{letters:?}");
    assert_eq!(results(&letters.stdout).len(), 1);
}

#[test]
fn no_jobs_give_no_results() {
    let output = batch("");
    assert_eq!((output.status.code(), text(&output.stdout)), (Some(0), ""));
}

#[test]
fn each_result_comes_before_the_input_ends() {
    let encodings: [fn(&str) -> Vec<u8>; 2] = [|text| text.into(), |text| utf16(text, u16::to_le_bytes)];
    for encode in encodings {
        let mut dialogue = Dialogue::start(&mut batch_command(&["-"]));
        for id in 0..3 {
            dialogue.send(encode(&job(id, "")));
            assert_eq!(dialogue.answer()["id"], id);
        }
        assert!(dialogue.child.wait().unwrap().success());
    }
}

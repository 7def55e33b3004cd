use padded_cell::{Engine, Program, Status, Value};
use serde_json::json;

use crate::common::*;
use crate::*;

on_both_engines!(
    a_large_last_value_is_left_out,
    the_bound_is_the_length_of_the_json,
    a_semicolon_hides_the_value,
    the_command_and_a_batch_bound_it,
);

fn a_large_last_value_is_left_out(engine: Engine) {
    let mut cell = patient(engine, "limits.memory = '200MiB'\nlimits.output = '1MiB'");
    for code in [
        "bytes(120_000_000)",
        "{'rows': [bytes(1_000_000)] * 1000}",
        "x = [0]\nfor _ in range(100): x = [x, x]\nx",
        "[0.123456789] * 400_000",
        "list(range(400_000))",
    ] {
        for is_notebook in [false, !code.starts_with(['{', 'x'])] {
            let outcome = cell.run(Program::code(code).bound_value(true).notebook(is_notebook)).unwrap();
            assert_eq!(
                (outcome.status, &outcome.value, outcome.value_omitted),
                (Status::Ok, &Value::None, true)
            );
            assert!(outcome.refused[0].why.contains("`output`"), "{code}");
            passes(&mut cell, "import builtins; builtins._ = None");
        }
    }
    assert_eq!(cell.run("bytes(3_000_000)").unwrap().value.as_bytes().map(<[u8]>::len), Some(3_000_000));
}

fn the_bound_is_the_length_of_the_json(engine: Engine) {
    let mut cell = patient(engine, "limits.output = 101");
    for (code, fits) in [("'x' * 99", true), ("'x' * 100", false), ("[0] * 50", true), ("'\\0' * 20", false)]
    {
        let outcome = cell.run(Program::code(code).bound_value(true)).unwrap();
        assert_eq!((outcome.value_omitted, outcome.value == Value::None), (!fits, !fits), "{code}");
    }
}

fn a_semicolon_hides_the_value(engine: Engine) {
    let mut cell = patient(engine, "");
    for (code, value) in [
        ("1;", None),
        ("'é' and 1 ; # hidden", None),
        ("0; 1 # the sum;", Some(1)),
        ("(await __import__('asyncio').sleep(0, 1));", None),
    ] {
        let outcome = cell.run(Program::code(code).notebook(true)).unwrap();
        assert_eq!((outcome.error, outcome.value.as_i64()), (None, value), "{code}");
    }
}

fn the_command_and_a_batch_bound_it(engine: Engine) {
    let job = json!({"code": "bytes(50_000_000)", "limits": {"output": "1KiB"}}).to_string();
    for arguments in [&["--json", "-c", "bytes(50_000_000)"][..], &["batch", "-"]] {
        let output = output_with(&mut command(engine, arguments), job.as_bytes());
        assert!(output.stdout.len() < 2000);
        let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(
            json!([result["status"], result["value"], result["value_omitted"]]),
            json!(["ok", null, true])
        );
    }
}

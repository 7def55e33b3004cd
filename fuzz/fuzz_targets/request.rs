#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| padded_cell::fuzzing::request(bytes));

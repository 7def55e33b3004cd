#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let [piece, stream @ ..] = bytes {
        padded_cell::fuzzing::frames(stream, usize::from(*piece).pow(2));
    }
});

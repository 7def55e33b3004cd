//! RustPython's JSON scanner recurses without a check, so a deep document overflows the stack.

use rustpython_vm::builtins::{PyModule, PyStrRef};
use rustpython_vm::{Py, PyObjectRef, PyResult, VirtualMachine};

use super::define;

/// About where CPython stops.
const MAX_DEPTH: usize = 10_000;

pub fn mend(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    let stock = module.get_attr("make_scanner", vm)?;
    let make_scanner = move |decoder: PyObjectRef, vm: &VirtualMachine| -> PyResult {
        let scanner = stock.call((decoder,), vm)?;
        let scan = move |text: PyStrRef, start: isize, vm: &VirtualMachine| {
            let (bytes, skipped) = (text.as_bytes(), start.unsigned_abs());
            let offset = if text.char_len() == bytes.len() {
                Some(skipped)
            } else {
                text.as_wtf8().code_point_indices().nth(skipped).map(|(offset, _)| offset)
            };
            if offset.and_then(|offset| bytes.get(offset..)).is_some_and(is_too_deep) {
                return Err(vm.new_recursion_error("maximum recursion depth exceeded while decoding JSON"));
            }
            scanner.call((text, start), vm)
        };
        Ok(vm.new_function("scan_once", scan).into())
    };
    define(module, "make_scanner", make_scanner, vm)
}

/// Looks at the first value only.
fn is_too_deep(json: &[u8]) -> bool {
    let (mut depth, mut quoted) = (0, false);
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next() {
        match (byte, quoted) {
            (b'"', _) => quoted = !quoted,
            (b'\\', true) => _ = bytes.next(),
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) if depth > 0 => depth -= 1,
            _ => {}
        }
        if depth == 0 || depth > MAX_DEPTH {
            break;
        }
    }
    depth > MAX_DEPTH
}

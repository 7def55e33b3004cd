//! The web's Chinese, Japanese and Korean character tables, for `python/_cjk_codecs.py`.

pub(crate) use _cjk_tables::module_def;

#[rustpython_vm::pymodule]
mod _cjk_tables {
    use encoding_rs::Encoding;
    use rustpython_vm::builtins::{PyBytesRef, PyStrRef};
    use rustpython_vm::{PyResult, VirtualMachine};

    fn table(label: &PyStrRef, vm: &VirtualMachine) -> PyResult<&'static Encoding> {
        Encoding::for_label(label.as_bytes()).ok_or_else(|| vm.new_lookup_error("unknown table"))
    }

    /// The text of `code`, or `None` if the table lacks it.
    #[pyfunction]
    fn decode(label: PyStrRef, code: PyBytesRef, vm: &VirtualMachine) -> PyResult<Option<String>> {
        let text = table(&label, vm)?.decode_without_bom_handling_and_without_replacement(code.as_bytes());
        Ok(text.map(String::from))
    }

    /// The code of `text`, or `None` if the table lacks it.
    #[pyfunction]
    fn encode(label: PyStrRef, text: PyStrRef, vm: &VirtualMachine) -> PyResult<Option<PyBytesRef>> {
        let Ok(text) = str::from_utf8(text.as_bytes()) else { return Ok(None) };
        let (code, _, lacking) = table(&label, vm)?.encode(text);
        Ok((!lacking).then(|| vm.ctx.new_bytes(code.into_owned())))
    }
}

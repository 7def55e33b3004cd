//! RustPython's build can copy its whole environment into `sysconfig`, and leaves out where zones are.

use rustpython_vm::builtins::{PyDictRef, PyModule};
use rustpython_vm::{Py, PyObjectRef, PyResult, VirtualMachine};

const KEPT: &str = "ABIFLAGS EXT_SUFFIX HAVE_GETRANDOM MULTIARCH Py_DEBUG Py_GIL_DISABLED SHLIB_SUFFIX";
const ZONE_FOLDERS: &str = "/usr/share/zoneinfo:/usr/lib/zoneinfo:/usr/share/lib/zoneinfo:/etc/zoneinfo";

pub fn mend(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    let stock = module.get_attr("build_time_vars", vm)?;
    let vars = vm.ctx.new_dict();
    for name in KEPT.split(' ') {
        vars.set_item(name, stock.get_item(name, vm)?, vm)?;
    }
    vars.set_item("TZPATH", vm.new_pyobj(ZONE_FOLDERS), vm)?;
    // For `supervisor doctor`. A cell could find them in its own memory anyway.
    let stock: PyDictRef = stock.try_into_value(vm)?;
    let is_set = |value: &PyObjectRef| value.clone().try_to_bool(vm).unwrap_or(true);
    let names = stock.into_iter().filter(|(_, value)| is_set(value)).map(|(name, _)| name);
    module.set_attr("names_in_executable", vm.ctx.new_list(names.collect()), vm)?;
    module.set_attr("build_time_vars", vars, vm)
}

//! `time.tzset`, zone constants that follow `TZ`, and a time's own zone in `strftime`.

use std::time::SystemTime;

use rustpython_vm::builtins::{PyModule, PyStr};
use rustpython_vm::common::wtf8::{Wtf8, Wtf8Buf};
use rustpython_vm::function::FuncArgs;
use rustpython_vm::{Py, PyObject, PyResult, VirtualMachine};

use super::define;
use crate::sys;

/// A mean year, in seconds.
const YEAR: i64 = 31_557_600;

pub fn mend(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    let owner = module.to_owned();
    define(module, "tzset", move |vm: &VirtualMachine| tzset(&owner, vm), vm)?;
    let stock = module.get_attr("strftime", vm)?;
    let strftime = move |mut args: FuncArgs, vm: &VirtualMachine| {
        if let [format, time] = &mut args.args[..]
            && let Some(text) = format.downcast_ref::<PyStr>()
        {
            *format = vm.new_pyobj(fill_in_zone(text.as_wtf8(), time, vm));
        }
        stock.call(args, vm)
    };
    define(module, "strftime", strftime, vm)?;
    tzset(module, vm)
}

/// Replaces `%z` and `%Z` if `time` knows its zone, which RustPython would drop.
fn fill_in_zone(format: &Wtf8, time: &PyObject, vm: &VirtualMachine) -> Wtf8Buf {
    let offset = || {
        let minutes = time.get_attr("tm_gmtoff", vm).ok()?.try_into_value::<i32>(vm).ok()? / 60;
        Some(format!("{:+05}", minutes / 60 * 100 + minutes % 60))
    };
    let name =
        || Some(time.get_attr("tm_zone", vm).ok()?.try_into_value::<String>(vm).ok()?.replace('%', "%%"));
    let mut filled = Wtf8Buf::new();
    let mut points = format.code_points();
    while let Some(point) = points.next() {
        let directive = if point == '%' { points.next() } else { None };
        let known = match directive.and_then(|directive| directive.to_char()) {
            Some('z') => offset(),
            Some('Z') => name(),
            _ => None,
        };
        match known {
            Some(text) => filled.push_str(&text),
            None => filled.extend([Some(point), directive].into_iter().flatten()),
        }
    }
    filled
}

fn tzset(module: &Py<PyModule>, vm: &VirtualMachine) -> PyResult<()> {
    sys::tzset();
    let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs().cast_signed());
    let new_year = now - now % YEAR;
    let (january, july) = (sys::zone_at(new_year), sys::zone_at(new_year + YEAR / 2));
    // Summer time is the one further east, in either hemisphere.
    let (standard, summer) = if january.1 < july.1 { (july, january) } else { (january, july) };
    module.set_attr("timezone", vm.new_pyobj(standard.1), vm)?;
    module.set_attr("altzone", vm.new_pyobj(summer.1), vm)?;
    module.set_attr("daylight", vm.new_pyobj(i32::from(standard.1 != summer.1)), vm)?;
    module.set_attr("tzname", vm.new_pyobj((standard.0, summer.0)), vm)
}

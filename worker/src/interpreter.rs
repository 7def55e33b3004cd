//! Runs `SCRIPT [ARG]...` as `python -u -s` would.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;

use rustpython_vm::common::rc::PyRc;
use rustpython_vm::vm::Paths;
use rustpython_vm::{AsObject, Interpreter, PyResult, Settings, VirtualMachine, py_freeze};

use crate::{cjk, mend, native, stack, sys, xml};

/// Python's exit status for a script that it could not start.
const USAGE: i32 = 2;

pub fn main(args: Vec<OsString>) -> ! {
    abort_on_panic();
    sys::share_malloc_arenas();
    let Some(script) = args.first().map(Path::new) else {
        fail(format_args!("usage: {} SCRIPT [ARG]...", padded_cell_hooks::ENGINE_ARG0));
    };
    let source =
        std::fs::read(script).unwrap_or_else(|e| fail(format_args!("can't open file {script:?}: {e}")));
    let status = stack::run(build, |python| python.run(|vm| run_script(script, source, &args, vm)))
        .unwrap_or_else(|e| fail(format_args!("can't make the interpreter's stack: {e}")));
    sys::exit_now(status.cast_signed())
}

fn fail(message: std::fmt::Arguments) -> ! {
    let _ = writeln!(std::io::stderr(), "{message}");
    sys::exit_now(USAGE)
}

/// After a panic in any thread the interpreter's state is unknown, and nothing may unwind off our stack.
fn abort_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        let cause = panic.payload_as_str().unwrap_or("unknown cause");
        let _ = writeln!(std::io::stderr(), "Fatal error in RustPython: {cause}");
        std::process::abort();
    }));
}

fn settings() -> Settings {
    let mut settings = Settings::default();
    settings.buffered_stdio = false;
    settings.ignore_environment = true;
    settings.hash_seed = std::env::var("PYTHONHASHSEED").ok().and_then(|seed| seed.parse().ok());
    settings.import_site = false;
    settings.user_site_directory = false;
    settings.write_bytecode = false;
    settings.utf8_mode = 1;
    settings
}

fn build(created: &stack::Created) -> Interpreter {
    let builder = Interpreter::builder(settings());
    let ctx = builder.ctx.clone();
    let created = created.clone();
    builder
        .add_native_modules(&rustpython_stdlib::stdlib_module_defs(&ctx))
        .add_native_modules(&[native::module_def(&ctx), cjk::module_def(&ctx), xml::module_def(&ctx)])
        .add_frozen_modules(rustpython_pylib::FROZEN_STDLIB)
        .add_frozen_modules(py_freeze!(dir = "../python"))
        .init_hook(move |vm| {
            created.notify();
            let state = PyRc::get_mut(&mut vm.state).expect("the state is not shared before start-up");
            // RustPython has guessed these from `PATH`, and may have found another Python's library.
            let prefix = String::from("/usr/local");
            state.config.paths = Paths {
                base_prefix: prefix.clone(),
                exec_prefix: prefix.clone(),
                base_exec_prefix: prefix.clone(),
                prefix,
                ..Paths::default()
            };
            // Ours in `python/` take their place.
            state.module_defs.retain(|name, _| !["_csv", "pyexpat"].contains(name));
            mend::on_import(state);
        })
        .build()
}

fn run_script(script: &Path, source: Vec<u8>, args: &[OsString], vm: &VirtualMachine) -> PyResult<()> {
    mend::core(vm)?;
    add_site_builtins(vm)?;

    let path = std::path::absolute(script).unwrap_or_else(|_| script.to_owned());
    let resolved = path.canonicalize().unwrap_or_else(|_| path.clone());
    let folder = vm.fsdecode(resolved.parent().unwrap_or(&resolved));
    let argv = args.iter().map(|arg| vm.fsdecode(arg).into()).collect();
    vm.sys_module.set_attr("argv", vm.ctx.new_list(argv), vm)?;
    vm.sys_module.set_attr("path", vm.ctx.new_list(vec![folder.into()]), vm)?;

    let file = vm.fsdecode(path);
    let globals = vm.new_scope_with_main()?.globals;
    globals.set_item("__file__", file.clone().into(), vm)?;
    globals.set_item("__builtins__", vm.builtins.clone().into(), vm)?;
    let code =
        vm.call_method(vm.builtins.as_object(), "compile", (vm.ctx.new_bytes(source), file, "exec"))?;
    vm.call_method(vm.builtins.as_object(), "exec", (code, globals)).map(drop)
}

/// The names that `site` would add, without its search for packages.
fn add_site_builtins(vm: &VirtualMachine) -> PyResult<()> {
    let site = vm.import("_sitebuiltins", 0)?;
    for name in ["exit", "quit"] {
        vm.builtins.set_attr(name, vm.call_method(&site, "Quitter", (name, "Ctrl-D (i.e. EOF)"))?, vm)?;
    }
    vm.builtins.set_attr("help", vm.call_method(&site, "_Helper", ())?, vm)
}

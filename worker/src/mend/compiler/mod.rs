//! `compile`, `exec` and `eval` of source that RustPython would crash on, or wrongly refuse.

mod awaiting;
mod depth;
mod finally;
mod nodes;
mod order;

use ast::visitor::transformer::Transformer;
use rustpython_vm::builtins::{PyBytes, PyCode, PyStr, PyStrInterned};
use rustpython_vm::compiler::codegen::compile::compile_top;
use rustpython_vm::compiler::core::SourceFileBuilder;
use rustpython_vm::compiler::{Mode, ast, parser};
use rustpython_vm::function::{FsPath, FuncArgs};
use rustpython_vm::{AsObject, PyObject, PyObjectRef, PyResult, TryFromObject, VirtualMachine};

use super::define;
use depth::TooDeep;

const ONLY_AST: i32 = 0x400;
const MAY_AWAIT: i32 = 0x2000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Await {
    Refused,
    /// At the top level, if the flags ask for that.
    Allowed,
}

pub fn mend(vm: &VirtualMachine) -> PyResult<()> {
    let stock = vm.builtins.get_attr("compile", vm)?;
    let mended = move |args: FuncArgs, vm: &VirtualMachine| {
        let usual =
            compile(&args, Await::Refused, vm).transpose().unwrap_or_else(|| stock.call(args.clone(), vm));
        let code = usual.or_else(|error| compile(&args, Await::Allowed, vm)?.ok_or(error))?;
        PyResult::Ok(keep_annotations(code, vm))
    };
    define(&vm.builtins, "compile", mended, vm)?;
    for name in ["exec", "eval"] {
        let (compile, stock) = (vm.builtins.get_attr("compile", vm)?, vm.builtins.get_attr(name, vm)?);
        let run = move |mut args: FuncArgs, vm: &VirtualMachine| {
            if let Some(source) = args.args.first().and_then(|source| text_of(source)) {
                let source = if name == "eval" { source.trim_start() } else { source };
                args.args[0] = compile.call((source.to_owned(), "<string>", name), vm)?;
            }
            stock.call(args, vm)
        };
        define(&vm.builtins, name, run, vm)?;
    }
    Ok(())
}

/// A module with annotations keeps a set among its globals, and has an empty cell of the same name. `locals()`
/// would delete the one for the other's sake, so the cell gets another name.
fn keep_annotations(code: PyObjectRef, vm: &VirtualMachine) -> PyObjectRef {
    let is_it = |name: &&PyStrInterned| name.as_bytes() == b"__conditional_annotations__";
    let found =
        code.downcast_ref::<PyCode>().and_then(|code| Some((code, code.cellvars.iter().position(is_it)?)));
    let Some((old, index)) = found else { return code };
    let mut new = old.code.clone();
    new.cellvars[index] = vm.ctx.intern_str(".annotations");
    vm.ctx.new_code(new).into()
}

/// `None` leaves the work, and any complaint about the arguments, to RustPython.
fn compile(args: &FuncArgs, awaits: Await, vm: &VirtualMachine) -> PyResult<Option<PyObjectRef>> {
    let argument = |index: usize, name: &str| args.args.get(index).or(args.kwargs.get(name));
    let number = |index, name| argument(index, name).and_then(|number| number.try_to_value::<i32>(vm).ok());
    let Some(source) = argument(0, "source").and_then(|source| text_of(source)) else { return Ok(None) };
    let name = argument(1, "filename").and_then(|name| FsPath::try_from_object(vm, name.clone()).ok());
    let Some(name) = name.map(|name| name.to_string_lossy().into_owned()) else { return Ok(None) };
    check_depth(source, &name, vm)?;
    let flags = number(3, "flags").unwrap_or(0);
    let may_await = flags & MAY_AWAIT != 0 && (source.contains("await") || source.contains("async"));
    match argument(2, "mode").and_then(|mode| text_of(mode)?.parse().ok()) {
        Some(mode) if flags & ONLY_AST == 0 && (awaits == Await::Refused || may_await) => {
            let optimize = number(5, "optimize").and_then(|level| level.try_into().ok());
            rewritten(source, &name, mode, optimize, awaits, vm)
        }
        _ => Ok(None),
    }
}

fn text_of(source: &PyObject) -> Option<&str> {
    let bytes = || str::from_utf8(source.downcast_ref::<PyBytes>()?.as_bytes()).ok();
    source.downcast_ref::<PyStr>().map_or_else(bytes, |text| text.to_str())
}

fn check_depth(source: &str, name: &str, vm: &VirtualMachine) -> PyResult<()> {
    let errors = &vm.ctx.exceptions;
    let (class, message) = match depth::check(source) {
        Ok(()) => return Ok(()),
        Err(TooDeep::Brackets) => (errors.syntax_error, "too many nested parentheses"),
        Err(TooDeep::Indents) => (errors.indentation_error, "too many levels of indentation"),
        Err(TooDeep::Chain) => {
            (errors.recursion_error, "maximum recursion depth exceeded during compilation")
        }
    };
    let error = vm.invoke_exception(class.to_owned(), vec![vm.ctx.new_str(message).into()])?;
    error.as_object().set_attr("filename", vm.ctx.new_str(name), vm)?;
    Err(error)
}

fn rewritten(
    source: &str,
    name: &str,
    mode: Mode,
    optimize: Option<u8>,
    awaits: Await,
    vm: &VirtualMachine,
) -> PyResult<Option<PyObjectRef>> {
    let source = source.strip_prefix('\u{feff}').unwrap_or(source);
    let grammar = if matches!(mode, Mode::Eval) { parser::Mode::Expression } else { parser::Mode::Module };
    let may_need_it =
        awaits == Await::Allowed || ["for", "lambda", "finally"].iter().any(|word| source.contains(word));
    let parsed = may_need_it.then(|| parser::parse(source, grammar.into()).ok()).flatten();
    let Some(mut tree) = parsed.map(|parsed| parsed.into_syntax()) else { return Ok(None) };
    if awaits == Await::Allowed {
        let Some(body) = awaiting::as_function(source, tree) else { return Ok(None) };
        tree = ast::ModModule { node_index: Default::default(), range: Default::default(), body }.into();
    }
    let reorder = order::Reorder::default();
    let has_exits = match &mut tree {
        ast::Mod::Module(module) => {
            reorder.visit_body(&mut module.body);
            finally::rewrite(&mut module.body)
        }
        ast::Mod::Expression(expression) => {
            reorder.visit_expr(&mut expression.body);
            false
        }
    };
    if !has_exits && !reorder.has_changed() && awaits == Await::Refused {
        return Ok(None);
    }
    let mut options = vm.compile_opts();
    options.optimize = optimize.unwrap_or(options.optimize);
    let mode = if awaits == Await::Allowed { Mode::Exec } else { mode };
    let code = compile_top(tree, SourceFileBuilder::new(name, source).finish(), mode, options);
    let code = code.map_err(|error| vm.new_syntax_error(&error.into(), Some(source)))?;
    let code = vm.ctx.new_code(code);
    if awaits == Await::Refused {
        return Ok(Some(code.into()));
    }
    let constants: Vec<PyObjectRef> = code.as_object().get_attr("co_consts", vm)?.try_to_value(vm)?;
    Ok(constants.into_iter().find(|constant| constant.downcastable::<PyCode>()))
}

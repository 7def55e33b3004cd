//! What the policy's lists say of a module.

use nix::errno::Errno;
use padded_cell_hooks::{Importer, Loader};

use crate::ground::error::Refusal;
use crate::ground::policy::{Names, Policy};

/// Built-in modules that the interpreter's own library cannot work without: tracebacks, codecs, `re`,
/// `collections`. It may import them whatever the list says; a program may not.
const CORE: &str = "_abc _ast _codecs _collections _contextvars _frozen_importlib _functools _imp _io _locale _opcode \
                    _operator _padded_cell_native _signal _sre _stat _string _struct _suggestions _sysconfig _thread \
                    _tokenize _types _typing _warnings _weakref array atexit errno fcntl gc itertools marshal math \
                    time unicodedata";
/// `run_command` needs these too.
const SUBPROCESS: [&str; 2] = ["_posixsubprocess", "select"];
/// A program gets these as the lists of names shape them.
const SHAPED: [&str; 3] = ["sys", "builtins", "posix"];

/// A listed package brings its submodules, and a listed submodule the packages above it.
pub(super) fn is_ok_module(names: &Names, name: &str) -> bool {
    let holds = |outer: &str, inner: &str| {
        inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    match names {
        Names::All => true,
        Names::Only(listed) => {
            name == "__future__" || listed.iter().any(|ok| holds(ok, name) || holds(name, ok))
        }
    }
}

pub(super) fn check_builtin(policy: &Policy, name: &str, importer: Importer) -> Result<(), Refusal> {
    let is_needed = CORE.split_whitespace().any(|core| core == name)
        || policy.lists_programs() && SUBPROCESS.contains(&name);
    let is_core = importer == Importer::Library && is_needed;
    if is_core || SHAPED.contains(&name) || policy.ok_builtin_modules.allows(name) {
        Ok(())
    } else {
        Err(Refusal::because(Errno::ENOENT, "it is not on `ok_builtin_modules`"))
    }
}

pub(super) fn check_loader(policy: &Policy, loader: Loader) -> Result<(), Refusal> {
    let types = &policy.ok_file_types;
    let (is_ok, name) = match loader {
        Loader::Source | Loader::Supplied => (types.source, "source"),
        Loader::Compiled => (types.compiled, "compiled"),
        Loader::Extension => (types.extension, "extension"),
    };
    if is_ok {
        Ok(())
    } else {
        Err(Refusal::because(Errno::ENOENT, format!("\"{name}\" is not on `ok_file_types`")))
    }
}

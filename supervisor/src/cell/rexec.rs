//! The methods of `RExec`. The `r_` ones keep what is printed; their `s_` twins use the host's streams.

use std::path::Path;

use padded_cell_hooks::Kind;

use super::program::Streams;
use super::streams::Sink;
use super::{Cell, Code, Program};
use crate::ground::error::Error;
use crate::ground::value::{Handle, Value, ValueError};

pub(super) fn handle(value: Value) -> Result<Handle, Error> {
    let Value::Handle(handle) = value else {
        let why = format_args!("expected an object in the cell, not {}", value.type_name());
        return Err(ValueError::new(why).into());
    };
    Ok(handle)
}

impl Cell {
    pub(super) fn kept(&mut self, kind: Kind, value: &Value) -> Result<Value, Error> {
        self.call_with_streams(Streams::Kept, Sink::Default, kind, value)
    }

    fn shown(&mut self, kind: Kind, value: &Value) -> Result<Value, Error> {
        self.call_with_streams(Streams::Host, Sink::Host, kind, value)
    }

    fn call_with_streams(
        &mut self,
        streams: Streams,
        sink: Sink,
        kind: Kind,
        value: &Value,
    ) -> Result<Value, Error> {
        self.plain_call(sink, |cell| {
            cell.with_streams(streams, sink, false, |cell| cell.command(kind, value))
        })
    }

    /// Evaluates an expression in `__main__`.
    pub fn r_eval(&mut self, code: impl Into<Code>) -> Result<Value, Error> {
        self.kept(Kind::Eval, &code.into().0)
    }

    /// Runs statements in `__main__`.
    pub fn r_exec(&mut self, code: impl Into<Code>) -> Result<(), Error> {
        self.kept(Kind::Exec, &Program::code(code).into_source()).map(drop)
    }

    /// Runs a script of the host's in `__main__`. The cell gets its text, and no access to the file.
    pub fn r_execfile(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.kept(Kind::Exec, &Program::file(path)?.into_source()).map(drop)
    }

    /// Imports a module as the cell's own code would, without binding a name.
    pub fn r_import(&mut self, module: &str) -> Result<Handle, Error> {
        self.kept(Kind::Import, &module.into()).and_then(handle)
    }

    /// Runs the source of a module and of its submodules again, each in the same module object.
    /// If any of them fails, all of them keep their old code.
    pub fn r_reload(&mut self, module: &str) -> Result<Handle, Error> {
        self.kept(Kind::Reload, &module.into()).and_then(handle)
    }

    /// Removes a module and its submodules from `sys.modules`, so that the next import starts afresh.
    pub fn r_unload(&mut self, module: &str) -> Result<(), Error> {
        self.kept(Kind::Unload, &module.into()).map(drop)
    }

    pub fn s_eval(&mut self, code: impl Into<Code>) -> Result<Value, Error> {
        self.shown(Kind::Eval, &code.into().0)
    }

    pub fn s_exec(&mut self, code: impl Into<Code>) -> Result<(), Error> {
        self.shown(Kind::Exec, &Program::code(code).into_source()).map(drop)
    }

    pub fn s_execfile(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.shown(Kind::Exec, &Program::file(path)?.into_source()).map(drop)
    }

    pub fn s_import(&mut self, module: &str) -> Result<Handle, Error> {
        self.shown(Kind::Import, &module.into()).and_then(handle)
    }

    pub fn s_reload(&mut self, module: &str) -> Result<Handle, Error> {
        self.shown(Kind::Reload, &module.into()).and_then(handle)
    }

    pub fn s_unload(&mut self, module: &str) -> Result<(), Error> {
        self.shown(Kind::Unload, &module.into()).map(drop)
    }

    /// The module of that name in `sys.modules`, made empty if there is none.
    pub fn add_module(&mut self, name: &str) -> Result<Handle, Error> {
        self.kept(Kind::AddModule, &name.into()).and_then(handle)
    }

    /// Compiles once, to run many times in this cell. An expression can then be evaluated as well as run.
    pub fn compile(&mut self, source: &str) -> Result<Code, Error> {
        self.kept(Kind::Compile, &source.into()).and_then(handle).map(Code::from)
    }
}

//! Hooks that `rexec.py` answers. What the library opens or imports for itself is left to the policy.

use std::io;

use padded_cell::{
    ConnectRequest, Hooks, ImportRequest, Module, OpenRequest, Opened, ProgramRequest, Refusal,
};
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

use crate::values::bastion::BastionClass;
use crate::{borrow, errors};

pub struct PythonHooks(pub Py<PyAny>);

impl PythonHooks {
    fn ask<T>(&self, question: impl FnOnce(&Bound<'_, PyAny>) -> PyResult<T>) -> Result<T, Refusal> {
        Python::try_attach(|py| question(self.0.bind(py)).map_err(|error| refusal(py, &error)))
            .unwrap_or_else(|| Err(Refusal::new("the host is shutting down")))
    }
}

fn refusal(py: Python<'_>, error: &PyErr) -> Refusal {
    let errno = error.value(py).getattr("errno").and_then(|errno| errno.extract()).ok();
    let is_permission = |errno| io::Error::from_raw_os_error(errno).kind() == io::ErrorKind::PermissionDenied;
    match errno.filter(|&errno| error.is_instance_of::<PyOSError>(py) && !is_permission(errno)) {
        Some(errno) => io::Error::from_raw_os_error(errno).into(),
        None => Refusal::new(errors::describe(py, error).message),
    }
}

impl Hooks for PythonHooks {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        if request.is_library() && !request.writes() {
            return request.by_policy();
        }
        let opened = self.ask(|hooks| {
            let file = hooks.call_method1("open", (request.path().as_os_str(), request.mode()))?;
            Ok(match file.cast::<BastionClass>() {
                Ok(object) => Some(Opened::object(object.get().bastion.clone())),
                Err(_) if file.is_none() => None,
                // The second item keeps the wrappers of the raw file from closing it.
                Err(_) => Some(Opened::file(borrow::duplicate(&file.get_item(0)?)?)),
            })
        });
        opened?.map_or_else(|| request.by_policy(), Ok)
    }

    fn r_import(&self, request: &ImportRequest<'_>) -> Result<Module, Refusal> {
        let by_policy = request.by_policy();
        // A reload counts as the library's import, whoever asked for it.
        if request.is_library() && !request.is_reload() {
            return by_policy;
        }
        let why_not = by_policy.as_ref().err().map(Refusal::to_string);
        match self.ask(|hooks| hooks.call_method1("find", (request.name(), why_not))?.extract())? {
            Some::<(String, bool)>((source, true)) => Ok(Module::package(source)),
            Some((source, false)) => Ok(Module::source(source)),
            None => by_policy,
        }
    }

    fn r_reload(&self, module: &str) -> Result<(), Refusal> {
        self.ask(|hooks| hooks.call_method1("reload", (module,)).map(drop))
    }

    fn r_program(&self, request: &ProgramRequest<'_>) -> Result<(), Refusal> {
        self.ask(|hooks| {
            hooks.call_method1("program", (request.path().as_os_str(), request.args())).map(drop)
        })
    }

    fn r_connect(&self, request: &ConnectRequest<'_>) -> Result<(), Refusal> {
        self.ask(|hooks| hooks.call_method1("connect", (request.host(), request.port())).map(drop))
    }

    fn r_unload(&self, module: &str) -> Result<(), Refusal> {
        self.ask(|hooks| hooks.call_method1("unload", (module,)).map(drop))
    }
}

//! The `Cell` class.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::fd::IntoRawFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use padded_cell::{Command, Error, Program, Stream, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyTuple};

use crate::errors::Fault;
use crate::hooks::PythonHooks;
use crate::outcome;
use crate::seat::Seat;
use crate::settings::{self, Modules};
use crate::support::imported;
use crate::turns::Line;
use crate::values::bastion::BastionClass;
use crate::values::handle::Handle;
use crate::values::{to_cell, to_host};

type Object<'py> = Bound<'py, PyAny>;

#[pyclass(frozen, weakref, module = "padded_cell")]
pub struct Cell(Arc<Seat>);

impl Cell {
    pub fn hold(py: Python<'_>, cell: padded_cell::Cell) -> Self {
        Self(Seat::new(py, cell))
    }

    /// For work that writes to the host's descriptors: what Python has buffered must come first.
    fn shown<'py, T: Into<Value>>(
        &self,
        py: Python<'py>,
        work: impl FnOnce(&mut padded_cell::Cell) -> Result<T, Error> + Send,
    ) -> PyResult<Object<'py>> {
        imported!(py, "padded_cell._support", "flush_streams")?.call0()?;
        to_host::ask(py, &self.0, |cell| work(cell).map(Into::into))
    }
}

#[pymethods]
impl Cell {
    #[new]
    #[pyo3(signature = (config=None, *, modules=None, **settings))]
    fn new(
        py: Python<'_>,
        config: Option<PathBuf>,
        modules: Modules,
        settings: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let policy = settings::policy(py, config, modules, settings)?;
        Ok(Self::hold(py, py.detach(|| padded_cell::Cell::new(policy)).map_err(Fault::from)?))
    }

    #[getter]
    fn id(&self) -> u32 {
        self.0.id
    }

    fn is_alive(&self) -> bool {
        self.0.is_alive()
    }

    fn expose(&self, name: &str, value: &Object<'_>) -> PyResult<()> {
        let (py, value) = (value.py(), to_cell::convert(value)?);
        self.0.with(py, |cell| cell.expose(name, value))
    }

    fn expose_module(&self, py: Python<'_>, name: &str, bastion: &BastionClass) -> PyResult<()> {
        self.0.with(py, |cell| cell.expose_module(name, bastion.bastion.clone()))
    }

    #[pyo3(signature = (code, *, stdin=None, args=None, name=None, notebook=false, recover=false))]
    fn run<'py>(
        &self,
        code: &Object<'py>,
        stdin: Option<&Object<'py>>,
        args: Option<Vec<OsString>>,
        name: Option<String>,
        notebook: bool,
        recover: bool,
    ) -> PyResult<Object<'py>> {
        let (py, program) =
            (code.py(), Program::code(to_cell::code(code)?).notebook(notebook).recover(recover));
        let program = stdin.map(to_cell::content).transpose()?.into_iter().fold(program, Program::stdin);
        let program = name.into_iter().fold(args.into_iter().fold(program, Program::args), Program::named);
        outcome::convert(py, &self.0, self.0.with(py, |cell| cell.run(program))?)
    }

    #[pyo3(signature = (argv, *, stdin=None, env=None, cwd=None, timeout=None, recover=false, files=true))]
    #[expect(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
    fn run_command<'py>(
        &self,
        py: Python<'py>,
        argv: Vec<PathBuf>,
        stdin: Option<&Object<'py>>,
        env: Option<BTreeMap<OsString, OsString>>,
        cwd: Option<PathBuf>,
        timeout: Option<f64>,
        recover: bool,
        files: bool,
    ) -> PyResult<Object<'py>> {
        let timeout = timeout.map(Duration::try_from_secs_f64).transpose();
        let timeout =
            timeout.map_err(|_| PyValueError::new_err("timeout must be a number of seconds, from 0 up"))?;
        let command = timeout.into_iter().fold(Command::new(argv).recover(recover), Command::timeout);
        let command = stdin.map(to_cell::content).transpose()?.into_iter().fold(command, Command::stdin);
        let command =
            env.into_iter().flatten().fold(command, |command, (name, value)| command.env(name, value));
        let command =
            cwd.into_iter().fold(if files { command } else { command.without_files() }, Command::cwd);
        outcome::convert(py, &self.0, self.0.with(py, |cell| cell.run_command(command))?)
    }

    fn r_eval<'py>(&self, code: &Object<'py>) -> PyResult<Object<'py>> {
        let (py, code) = (code.py(), to_cell::code(code)?);
        to_host::ask(py, &self.0, |cell| cell.r_eval(code))
    }

    fn r_exec(&self, code: &Object<'_>) -> PyResult<()> {
        let (py, code) = (code.py(), to_cell::code(code)?);
        self.0.with(py, |cell| cell.r_exec(code))
    }

    fn r_execfile(&self, py: Python<'_>, filename: PathBuf) -> PyResult<()> {
        self.0.with(py, |cell| cell.r_execfile(filename))
    }

    fn r_import<'py>(&self, py: Python<'py>, module: &str) -> PyResult<Object<'py>> {
        to_host::ask(py, &self.0, |cell| cell.r_import(module).map(Value::from))
    }

    fn r_reload<'py>(&self, py: Python<'py>, module: &str) -> PyResult<Object<'py>> {
        to_host::ask(py, &self.0, |cell| cell.r_reload(module).map(Value::from))
    }

    fn r_unload(&self, py: Python<'_>, module: &str) -> PyResult<()> {
        self.0.with(py, |cell| cell.r_unload(module))
    }

    #[pyo3(signature = (filename, mode="r", buffering=-1))]
    fn r_open<'py>(
        &self,
        py: Python<'py>,
        filename: PathBuf,
        mode: &str,
        buffering: i32,
    ) -> PyResult<Object<'py>> {
        let wrap = imported!(py, "padded_cell._support", "wrap_descriptor")?;
        wrap.call1((self.0.with(py, |cell| cell.r_open(filename, mode))?.into_raw_fd(), mode, buffering))
    }

    fn s_eval<'py>(&self, code: &Object<'py>) -> PyResult<Object<'py>> {
        let (py, code) = (code.py(), to_cell::code(code)?);
        self.shown(py, |cell| cell.s_eval(code))
    }

    fn s_exec<'py>(&self, code: &Object<'py>) -> PyResult<Object<'py>> {
        let (py, code) = (code.py(), to_cell::code(code)?);
        self.shown(py, |cell| cell.s_exec(code))
    }

    fn s_execfile<'py>(&self, py: Python<'py>, filename: PathBuf) -> PyResult<Object<'py>> {
        self.shown(py, |cell| cell.s_execfile(filename))
    }

    fn s_import<'py>(&self, py: Python<'py>, module: &str) -> PyResult<Object<'py>> {
        self.shown(py, |cell| cell.s_import(module))
    }

    fn s_reload<'py>(&self, py: Python<'py>, module: &str) -> PyResult<Object<'py>> {
        self.shown(py, |cell| cell.s_reload(module))
    }

    fn s_unload<'py>(&self, py: Python<'py>, module: &str) -> PyResult<Object<'py>> {
        self.shown(py, |cell| cell.s_unload(module))
    }

    fn add_module<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Object<'py>> {
        to_host::ask(py, &self.0, |cell| cell.add_module(name).map(Value::from))
    }

    fn get_attr<'py>(&self, py: Python<'py>, handle: &Handle, name: &str) -> PyResult<Object<'py>> {
        to_host::ask(py, &self.0, |cell| cell.get_attr(&handle.handle, name))
    }

    fn copy_out<'py>(&self, value: &Object<'py>) -> PyResult<Object<'py>> {
        let (py, value) = (value.py(), to_cell::convert(value)?);
        to_host::ask(py, &self.0, |cell| cell.copy_out(value))
    }

    #[pyo3(signature = (path, content, *, mode=None))]
    fn put_file(&self, path: PathBuf, content: &Object<'_>, mode: Option<u32>) -> PyResult<()> {
        let (py, content) = (content.py(), to_cell::content(content)?);
        self.0.with(py, |cell| {
            cell.put_file(&path, content)?;
            mode.into_iter().try_for_each(|mode| cell.set_mode(&path, mode))
        })
    }

    fn read_file<'py>(&self, py: Python<'py>, path: PathBuf) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &self.0.with(py, |cell| cell.read_file(path))?))
    }

    fn take_output<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let output = self.0.with(py, |cell| Ok(cell.take_output()))?;
        let texts = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        imported!(py, "padded_cell._outcome", "Output")?.call1(texts)
    }

    fn on_output(&self, py: Python<'_>, receiver: &Object<'_>) -> PyResult<()> {
        let receiver = imported!(py, "padded_cell._support", "decoding")?.call1((receiver,))?.unbind();
        let seat = Arc::downgrade(&self.0);
        let receive = move |stream, bytes: &[u8]| {
            let stream = if stream == Stream::Stdout { "stdout" } else { "stderr" };
            Python::try_attach(|py| {
                if let (Err(error), Some(seat)) = (receiver.call1(py, (stream, bytes)), seat.upgrade()) {
                    seat.interrupt_with(error);
                }
            });
        };
        self.0.with(py, |cell| {
            cell.on_output(receive);
            Ok(())
        })
    }

    #[pyo3(signature = (**limits))]
    fn lower_limits(&self, py: Python<'_>, limits: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
        let limits = limits.map(|limits| settings::json(limits)).transpose()?.unwrap_or_default();
        self.0.with(py, |cell| cell.lower_limits(cell.limits().lowered(&limits)?))
    }

    fn fork(&self, py: Python<'_>) -> PyResult<Self> {
        Ok(Self::hold(py, self.0.with(py, padded_cell::Cell::fork)?))
    }

    fn restart(&self, py: Python<'_>) -> PyResult<()> {
        self.0.with(py, padded_cell::Cell::restart)
    }

    fn interrupt(&self) -> PyResult<()> {
        self.0.stopper().map(padded_cell::Stopper::interrupt)
    }

    fn close(&self, py: Python<'_>) {
        self.0.close(py);
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (*_details))]
    fn __exit__(&self, _details: &Bound<'_, PyTuple>) {
        self.0.close(_details.py());
    }

    fn __repr__(&self) -> String {
        format!("<Cell {}>", self.0.id)
    }

    fn _line(&self) -> Line {
        Line(self.0.turns.clone())
    }

    fn _in_one_turn<'py>(&self, work: &Object<'py>) -> PyResult<Object<'py>> {
        let _place = self.0.take_turn(work.py())?;
        work.call0()
    }

    fn _with_output_aside<'py>(&self, work: &Object<'py>) -> PyResult<Object<'py>> {
        let _place = self.0.take_turn(work.py())?;
        let earlier = self.0.with(work.py(), |cell| Ok(cell.take_output()))?;
        let result = work.call0();
        let restored = self.0.with(work.py(), |cell| Ok(cell.swap_output(earlier)));
        result.and_then(|result| restored.map(|_| result))
    }

    fn _set_async_cell(&self, reference: Py<PyAny>) {
        let _ = self.0.async_cell.set(reference);
    }

    fn _set_hooks(&self, py: Python<'_>, hooks: Py<PyAny>) -> PyResult<()> {
        self.0.with(py, |cell| cell.set_hooks(PythonHooks(hooks)))
    }

    fn _on_verdict(&self, py: Python<'_>, observer: Py<PyAny>) -> PyResult<()> {
        self.0.with(py, |cell| {
            cell.on_verdict(move |verdict| {
                Python::try_attach(|py| {
                    observer
                        .call1(py, (verdict.to_string(),))
                        .map_err(|error| error.write_unraisable(py, None))
                });
            });
            Ok(())
        })
    }
}

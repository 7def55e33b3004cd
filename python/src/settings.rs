//! A policy from a config file and keyword arguments.

use std::collections::BTreeMap;
use std::path::PathBuf;

use padded_cell::{Engine, Policy};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::Fault;
use crate::support::imported;

pub type Modules = Option<BTreeMap<String, String>>;

pub fn json(settings: &Bound<'_, PyAny>) -> PyResult<serde_json::Value> {
    let text: String =
        imported!(settings.py(), "padded_cell._support", "to_json")?.call1((settings,))?.extract()?;
    serde_json::from_str(&text).map_err(|error| PyValueError::new_err(format!("bad settings: {error}")))
}

pub fn policy(
    py: Python<'_>,
    config: Option<PathBuf>,
    modules: Modules,
    settings: Option<&Bound<'_, PyDict>>,
) -> PyResult<Policy> {
    let mut builder = Policy::builder().engine(Engine::CPython);
    // An embedded interpreter may not know of an executable.
    let python: Option<PathBuf> = py.import("sys")?.getattr("executable")?.extract()?;
    if let Some(python) = python.filter(|python| python.is_absolute()) {
        builder = builder.python(python);
    }
    if let Some(config) = config {
        builder = builder.file(config).map_err(Fault::from)?;
    }
    if let Some(settings) = settings {
        builder = builder.settings(&json(settings)?).map_err(Fault::from)?;
    }
    let builder =
        modules.into_iter().flatten().fold(builder, |builder, (name, text)| builder.module(name, text));
    Ok(builder.build().map_err(Fault::from)?)
}

//! What the model is told of its Python, before it writes any.

use std::path::PathBuf;

use anyhow::Result;
use padded_cell::{Template, Value, printable};

/// What a model would reach for, by the names that it imports.
const NOTABLE: &str = "numpy pandas polars scipy sklearn statsmodels matplotlib seaborn plotly altair PIL cv2 sympy \
                       networkx duckdb pyarrow openpyxl xlsxwriter xlrd docx pptx pypdf reportlab bs4 lxml yaml \
                       jinja2 pydantic sqlalchemy numba xgboost lightgbm torch ortools shapely geopandas nltk pytest";

pub fn describe(template: &Template, files: &[PathBuf]) -> Result<String> {
    let mut text = format!("The version is Python {}.", template.python_version());
    let packages = notable_packages(template)?;
    if !packages.is_empty() {
        text += &format!(" Among the installed packages are: {}.", packages.join(", "));
    }
    let place = |argument: &PathBuf| match crate::files::split(argument).0.to_string_lossy() {
        name if name == "." => "a folder's files, directly in /tmp".into(),
        name => format!("/tmp/{}", printable(name.strip_prefix("/tmp/").unwrap_or(&name))),
    };
    if !files.is_empty() {
        text += &format!(
            " Each session starts with the user's files: {}.",
            Vec::from_iter(files.iter().map(place)).join(", ")
        );
    }
    Ok(format!("{text}\n{}", template.policy().describe()))
}

/// Those that the policy lets a program import. None of them is run to find out.
fn notable_packages(template: &Template) -> Result<Vec<&'static str>> {
    let imports: String = NOTABLE.split(' ').map(|name| format!("import {name}\n")).collect();
    let mut cell = template.cell()?;
    // A policy that is too tight for the check must not keep the server from starting.
    let Ok(report) = cell.check("<packages>", imports) else { return Ok(Vec::new()) };
    let is_allowed = |line: u32| report.violations.iter().all(|violation| violation.line != line);
    // `importlib.util.find_spec` is this function, in a module that the policy may not allow.
    let importer = cell.add_module("_frozen_importlib")?;
    let is_installed = |name: &&str| {
        let spec = cell.call_method(&importer, "_find_spec", [(*name).into(), Value::None]);
        spec.is_ok_and(|spec| spec != Value::None)
    };
    let allowed = NOTABLE.split(' ').zip(1..).filter(|(_, line)| is_allowed(*line));
    Ok(allowed.map(|(name, _)| name).filter(is_installed).collect())
}

//! The options that every command takes.

use std::path::PathBuf;

use anyhow::Result;
use padded_cell::{Engine, PolicyBuilder};

use crate::settings;

#[derive(clap::Args)]
pub struct PolicyOptions {
    /// The policy, usually rexec.toml. No file is read unless it is named
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// cpython, or rustpython, which is embedded in the command that cargo builds
    #[arg(long, global = true, value_name = "E")]
    engine: Option<Engine>,
    /// The CPython, virtual environment or conda environment to use; implies --engine cpython
    #[arg(long, global = true, value_name = "PATH")]
    python: Option<PathBuf>,
    #[arg(skip)]
    pub defaults: PolicyBuilder,
    #[arg(skip)]
    pub settings: Vec<String>,
}

impl PolicyOptions {
    /// Whether a new `--set ok_path=...` would take nothing away.
    pub fn leaves_ok_path_unsaid(&self) -> bool {
        self.config.is_none() && !self.settings.iter().any(|setting| setting.contains("ok_path"))
    }

    /// The config file, with the flags laid over it.
    pub fn builder(self) -> Result<PolicyBuilder> {
        let builder = self.config.iter().try_fold(self.defaults, PolicyBuilder::file)?;
        let mut builder =
            self.settings.iter().try_fold(builder, |builder, text| settings::apply(builder, text))?;
        if let Some(python) = self.python {
            builder = builder.engine(Engine::CPython).python(python);
        }
        Ok(self.engine.into_iter().fold(builder, PolicyBuilder::engine))
    }
}

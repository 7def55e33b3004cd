//! The options that every command takes.

use std::path::PathBuf;

use padded_cell::{Engine, Policy, PolicyBuilder, PolicyError};

#[derive(clap::Args)]
pub struct PolicyOptions {
    /// The policy, usually rexec.toml. No file is read unless it is named
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// rustpython (embedded) or cpython
    #[arg(long, global = true, value_name = "E")]
    engine: Option<Engine>,
    /// The CPython, virtual environment or conda environment to use; implies --engine cpython
    #[arg(long, global = true, value_name = "PATH")]
    python: Option<PathBuf>,
}

impl PolicyOptions {
    /// The config file, with the flags laid over it.
    pub fn builder(self) -> Result<PolicyBuilder, PolicyError> {
        let mut builder = self.config.iter().try_fold(Policy::builder(), PolicyBuilder::file)?;
        if let Some(python) = self.python {
            builder = builder.engine(Engine::CPython).python(python);
        }
        Ok(self.engine.into_iter().fold(builder, PolicyBuilder::engine))
    }
}

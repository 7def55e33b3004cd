//! `cargo run --example soak -- COUNT [PYTHON]` runs that many cells on CPython, and checks every result.

mod footprint;
mod mix;

use anyhow::Context;
use padded_cell::{Engine, Policy};

fn main() -> anyhow::Result<()> {
    let mut arguments = std::env::args().skip(1);
    let count =
        arguments.next().and_then(|count| count.parse().ok()).context("usage: soak COUNT [PYTHON]")?;
    let builder =
        Policy::builder().engine(Engine::CPython).python(arguments.next().unwrap_or("python3".into()));
    mix::soak(builder.toml("limits.processes = 2")?.build()?, count);
    Ok(())
}

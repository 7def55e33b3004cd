//! `supervisor check`: what the policy would refuse, as far as that shows without running the code.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use padded_cell::{Cell, Error, PolicyBuilder, printable};
use serde::Serialize;

use crate::{FAULT, say};

const MAX_FILE: u64 = 64 << 20;

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = "The exit status is 1 if there is a violation, or 125 if a file cannot be read.")]
pub struct Options {
    /// Python source, or - for standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Print a line of JSON for each file, with its violations and the names that it uses
    #[arg(long)]
    json: bool,
    /// Also list the names that each file uses
    #[arg(long)]
    names: bool,
}

/// All of its text is safe to print.
#[derive(Default, Serialize)]
struct Findings {
    file: String,
    violations: Vec<Finding>,
    used_names: Vec<String>,
    /// Why the file could not be read.
    error: Option<String>,
}

#[derive(Serialize)]
struct Finding {
    line: u32,
    col: u32,
    message: String,
}

pub fn main(builder: PolicyBuilder, options: Options) -> Result<ExitCode> {
    // Each file gets a fork of this cell, so that the checker is imported only once.
    let mut warm = Cell::new(builder.build()?)?;
    warm.check("<empty>", "").context("cannot load the checker")?;
    let (mut status, mut is_read) = (0, true);
    for path in &options.files {
        let findings = check(&mut warm, path)?;
        if let Some(error) = &findings.error {
            say(format_args!("cannot read {}: {error}", findings.file));
            status = FAULT;
        }
        status = status.max(u8::from(!findings.violations.is_empty()));
        // If the reader leaves early, the exit status still covers every file.
        match is_read.then(|| options.print(&findings)) {
            Some(Err(error)) if error.kind() == ErrorKind::BrokenPipe => is_read = false,
            printed => printed.unwrap_or(Ok(())).context("cannot write to standard output")?,
        }
    }
    Ok(status.into())
}

fn check(warm: &mut Cell, path: &Path) -> Result<Findings> {
    let (name, source) = match path.to_str() {
        Some("-") => ("<stdin>".into(), read(io::stdin())),
        _ => (path.to_string_lossy(), File::open(path).and_then(read)),
    };
    let mut findings = Findings { file: printable(&name), ..Findings::default() };
    let source = match source {
        Ok(source) => source,
        Err(error) => return Ok(Findings { error: Some(error.to_string()), ..findings }),
    };
    let finding = |line, col, message: &str| Finding { line, col, message: printable(message) };
    match warm.fork()?.check(&findings.file, source) {
        Ok(report) => {
            findings.violations.extend(report.violations.iter().map(|v| finding(v.line, v.col, &v.message)));
            findings.used_names.extend(report.used_names.iter().map(|name| printable(name)));
        }
        // What could not be checked has not passed.
        Err(error) => findings.violations.push(finding(1, 1, &unchecked(&error))),
    }
    Ok(findings)
}

fn read(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let size = source.take(MAX_FILE + 1).read_to_end(&mut bytes)?;
    if size as u64 > MAX_FILE { Err(io::Error::other("it is past 64 MiB")) } else { Ok(bytes) }
}

fn unchecked(error: &Error) -> String {
    let too_much = "The code is nested too deeply, or is too large, to be checked";
    match error {
        Error::Limit(limit) => format!("{too_much} within `[limits] {limit}`."),
        Error::Crashed(_) | Error::Exited(_) => format!("{too_much}: {error}."),
        Error::Python(raised) if raised.is_a("MemoryError") || raised.is_a("RecursionError") => {
            format!("{too_much}: {error}.")
        }
        _ => format!("The code cannot be checked: {error}."),
    }
}

impl Options {
    fn print(&self, findings: &Findings) -> io::Result<()> {
        let (mut out, file) = (io::BufWriter::new(io::stdout().lock()), &findings.file);
        if self.json {
            serde_json::to_writer(&mut out, findings)?;
            writeln!(out)?;
        } else {
            for Finding { line, col, message } in &findings.violations {
                writeln!(out, "{file}:{line}:{col}: {message}")?;
            }
            if self.names && !findings.used_names.is_empty() {
                writeln!(out, "{file}: uses {}", findings.used_names.join(", "))?;
            }
        }
        out.flush()
    }
}

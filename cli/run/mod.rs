//! The main job: run one program in one cell.

mod console;
mod neighbours;
mod signals;

use std::ffi::OsString;
use std::io::{self, IsTerminal, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use padded_cell::{
    Cell, Error, LastValue, Outcome, Policy, PolicyBuilder, Program, Refused, Status, printable,
};

use crate::files::Out;
use crate::options::PolicyOptions;
use crate::{files, say};
use neighbours::Neighbours;
use signals::Signals;

const MAX_SCRIPT: u64 = 64 << 20;

#[derive(clap::Args, Default, PartialEq)]
#[group(skip)]
pub struct Options {
    /// Add a built-in module to ok_builtin_modules
    #[arg(short = 't', value_name = "MODULE")]
    trusted: Vec<String>,
    /// Log each request and its verdict
    #[arg(short, long)]
    verbose: bool,
    /// Print the outcome as JSON, in place of the program's output
    #[arg(long)]
    json: bool,
    /// Copy a file or a folder into the cell's /tmp, under its own name or as NAME
    #[arg(long = "file", value_name = "[NAME=]PATH")]
    files: Vec<PathBuf>,
    /// Save what the program changes in /tmp, and its open figures
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run this code; what follows it is the program's arguments
    #[arg(short = 'c', value_name = "CODE", num_args = 1.., allow_hyphen_values = true)]
    code: Vec<OsString>,
    /// Run a module as a script; what follows it is the program's arguments
    #[arg(short = 'm', value_name = "MODULE", num_args = 1.., allow_hyphen_values = true)]
    module: Vec<OsString>,
    /// A script, or - for standard input, and its arguments. Default: the config's `main`, else standard input
    #[arg(value_name = "SCRIPT", trailing_var_arg = true)]
    script: Vec<OsString>,
}

pub fn main(stated: PolicyOptions, options: Options) -> Result<ExitCode> {
    let may_set_path = stated.leaves_ok_path_unsaid();
    let policy = options.trusted.iter().fold(stated.builder()?, PolicyBuilder::trust).build()?;
    let neighbours = Neighbours { folder: options.folder(&policy), may_set_path };
    let program = options.program(&policy)?;
    // The folder is made before the run, so that its results are not lost to a typing mistake.
    let out = options.out.as_ref().map(|folder| Out::new(folder, policy.limits().disk)).transpose()?;
    let signals = Signals::watch()?;
    let new_cell = || options.cell(&policy, &signals, out.as_ref());
    let ended = match program {
        Some(program) => new_cell().and_then(|cell| options.run(cell, program, &neighbours, out.as_ref())),
        None => console::main(new_cell, &signals, out.as_ref()),
    };
    match (ended, signals.received()) {
        (Err(error), Some(signal)) if matches!(error.downcast_ref(), Some(Error::Stopped)) => {
            Ok((128 + signal).into())
        }
        (ended, _) => ended.map(|status| ExitCode::from(status as u8)),
    }
}

impl Options {
    /// `None` for the console.
    fn program(&self, policy: &Policy) -> Result<Option<Program>> {
        let text =
            |arg: &OsString| String::from_utf8(arg.clone().into_vec()).context("the argument is not UTF-8");
        let (program, args) = match (self.code.as_slice(), self.module.as_slice(), self.script.as_slice()) {
            ([code, args @ ..], ..) => (Program::code(text(code)?), args),
            (_, [module, args @ ..], _) => (Program::module(text(module)?), args),
            (.., [dash, args @ ..]) if dash == "-" => (from_stdin()?, args),
            (.., [script, args @ ..]) => (Program::file(script)?, args),
            (.., args) => match policy.main() {
                Some(main) => (Program::file(main)?, args),
                None if io::stdin().is_terminal() && !self.json => return Ok(None),
                None => (from_stdin()?, args),
            },
        };
        Ok(Some(program.args(args)))
    }

    /// Where `python` would look for the program's own modules.
    fn folder(&self, policy: &Policy) -> PathBuf {
        self.script(policy).and_then(Path::parent).unwrap_or(Path::new("")).to_owned()
    }

    /// The program's file, if it has one.
    fn script<'a>(&'a self, policy: &'a Policy) -> Option<&'a Path> {
        let script = self.script.first().map(Path::new).or(policy.main());
        script.filter(|script| self.code.is_empty() && self.module.is_empty() && *script != Path::new("-"))
    }

    fn cell(&self, policy: &Policy, signals: &Signals, out: Option<&Out>) -> Result<Cell> {
        let mut cell = Cell::new(policy.clone())?;
        signals.aim_at(cell.stopper());
        if self.verbose {
            cell.on_verdict(|verdict| say(verdict));
        }
        files::put(&mut cell, &self.files, out)?;
        Ok(cell)
    }

    fn run(
        &self,
        mut cell: Cell,
        program: Program,
        neighbours: &Neighbours,
        out: Option<&Out>,
    ) -> Result<i32> {
        if let Some(script) = self.script(cell.policy()).map(Path::to_owned) {
            neighbours.guard_imports(&script, &mut cell)?;
        }
        let program = match (self.json, &self.out) {
            (true, _) => program.host_stdin().bound_value(true),
            (false, Some(_)) => program.host_streams().last_value(LastValue::Discard),
            (false, None) => program.host_streams().last_value(LastValue::Discard).without_files(),
        };
        let outcome = cell.run_to_exit(program)?;
        if self.json {
            let line = serde_json::to_string(&outcome)? + "\n";
            io::stdout().write_all(line.as_bytes()).context("cannot print the outcome")?;
        } else {
            report(&outcome);
        }
        outcome.error.iter().filter_map(|error| neighbours.advice(error)).for_each(say);
        out.iter().try_for_each(|out| out.save(Path::new(""), &outcome).into_result())?;
        Ok(outcome.exit_code)
    }
}

fn from_stdin() -> Result<Program> {
    let mut source = Vec::new();
    io::stdin().take(MAX_SCRIPT + 1).read_to_end(&mut source).context("cannot read standard input")?;
    ensure!(source.len() as u64 <= MAX_SCRIPT, "the script on standard input is past 64 MiB");
    Ok(Program::script("<stdin>", source)?)
}

/// Says on standard error how a program went wrong.
fn report(outcome: &Outcome) {
    if let Some(error) = &outcome.error {
        let _ = io::stderr().write_all(error.traceback.as_bytes());
        if outcome.status == Status::Crashed {
            say(format_args!("the cell crashed: {}", printable(&error.message)));
        }
        // A refused system call gives Python no more than an errno, and a C library may not pass even that on.
        let is_named = |word: &str| (word == "open" || word.starts_with('/')) && error.message.contains(word);
        let is_behind = |refused: &Refused| error.is_a("OSError") || refused.what.split(' ').any(is_named);
        let unexplained = outcome
            .refused
            .last()
            .filter(|last| !last.is_notice() && is_behind(last) && !error.message.contains(&last.why));
        if let Some(refused) = unexplained {
            say(format_args!("refused {}: {}", refused.what, refused.why));
        }
    }
    for loss in
        outcome.refused.iter().filter(|refused| refused.is_notice() || refused.what.starts_with("outlive "))
    {
        say(&loss.why);
    }
    if let Some(limit) = outcome.limit {
        say(format_args!("the program passed its `{limit}` limit, which `[limits] {limit}` sets"));
    }
}

//! The `supervisor` command, as a library so that the Python package can build it too. It is internal to Padded
//! Cell and has no stable interface: use `padded-cell`.

mod applets;
mod batch;
mod check;
mod doctor;
mod engine;
mod files;
mod http;
mod mcp;
mod options;
mod run;
mod serve;
mod settings;
mod unheard;

use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use padded_cell::PolicyBuilder;

use options::PolicyOptions;

/// The exit status for a fault in the command line, the config or the host.
const FAULT: u8 = 125;

/// Runs untrusted Python in a cell that seccomp and Landlock confine.
#[derive(Parser)]
#[command(name = "supervisor", version, disable_help_subcommand = true)]
#[command(override_usage = "supervisor [OPTIONS] [SCRIPT | -c CODE | -m MODULE | -] [ARG]...\n       \
                            supervisor <COMMAND> [OPTIONS]")]
#[command(
    after_help = "The exit status is the program's own, 124 for a limit, or 125 for a fault in the config \
                        or the host."
)]
struct Arguments {
    #[command(flatten)]
    policy: PolicyOptions,
    #[command(flatten)]
    run: run::Options,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Reports what the policy would refuse in these files, without running them
    Check(check::Options),
    /// Runs a file of jobs, each in a fresh cell, on all cores
    Batch(batch::Options),
    /// Tries the walls with real cells, and says what this host enforces
    Doctor,
    /// Runs code for clients over HTTP, with Piston's interface too
    Serve(serve::Options),
    /// Gives a model a Python session, as an MCP server on standard input and output
    Mcp(mcp::Options),
    /// Shows a page in the browser, with its Python applets running in cells
    Applets(applets::Options),
}

/// The config and the flags are laid over `defaults`.
#[doc(hidden)]
pub fn main(defaults: impl FnOnce() -> PolicyBuilder) -> ExitCode {
    engine::enter();
    let arguments = match parse(defaults()) {
        Ok(arguments) => arguments,
        Err(error) => {
            let _ = error.print();
            return ExitCode::from(if error.use_stderr() { FAULT } else { 0 });
        }
    };
    raise_descriptor_limit();
    dispatch(arguments).unwrap_or_else(|error| {
        say(format_args!("{error:#}"));
        ExitCode::from(FAULT)
    })
}

fn parse(defaults: PolicyBuilder) -> Result<Arguments, clap::Error> {
    let matches = settings::add_to(Arguments::command()).try_get_matches()?;
    let mut arguments = Arguments::from_arg_matches(&matches)?;
    (arguments.policy.defaults, arguments.policy.settings) = (defaults, settings::given(&matches));
    Ok(arguments)
}

fn dispatch(Arguments { policy, run, command }: Arguments) -> anyhow::Result<ExitCode> {
    let Some(command) = command else { return run::main(policy, run) };
    anyhow::ensure!(run == run::Options::default(), "a command's own options go after its name");
    match command {
        Command::Check(options) => check::main(policy.builder()?, options),
        Command::Batch(options) => batch::main(policy.builder()?, options),
        Command::Doctor => doctor::main(policy.builder()?),
        Command::Serve(options) => serve::main(policy.builder()?, options),
        Command::Mcp(options) => mcp::main(policy.builder()?, options),
        Command::Applets(options) => applets::main(policy.builder()?, options),
    }
}

/// A message of our own. Unlike `eprintln!`, it does not panic if standard error has closed.
fn say(message: impl std::fmt::Display) {
    use std::io::Write;
    let _ = std::io::stderr().write_all(format!("supervisor: {message}\n").as_bytes());
}

/// Each open cell takes several of the supervisor's descriptors, and the usual soft limit is 1,024.
fn raise_descriptor_limit() {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    }
}

/// Nothing guarded here is left half-changed by a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

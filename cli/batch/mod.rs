//! `supervisor batch`: a file of jobs in, a line of result for each out.

mod config;
mod input;
mod output;
mod progress;
mod record;
mod workers;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use padded_cell::{PolicyBuilder, Pool};
use signal_hook::consts::{SIGINT, SIGPIPE, SIGTERM};

use crate::say;
use config::Config;
use input::Input;
use output::{Output, Resume};
use progress::{Progress, Tally};
use workers::Workers;

/// How long the command gets to clear up, as it may be stuck writing to a full pipe.
const GRACE: Duration = Duration::from_secs(5);
const HASH_SEED: &str = "PYTHONHASHSEED";
const DEFAULT_SEED: &str = "0";

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = "A line is {\"id\", \"code\", \"stdin\"?, \"files\"?, \"limits\"?, \"cases\"?}. \
                        The exit status is 0 whatever the programs do, or 1 if a line is not a valid job.")]
pub struct Options {
    /// One job on each line, as JSON, or - for standard input
    #[arg(value_name = "JOBS.jsonl")]
    input: PathBuf,
    /// Write the results here, and go on after those that it already holds
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Keep the results in that file even if another policy or engine gave them
    #[arg(long, requires = "out")]
    mix_configs: bool,
    /// How many jobs run at once [default: the number of cores]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
}

pub fn main(builder: PolicyBuilder, options: Options) -> Result<ExitCode> {
    let policy = builder.build()?;
    let (mut input, mut tally) = (Input::open(&options.input)?, Tally::default());
    // The order of a set must be the same after a resume. A job that makes its own keys collide spends its own `cpu`.
    let seed = policy.env().get(HASH_SEED).map_or(DEFAULT_SEED, String::as_str);
    let pool = Pool::new(policy.to_builder().env(HASH_SEED, seed).build()?)?;
    let template = pool.template()?;
    // Asking for the default changes nothing, so a resume must not take it for a change.
    let mut env = policy.env().clone();
    env.retain(|name, value| (name.as_str(), value.as_str()) != (HASH_SEED, DEFAULT_SEED));
    let config = Config::new(&template, &env)?;
    let resume = Resume { input: &mut input, config: &config, may_mix: options.mix_configs };
    let mut output = Output::resume(options.out.as_deref(), resume, &mut tally)?;
    if tally.total() > 0 {
        say(format_args!("{} already holds {tally}", output.name()));
    }
    let count =
        options.jobs.map_or_else(|| thread::available_parallelism().map_or(1, usize::from), usize::from);
    let workers = Workers::new(pool, config, input);
    let mut progress = Progress::new(&options.input, tally, output.is_terminal());
    let ended = halt_on_signal(&workers).and_then(|signal| {
        workers.start(count)?;
        while let Some(record) = workers.next()? {
            progress.count(record.class, || output.write(&record.json))?;
        }
        output.sync()?;
        Ok(signal.get().copied())
    });
    workers.close();
    let advice = template.preload_advice();
    drop(template);
    let tally = progress.finish();
    let killed_by = |signal: i32| ExitCode::from(128 + signal as u8);
    match ended {
        Ok(None) => {
            say(&tally);
            advice.iter().for_each(say);
            Ok(u8::from(tally.has_invalid()).into())
        }
        Ok(Some(signal)) => {
            let advice = if output.can_resume() { "; the same command goes on from there" } else { "" };
            say(format_args!("stopped after {tally}{advice}"));
            Ok(killed_by(signal))
        }
        // The reader has all that it wants, like `head`.
        Err(error) if error.downcast_ref().is_some_and(is_broken_pipe) => Ok(killed_by(SIGPIPE)),
        Err(error) => Err(error),
    }
}

fn is_broken_pipe(error: &std::io::Error) -> bool {
    error.kind() == ErrorKind::BrokenPipe
}

/// Gives the signal once it has come. SIGHUP is left alone, so that `nohup` works.
fn halt_on_signal(workers: &Workers) -> Result<Arc<OnceLock<i32>>> {
    let mut incoming = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
    let (received, workers) = (Arc::new(OnceLock::new()), workers.clone());
    let for_caller = received.clone();
    thread::Builder::new().spawn(move || {
        if let Some(signal) = incoming.forever().next() {
            let _ = received.set(signal);
            workers.close();
            thread::sleep(GRACE);
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    })?;
    Ok(for_caller)
}

//! Where results go. A file of them is its own checkpoint: the nth result belongs to the nth job.

use std::collections::BTreeSet;
use std::fs::{File, TryLockError};
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use padded_cell::printable;

use super::config::{Config, Match};
use super::input::{BOM, Input};
use super::progress::Tally;
use super::record::{START, Stored, VERSION, Versioned};

/// `kill` returns before its target has gone, and until then that run holds the lock.
const DYING: Duration = Duration::from_secs(2);
const START_ANEW: &str = "Name another file with --out, or delete this one to start again";

/// What the stored results are held against.
pub struct Resume<'a> {
    pub input: &'a mut Input,
    pub config: &'a Config,
    /// Whether results from another config may stand.
    pub may_mix: bool,
}

pub struct Output {
    name: String,
    file: File,
    can_resume: bool,
}

impl Output {
    /// Takes from the input the jobs whose results are already in the file, and counts those.
    pub fn resume(path: Option<&Path>, resume: Resume<'_>, tally: &mut Tally) -> Result<Self> {
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            let file = io::stdout().as_fd().try_clone_to_owned().context("cannot use standard output")?;
            return Ok(Self { name: "standard output".into(), file: file.into(), can_resume: false });
        };
        let name = printable(&path.to_string_lossy());
        let can_resume = path.metadata().map_or(true, |found| found.is_file());
        let file = File::options().read(can_resume).append(true).create(true).open(path);
        let mut output =
            Self { file: file.with_context(|| format!("cannot open {name}"))?, name, can_resume };
        if can_resume {
            let skipped = output.lock().and_then(|()| output.skip_done(resume, tally));
            skipped.with_context(|| format!("cannot resume {}", output.name))?;
        }
        Ok(output)
    }

    /// The kernel drops the lock with the process, so a killed run leaves none behind.
    fn lock(&self) -> Result<()> {
        let deadline = Instant::now() + DYING;
        loop {
            match self.file.try_lock() {
                Err(TryLockError::WouldBlock) => {
                    ensure!(Instant::now() < deadline, "another batch is writing to it");
                    std::thread::sleep(Duration::from_millis(20));
                }
                locked => return Ok(locked?),
            }
        }
    }

    /// Changes nothing until every whole line has been matched to its job.
    fn skip_done(&mut self, Resume { input, config, may_mix }: Resume<'_>, tally: &mut Tally) -> Result<()> {
        let (mut reader, mut bytes) = (BufReader::new(&self.file), Vec::new());
        let (mut kept, mut is_ended, mut warnings) = (0, true, BTreeSet::new());
        for number in 1u64.. {
            let foreign = || format!("its line {number} is not a result of `supervisor batch`. {START_ANEW}");
            bytes.clear();
            // The start comes first, so that some other huge file is not read in.
            (&mut reader).take(64).read_until(b'\n', &mut bytes)?;
            if bytes.is_empty() {
                break;
            }
            ensure!(may_be_result(&bytes), foreign());
            if !bytes.ends_with(b"\n") {
                reader.read_until(b'\n', &mut bytes)?;
            }
            let json = content(&bytes);
            match serde_json::from_slice(json) {
                Ok(Versioned { v }) if v > VERSION => {
                    bail!("its line {number} is in format {v}, which needs a later release of Padded Cell")
                }
                Ok(_) => {
                    let stored: Stored = serde_json::from_slice(json).ok().with_context(foreign)?;
                    match_job(&stored, number, input)?;
                    warnings.extend(match_config(config.compare(stored.config.as_ref()), number, may_mix)?);
                    tally.add(stored.class());
                }
                Err(_) if json.is_empty() => {}
                // No result holds a bare CR, so such a line is not one that was cut short.
                Err(_) if !bytes.ends_with(b"\n") && !json.contains(&b'\r') => {
                    self.file.set_len(kept)?;
                    break;
                }
                Err(_) => bail!(foreign()),
            }
            (kept, is_ended) = (kept + bytes.len() as u64, bytes.ends_with(b"\n"));
        }
        warnings.iter().for_each(|warning| crate::say(format_args!("{} {warning}", self.name)));
        if is_ended { Ok(()) } else { self.write(b"\n") }
    }

    pub fn write(&mut self, line: &[u8]) -> Result<()> {
        self.file.write_all(line).with_context(|| format!("cannot write to {}", self.name))
    }

    pub fn sync(&self) -> Result<()> {
        let synced = if self.can_resume { self.file.sync_data() } else { Ok(()) };
        synced.with_context(|| format!("cannot write to {}", self.name))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn can_resume(&self) -> bool {
        self.can_resume
    }

    pub fn is_terminal(&self) -> bool {
        self.file.is_terminal()
    }
}

fn content(line: &[u8]) -> &[u8] {
    line.strip_prefix(BOM).unwrap_or(line).trim_ascii()
}

/// A torn line can stop anywhere.
fn may_be_result(start: &[u8]) -> bool {
    content(start).iter().zip(START).all(|(found, wanted)| found == wanted)
}

fn match_job(stored: &Stored, number: u64, input: &mut Input) -> Result<()> {
    let Some(job) = input.next()? else {
        bail!("it holds more results than {} has jobs. {START_ANEW}", input.name())
    };
    ensure!(
        job.digest() == stored.digest,
        "its line {number} is the result of another job than line {} of {}. {START_ANEW}, \
         or delete its lines from {number} on to run the jobs from there",
        job.number,
        input.name()
    );
    Ok(())
}

/// Gives a warning for a result that stands though it may not be what this config would give.
fn match_config(found: Match, number: u64, may_mix: bool) -> Result<Option<String>> {
    Ok(match found {
        Match::Same => None,
        Match::Unknown(why) => Some(format!("keeps results that may be from another config: {why}")),
        Match::Other(change) if may_mix => Some(format!("keeps results from another config: {change}")),
        Match::Other(change) => bail!(
            "its line {number} is a result from another config: {change}. {START_ANEW}, \
             or add --mix-configs to keep its results"
        ),
    })
}

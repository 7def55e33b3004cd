//! Landlock, the second wall: behind it a process can open nothing, whatever seccomp lets through.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use landlock::{
    ABI, Access, AccessFs, AccessNet, CompatLevel, Compatible, PathBeneath, Ruleset, RulesetAttr,
    RulesetCreatedAttr, Scope,
};

use crate::ground::sys;

/// The newest ABI whose rights this code has been tested with.
const NEWEST: i32 = 6;
/// Lets tests stand in for an older kernel.
const CAP: &str = "PADDED_CELL_DANGER_LANDLOCK_ABI";

/// The ABI that rulesets are made for. Without Landlock nothing runs.
pub(crate) fn abi() -> io::Result<i32> {
    let kernel = sys::landlock_abi().map_err(|errno| {
        io::Error::other(format!(
            "Landlock is not available ({errno}); it needs Linux 5.15 or later with `landlock` in the `lsm=` list"
        ))
    })?;
    match std::env::var(CAP).map(|cap| cap.parse::<i32>()) {
        Err(_) => Ok(kernel.min(NEWEST)),
        Ok(Ok(cap)) if cap >= 1 => Ok(kernel.min(NEWEST).min(cap)),
        Ok(_) => Err(io::Error::other(format!("{CAP} must be 1 or more: no cell runs without Landlock"))),
    }
}

/// A ruleset that denies everything but running these files, and those in these folders.
pub(super) fn allowing_only(executables: &[PathBuf]) -> io::Result<OwnedFd> {
    let abi = ABI::from(abi()?);
    // Closing any other kind of descriptor would release the host's locks on the file.
    let hold = |path| File::options().read(true).custom_flags(libc::O_PATH).open(path);
    let files = executables.iter().map(hold).collect::<io::Result<Vec<_>>>()?;
    let build = || {
        let mut ruleset = Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
        ruleset = ruleset.handle_access(AccessFs::from_all(abi))?;
        if !AccessNet::from_all(abi).is_empty() {
            ruleset = ruleset.handle_access(AccessNet::from_all(abi))?;
        }
        if !Scope::from_all(abi).is_empty() {
            ruleset = ruleset.scope(Scope::from_all(abi))?;
        }
        files.iter().try_fold(ruleset.create()?, |ruleset, file| {
            ruleset.add_rule(PathBeneath::new(file, AccessFs::Execute | AccessFs::ReadFile))
        })
    };
    Option::from(build().map_err(io::Error::other)?)
        .ok_or_else(|| io::Error::other("Landlock made no ruleset"))
}

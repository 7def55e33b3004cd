//! Serves the calls about a process's cores, its stack and its room on the disk. Where memory is involved, the
//! supervisor acts itself.

use nix::errno::Errno;
use nix::sys::resource::Resource;
use nix::unistd::Pid;

use super::files::{self, Granted, Opening};
use super::{Answer, Caller};
use crate::ground::error::Refusal;
use crate::ground::sys;
use crate::reach::tree::writes;

/// The kernel's largest set of cores.
const MAX_SET_BYTES: usize = 1024;
const WORD: usize = size_of::<u64>();

pub(super) fn serve(caller: &Caller<'_>, name: &str) -> Option<Result<Answer, Refusal>> {
    let [first, second, third, fourth, ..] = caller.call.args;
    let task = || caller.task(name, first as libc::pid_t);
    let size = (second as u32 as usize).min(MAX_SET_BYTES);
    Some(match name {
        "sched_getaffinity" => task().and_then(|task| caller.tell_affinity(task, size, third)),
        "sched_setaffinity" => task().and_then(|task| caller.pin(task, size, third)),
        "prlimit64" if second as u32 == Resource::RLIMIT_STACK as u32 => match third {
            0 => task().map(|_| Answer::Proceed),
            _ => task().and_then(|task| caller.limit_stack(task, third, fourth)),
        },
        "prlimit64" if second as u32 == Resource::RLIMIT_FSIZE as u32 => {
            task().and_then(|task| caller.limit_file_size(task, third, fourth))
        }
        "ftruncate" if !caller.may_change => Ok(Answer::Later),
        "ftruncate" => {
            caller.tenant.note_change();
            Ok(Answer::Proceed)
        }
        _ => return None,
    })
}

impl Caller<'_> {
    fn tell_affinity(&self, task: Pid, size: usize, out: u64) -> Result<Answer, Refusal> {
        let mut set = vec![0; size];
        for core in self.tenant.affinity(task) {
            *set.get_mut(core / 8).filter(|_| size.is_multiple_of(WORD)).ok_or(Errno::EINVAL)? |=
                1 << (core % 8);
        }
        Ok(self.write(out, &set).map(|()| Answer::Value(size as i64))?)
    }

    fn pin(&self, task: Pid, size: usize, address: u64) -> Result<Answer, Refusal> {
        let mut set = vec![0; size];
        self.read(address, &mut set)?;
        let is_wanted = |core: usize| set.get(core / 8).is_some_and(|byte| byte >> (core % 8) & 1 == 1);
        if self.tenant.pin(task, is_wanted) { Ok(Answer::Value(0)) } else { Err(Errno::EINVAL.into()) }
    }

    /// Programs ask for an unlimited stack, as most hosts allow. They get as much as `memory` could hold.
    fn limit_stack(&self, task: Pid, new: u64, old: u64) -> Result<Answer, Refusal> {
        let [soft, hard] = self.read_limits(new)?;
        if soft > hard {
            return Err(Errno::EINVAL.into());
        }
        let before = sys::lower_limits(task, Resource::RLIMIT_STACK, [soft, hard])?;
        self.tell_limits(before, old)
    }

    fn limit_file_size(&self, task: Pid, new: u64, old: u64) -> Result<Answer, Refusal> {
        let new = (new != 0).then(|| self.read_limits(new)).transpose()?;
        self.tell_limits(self.tenant.swap_file_size(task, new)?, old)
    }

    fn read_limits(&self, address: u64) -> Result<[u64; 2], Refusal> {
        let mut words = [[0; WORD]; 2];
        self.read(address, words.as_flattened_mut())?;
        Ok(words.map(u64::from_ne_bytes))
    }

    fn tell_limits(&self, limits: [u64; 2], address: u64) -> Result<Answer, Refusal> {
        if address != 0 {
            self.write(address, limits.map(u64::to_ne_bytes).as_flattened())?;
        }
        Ok(Answer::Value(0))
    }

    /// An open by one of the cell's own threads, which can then write at the end of a file of any size.
    pub(super) fn open_file(&self, opening: &Opening<'_>) -> Result<Granted, Refusal> {
        let granted = files::open(self.tenant, opening)?;
        if writes(opening.flags) {
            self.tenant.allow_appending(self.call.thread)?;
        }
        Ok(granted)
    }
}

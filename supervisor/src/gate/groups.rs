//! Serves the calls about process groups and sessions, for a template that has a list of programs.

use libc::{c_int, pid_t};
use nix::errno::Errno;
use nix::unistd::Pid;

use super::{Answer, Caller, Served, Thread};

/// `fork.c` passes this to `setsid`, which takes no argument, when a copy is really to leave its cell.
pub(crate) const AS_NEW_CELL: pid_t = 0x4e45_5743;

pub(super) fn serve(caller: &Caller<'_>, name: &str) -> Option<Served> {
    let [first, second] = [0, 1].map(|index| caller.call.args[index] as pid_t);
    let (tenant, thread) = (caller.tenant, caller.call.thread);
    let number = |id: Pid| Answer::Value(id.as_raw().into());
    Some(match name {
        "getpgrp" => Ok(number(tenant.group_and_session(thread).0)),
        "getpgid" => caller.task(name, first).map(|task| number(tenant.group_and_session(task).0)),
        "getsid" => caller.task(name, first).map(|task| number(tenant.group_and_session(task).1)),
        "setsid" if tenant.is_template() || first == AS_NEW_CELL => return None,
        "setsid" => tenant.start_session(thread).map(number).map_err(Into::into),
        "setpgid" if second < 0 => Err(Errno::EINVAL.into()),
        "setpgid" => caller.task(name, first).and_then(|task| {
            tenant.set_group(thread, task, (second != 0).then(|| Pid::from_raw(second)))?;
            Ok(Answer::Value(0))
        }),
        "kill" if first > 0 || first == -1 => return None,
        "kill" if caller.thread == Thread::Shared => Ok(Answer::Later),
        "kill" => {
            let group = if first == 0 {
                tenant.group_and_session(thread).0
            } else {
                Pid::from_raw(first.wrapping_neg())
            };
            tenant.signal_group(thread, group, second as c_int).map(|()| Answer::Value(0)).map_err(Into::into)
        }
        _ => return None,
    })
}

//! Serves the system calls about processes. Each is decided on its registers alone, so it may proceed.

use libc::*;
use nix::errno::Errno;
use nix::unistd::Pid;

use super::{Answer, Caller, Thread};
use crate::ground::error::Refusal;
use crate::ground::jail::syscalls::{IOPRIO_WHO_PROCESS, NO_PROGRAMS};
use crate::ground::policy::Limit;
use crate::tenant::{Listing, Task};

const THREAD: c_int = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD;
/// These only say where libc keeps a thread's id and its local storage.
const BOOKKEEPING: c_int = CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID;
/// musl still passes the second, which the kernel ignores.
const THREAD_EXTRAS: c_int = CLONE_SYSVSEM | 0x0040_0000;

/// The process in the middle when a cell makes a copy of itself. It has no signal for its parent.
const BORROWER: c_int = CLONE_VM | CLONE_FILES | CLONE_VFORK;
const VFORK: c_int = CLONE_VM | CLONE_VFORK | SIGCHLD;

pub(super) fn serve(caller: &Caller<'_>, name: &str) -> Option<Result<Answer, Refusal>> {
    let [first, second, third, fourth, ..] = caller.call.args;
    let own = caller.tenant.pid().as_raw();
    Some(match name {
        "fork" => caller.clone_task(SIGCHLD),
        "vfork" => caller.clone_task(VFORK),
        "clone" => caller.clone_task(first as c_int),
        "exit_group" | "kill" | "tkill" | "tgkill"
            if caller.thread == Thread::Shared && !caller.tenant.is_quick_to_count() =>
        {
            Ok(Answer::Later)
        }
        "exit_group" => {
            caller.tenant.note_ending(caller.call.thread, true);
            caller.tenant.note_exit(caller.call.thread, first as c_int);
            Ok(Answer::Proceed)
        }
        "rt_sigaction" if first as c_int == SIGCHLD => {
            if second != 0 {
                caller.tenant.note_sigchld_action();
            }
            Ok(Answer::Proceed)
        }
        "setsid" if caller.tenant.pass_on_setsid(caller.call) => Ok(Answer::Taken),
        "setsid" => caller.refuse(name, Errno::EPERM, "a cell cannot leave its process group"),
        "prlimit64" if second as c_int == RLIMIT_CORE as c_int => {
            let process = if first as pid_t == 0 { own } else { first as pid_t };
            // Whoever sets it wants no dump, and has that already.
            caller.if_own(name, process).map(|answer| if third == 0 { answer } else { Answer::Value(0) })
        }
        "kill" if [0, -own].contains(&(first as pid_t)) => {
            caller.tenant.note_ending(Pid::from_raw(own), false);
            caller.tenant.note_signal(None, second as c_int);
            Ok(Answer::Proceed)
        }
        "kill" | "tkill" | "tgkill" => {
            let signal = if name == "tgkill" { third } else { second } as c_int;
            caller.if_own(name, first as pid_t).map(|_| caller.signal(first as pid_t, signal, name == "kill"))
        }
        "prlimit64"
        | "getpgid"
        | "getsid"
        | "sched_getparam"
        | "sched_getscheduler"
        | "sched_rr_get_interval" => caller.if_own(name, first as pid_t),
        "getpriority" if first as c_int == PRIO_PROCESS as c_int => caller.if_own(name, second as pid_t),
        "ioprio_get" if first as c_int == IOPRIO_WHO_PROCESS => caller.if_own(name, second as pid_t),
        // A CPU clock's id holds the complement of a process id, and 3 in its low bits means a device.
        "clock_gettime" | "clock_getres" | "clock_nanosleep" if first & 3 != 3 => {
            match !(first as clockid_t >> 3) {
                0 => Ok(Answer::Proceed),
                process => caller.if_own(name, process).map_err(|_| Errno::EINVAL.into()),
            }
        }
        "mmap" if fourth as c_int & (MAP_HUGETLB | MAP_GROWSDOWN) == 0 => caller.map_shared(second),
        _ => return None,
    })
}

impl Caller<'_> {
    pub(super) fn refuse<T>(&self, name: &str, errno: Errno, why: impl Into<String>) -> Result<T, Refusal> {
        self.tenant.recorded("syscall", name, Listing::Listed, Err(Refusal::because(errno, why)))
    }

    fn if_own(&self, name: &str, process: pid_t) -> Result<Answer, Refusal> {
        if self.tenant.owns(Pid::from_raw(process)) {
            return Ok(Answer::Proceed);
        }
        // The same answer whether or not the process exists.
        self.refuse(name, Errno::ESRCH, "a cell sees and signals no other process")
    }

    /// The cell's own task that an argument names, where 0 is the caller.
    pub(super) fn task(&self, name: &str, id: pid_t) -> Result<Pid, Refusal> {
        let id = if id == 0 { self.call.thread.as_raw() } else { id };
        self.if_own(name, id).map(|_| Pid::from_raw(id))
    }

    fn signal(&self, process: pid_t, signal: c_int, is_certain: bool) -> Answer {
        if signal != 0 {
            self.tenant.note_ending(Pid::from_raw(process), is_certain && signal == SIGKILL);
            self.tenant.note_signal(Some(Pid::from_raw(process)), signal);
        }
        Answer::Proceed
    }

    fn clone_task(&self, flags: c_int) -> Result<Answer, Refusal> {
        let task = match flags & !BOOKKEEPING {
            SIGCHLD => Task::Process,
            flags if flags & !THREAD_EXTRAS == THREAD => Task::Thread,
            VFORK if self.table.has_programs => Task::Vforked,
            BORROWER if self.thread == Thread::Shared => return Ok(Answer::Later),
            BORROWER if self.tenant.allow_borrowing() => Task::Process,
            flags if flags & CLONE_VFORK != 0 && !self.table.has_programs => {
                return self.refuse("clone", Errno::EPERM, NO_PROGRAMS);
            }
            _ => return self.refuse("clone", Errno::EPERM, "a cell makes only plain threads and processes"),
        };
        let limit = if task == Task::Thread { Limit::Threads } else { Limit::Processes };
        match self.thread {
            Thread::Shared if !self.tenant.is_template() => Ok(Answer::Later),
            _ if self.tenant.allow_task(task, self.call.thread) => Ok(Answer::Proceed),
            _ if self.tenant.is_template() => Err(Errno::EAGAIN.into()),
            _ => {
                self.tenant.note_reached(limit);
                self.refuse("clone", Errno::EAGAIN, format!("the cell has reached its `{limit}` limit"))
            }
        }
    }

    fn map_shared(&self, size: u64) -> Result<Answer, Refusal> {
        match self.thread {
            // Every cell would share it.
            _ if self.tenant.is_template() => Err(Errno::ENOMEM.into()),
            Thread::Shared => Ok(Answer::Later),
            Thread::Own if self.tenant.map_shared(self.call.thread, size) => Ok(Answer::Proceed),
            Thread::Own => {
                self.tenant.note_reached(Limit::Memory);
                self.refuse("mmap", Errno::ENOMEM, "the mapping does not fit in the cell's `memory` limit")
            }
        }
    }
}

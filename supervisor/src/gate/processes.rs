//! Serves the system calls about processes. Each is decided on its registers alone, so it may proceed.

use std::time::{Duration, Instant};

use libc::*;
use nix::errno::Errno;
use nix::unistd::{Pid, getpgid};

use super::{Answer, Caller, Thread};
use crate::tenant::Listing;
use crate::{Limit, Refusal, lock};

const THREAD: c_int = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD;
/// These only say where libc keeps a thread's id and its local storage.
const BOOKKEEPING: c_int = CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID;
/// musl still passes the second, which the kernel ignores.
const THREAD_EXTRAS: c_int = CLONE_SYSVSEM | 0x0040_0000;
/// A thread that was just joined takes a moment to leave the kernel's books.
const GRACE: Duration = Duration::from_millis(100);

pub(super) fn serve(caller: &Caller<'_>, name: &str) -> Option<Result<Answer, Refusal>> {
    let [first, second, third, fourth, ..] = caller.call.args;
    let own = caller.tenant.pid().as_raw();
    Some(match name {
        "fork" => caller.clone_task(SIGCHLD),
        "clone" => caller.clone_task(first as c_int),
        "exit_group" => {
            caller.tenant.census().note_ending(caller.call.thread, true);
            Ok(Answer::Proceed)
        }
        "rt_sigaction" if first as c_int == SIGCHLD => {
            caller.tenant.census().may_reap_itself |= second != 0;
            Ok(Answer::Proceed)
        }
        "setsid" => caller.be_born(),
        "prlimit64" if second as c_int == RLIMIT_CORE as c_int => {
            let process = if first as pid_t == 0 { own } else { first as pid_t };
            // Whoever sets it wants no dump, and has that already.
            caller.if_own(name, process).map(|answer| if third == 0 { answer } else { Answer::Value(0) })
        }
        "kill" if [0, -own].contains(&(first as pid_t)) => Ok(caller.signal(own, 0)),
        "kill" | "tkill" | "tgkill" => {
            let signal = if name == "kill" { second as c_int } else { 0 };
            caller.if_own(name, first as pid_t).map(|_| caller.signal(first as pid_t, signal))
        }
        "prlimit64" | "sched_getaffinity" | "getpgid" | "getsid" => caller.if_own(name, first as pid_t),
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
    fn refuse(&self, name: &str, errno: Errno, why: impl Into<String>) -> Result<Answer, Refusal> {
        self.tenant.recorded("syscall", name, Listing::Listed, Err(Refusal::because(errno, why)))
    }

    fn if_own(&self, name: &str, process: pid_t) -> Result<Answer, Refusal> {
        if process > 0 && getpgid(Some(Pid::from_raw(process))) == Ok(self.tenant.pid()) {
            return Ok(Answer::Proceed);
        }
        // The same answer whether or not the process exists.
        self.refuse(name, Errno::ESRCH, "a cell sees and signals no other process")
    }

    fn signal(&self, process: pid_t, signal: c_int) -> Answer {
        self.tenant.census().note_ending(Pid::from_raw(process), signal == SIGKILL);
        Answer::Proceed
    }

    fn be_born(&self) -> Result<Answer, Refusal> {
        let nursery = lock(&self.tenant.nursery).take_if(|_| self.call.thread != self.tenant.pid());
        match nursery.map(|nursery| nursery.cradle.try_send(*self.call)) {
            Some(Ok(())) => Ok(Answer::Taken),
            _ => self.refuse("setsid", Errno::EPERM, "a cell cannot leave its process group"),
        }
    }

    fn clone_task(&self, flags: c_int) -> Result<Answer, Refusal> {
        let is_process = match flags & !BOOKKEEPING {
            SIGCHLD => true,
            flags if flags & !THREAD_EXTRAS == THREAD => false,
            flags if flags & CLONE_VFORK != 0 => {
                return self.refuse("clone", Errno::EPERM, "a cell cannot run another program");
            }
            _ => return self.refuse("clone", Errno::EPERM, "a cell makes only plain threads and processes"),
        };
        let tenant = self.tenant;
        if !tenant.is_template && self.thread == Thread::Shared {
            return Ok(Answer::Later);
        }
        let take_fork = |forks: &mut u32| forks.checked_sub(1).map(|left| *forks = left).is_some();
        let is_expected =
            is_process && lock(&tenant.nursery).as_mut().is_some_and(|n| take_fork(&mut n.forks));
        if tenant.is_template {
            return if is_expected || !is_process { Ok(Answer::Proceed) } else { Err(Errno::EAGAIN.into()) };
        }
        tenant.bury_orphans();
        if is_expected || self.has_room(is_process) {
            tenant.census().expect_child(self.call.thread, is_process);
            return Ok(Answer::Proceed);
        }
        let limit = if is_process { Limit::Processes } else { Limit::Threads };
        tenant.meter().reached = Some(limit);
        self.refuse("clone", Errno::EAGAIN, format!("the cell has reached its `{limit}` limit"))
    }

    fn has_room(&self, is_process: bool) -> bool {
        let (limits, began, asking) = (self.tenant.limits(), Instant::now(), self.call.thread);
        let most = if is_process { limits.processes } else { limits.threads } as usize;
        // A cell that keeps trying is not made to wait each time.
        let grace = if self.tenant.meter().reached.is_some() { GRACE / 20 } else { GRACE };
        while most <= 1 || !self.tenant.has_room_for_task(is_process, asking) {
            if most <= 1 || began.elapsed() > grace {
                return false;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        true
    }

    fn map_shared(&self, size: u64) -> Result<Answer, Refusal> {
        match self.thread {
            // Every cell would share it.
            _ if self.tenant.is_template => Err(Errno::ENOMEM.into()),
            Thread::Shared => Ok(Answer::Later),
            Thread::Own if self.tenant.map_shared(self.call.thread, size) => Ok(Answer::Proceed),
            Thread::Own => {
                self.tenant.meter().reached = Some(Limit::Memory);
                self.refuse("mmap", Errno::ENOMEM, "the mapping does not fit in the cell's `memory` limit")
            }
        }
    }
}

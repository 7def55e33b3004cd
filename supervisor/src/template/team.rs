//! The processes behind one template. Each forks on one core and has a gate on another, so a large host needs several.

use std::hash::{BuildHasher, RandomState};
use std::num::NonZero;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::time::{Duration, Instant};

use super::{Preload, TemplateProcess, start};
use crate::ground::error::Error;
use crate::ground::policy::Policy;
use crate::ground::threads::Thread;

/// With the shortest jobs, one process is enough for about this many cores. See `docs/performance.md`.
const CORES_FOR_EACH: usize = 4;
/// The time over which the load is judged.
const WINDOW: Duration = Duration::from_millis(100);

type Started = Result<Arc<TemplateProcess>, Error>;

pub(crate) struct Team {
    /// With the hash seed that all members have, so that a set's order does not depend on whose turn it was.
    policy: Policy,
    /// Never empty.
    members: Vec<Arc<TemplateProcess>>,
    most: usize,
    turn: usize,
    window_began: Instant,
    joining: Option<(Thread, Receiver<Started>)>,
}

impl Team {
    pub fn start(policy: &Policy) -> Result<Self, Error> {
        let mut policy = policy.clone();
        // A seed that is known in advance would let whoever supplies a program's data make its keys collide.
        let random = || (RandomState::new().hash_one(()) as u32).max(1).to_string();
        policy.env.entry("PYTHONHASHSEED".into()).or_insert_with(random);
        let for_host =
            || std::thread::available_parallelism().map_or(1, NonZero::get).div_ceil(CORES_FOR_EACH);
        let (members, most) = (
            vec![start(&policy, Preload::ForMany, Arc::default())?],
            policy.templates.unwrap_or_else(for_host),
        );
        Ok(Self { policy, members, most, turn: 0, window_began: Instant::now(), joining: None })
    }

    pub fn first(&self) -> &TemplateProcess {
        &self.members[0]
    }

    /// The one whose turn it is to fork.
    pub fn next(&mut self) -> Arc<TemplateProcess> {
        self.admit();
        if self.joining.is_none() && self.members.len() < self.most && self.is_busy() {
            let (policy, times) = (self.policy.clone(), self.first().terms.import_times.clone());
            let (report, started) = sync_channel(1);
            let work = move || drop(report.send(start(&policy, Preload::ForMany, times)));
            self.joining = Thread::spawn("cell-start", work).ok().map(|thread| (thread, started));
        }
        self.turn = (self.turn + 1) % self.members.len();
        self.members[self.turn].clone()
    }

    fn admit(&mut self) {
        match self.joining.as_ref().map(|(_, started)| started.try_recv()) {
            None | Some(Err(TryRecvError::Empty)) => return,
            Some(Ok(Ok(process))) => self.members.push(process),
            // Those that run can do the work, only more slowly.
            Some(_) => self.most = self.members.len(),
        }
        self.joining.take().into_iter().for_each(|(thread, _)| thread.join());
        self.take_load();
    }

    /// The members' mean busy time since this was last called, and the time that has passed.
    fn take_load(&mut self) -> (Duration, Duration) {
        let busy: Duration = self.members.iter().map(|member| member.take_busy_time()).sum();
        (
            busy / self.members.len() as u32,
            std::mem::replace(&mut self.window_began, Instant::now()).elapsed(),
        )
    }

    fn is_busy(&mut self) -> bool {
        let load = (self.window_began.elapsed() >= WINDOW).then(|| self.take_load());
        load.is_some_and(|(busy, passed)| busy * 2 > passed)
    }

    /// A process to use in place of one that has ended.
    pub fn replace(&mut self, ended: &Arc<TemplateProcess>) -> Started {
        let Some(place) = self.members.iter().position(|member| Arc::ptr_eq(member, ended)) else {
            let living = self.members.iter().find(|member| member.is_alive());
            return Ok(living.unwrap_or(&self.members[0]).clone());
        };
        self.members[place] = start(&self.policy, Preload::ForMany, ended.terms.import_times.clone())?;
        Ok(self.members[place].clone())
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        // The host may exit next, and a start that was cut short would leave its folder behind.
        self.joining.take().into_iter().for_each(|(thread, _started)| thread.join());
    }
}

//! Cells that are ready before they are asked for.

use std::collections::VecDeque;
use std::num::NonZero;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, RwLock};
use std::thread;
use std::time::{Duration, Instant};

use crate::cell::{Cell, Doubts, Lease, Remains, Template};
use crate::ground::error::{Context, Error};
use crate::ground::policy::Policy;
use crate::ground::threads::{Thread, lock};

const DEFAULT_MAX_CELLS: usize = 4096;
/// Past this many, whoever drops a cell clears it away too.
const MAX_UNREAPED: usize = 16;
/// How often work is tried beside other work, and how often in all.
const SHARED_TRIES: u32 = 2;
const TRIES: u32 = 4;
/// Work that a crowded host has left in doubt may have the pool to itself for one part in this many of the time,
/// and for this long in advance.
const LONE_SHARE: u32 = 4;
const LONE_ADVANCE: Duration = Duration::from_secs(15);

/// Hands out fresh cells, and makes and clears them in the background. No process is ever used twice.
///
/// Clones share the pool, and it closes when the last one is dropped.
#[derive(Clone)]
pub struct Pool(Arc<Owner>);

struct Owner {
    shared: Arc<Shared>,
    template: Mutex<Option<Template>>,
    policy: Policy,
    thread: Mutex<Option<Thread>>,
    /// Shared by the tries that run side by side, and taken whole by one that runs alone.
    floor: RwLock<()>,
    /// When the lone tries of crowded work will be within their share of the time again.
    lone_until: Mutex<Instant>,
}

struct Shared {
    state: Mutex<State>,
    has_work: Condvar,
    has_room: Condvar,
    /// Held while the pool's thread clears a cell away.
    clearing: Mutex<()>,
    keep_ready: usize,
    max_cells: usize,
}

#[derive(Default)]
struct State {
    ready: VecDeque<Cell>,
    unreaped: VecDeque<Remains>,
    in_use: usize,
    waiting: usize,
    /// Set when making a cell has failed, until a caller tries for itself and sees why.
    is_stalled: bool,
    is_closed: bool,
}

impl Pool {
    /// Keeps two cells ready for each core, and lets 4,096 be in use at once.
    pub fn new(policy: Policy) -> Result<Self, Error> {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        Self::with_size(policy, (2 * cores).min(32), DEFAULT_MAX_CELLS)
    }

    /// Keeps `ready` cells waiting. Once `max_cells` are in use, a caller waits for one to be dropped.
    pub fn with_size(policy: Policy, ready: usize, max_cells: usize) -> Result<Self, Error> {
        let template = Template::new(policy.clone())?;
        let (state, has_work, has_room, clearing, floor) = Default::default();
        let shared = Arc::new(Shared {
            state,
            has_work,
            has_room,
            clearing,
            keep_ready: ready,
            max_cells: max_cells.max(1),
        });
        let (for_thread, its_template) = (shared.clone(), template.clone());
        let thread = Thread::spawn("cell-pool", move || for_thread.tend(&its_template));
        let thread = Mutex::new(Some(thread.context("start a thread")?));
        let (template, lone_until) = (Mutex::new(Some(template)), Mutex::new(Instant::now()));
        Ok(Self(Arc::new(Owner { shared, template, policy, thread, floor, lone_until })))
    }

    pub fn policy(&self) -> &Policy {
        &self.0.policy
    }

    /// The template behind the pool. Cells made from it directly are not counted.
    pub fn template(&self) -> Result<Template, Error> {
        lock(&self.0.template).clone().ok_or(Error::Closed)
    }

    /// A fresh cell. Waits while the most that the pool allows are in use.
    pub fn cell(&self) -> Result<Cell, Error> {
        self.take(None)
    }

    /// Like [`cell`](Self::cell), but gives [`Error::Busy`] after waiting that long for room.
    pub fn cell_within(&self, timeout: Duration) -> Result<Cell, Error> {
        self.take(Instant::now().checked_add(timeout))
    }

    fn take(&self, deadline: Option<Instant>) -> Result<Cell, Error> {
        let shared = &self.0.shared;
        let lease = shared.lease(deadline)?;
        let mut cell = loop {
            let ready = shared.take_ready();
            match ready {
                Some(cell) if cell.is_alive() && cell.has_template() => break cell,
                Some(_) => {}
                None => break self.template()?.cell()?,
            }
        };
        cell.lease = Some(lease);
        Ok(cell)
    }

    /// Does work on fresh cells of this pool, and starts it again if it fails with [`Error::Host`]. The last two of four
    /// tries run while no other call of this method does, in case the work lacked what the others held. So `work`
    /// must not call this method or [`Job::run`](crate::Job::run) itself.
    ///
    /// Work is repeated too if a pause, a lost process or a lack of cores has left its result in doubt, unless it has
    /// set out to change a grant or reach a host.
    pub fn with_retries<T>(&self, mut work: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
        let Owner { shared, floor, .. } = &*self.0;
        let (mut tries, mut was_crowded) = (0, false);
        loop {
            tries += 1;
            let is_due = || tries > SHARED_TRIES || was_crowded && self.0.has_lone_time();
            // Those that waited in front may have used the time up.
            let alone = is_due().then(|| floor.write()).filter(|_| is_due());
            let _beside = alone.is_none().then(|| floor.read());
            alone.iter().for_each(|_| shared.clear_remains());
            let began = Instant::now();
            Doubts::take();
            let (result, doubts) = (work(), Doubts::take());
            if was_crowded && alone.is_some() {
                self.0.spend_lone_time(began);
            }
            let may_repeat = tries <= SHARED_TRIES && !doubts.has_effects;
            match result {
                Err(Error::Host { .. }) if tries < TRIES => {}
                Ok(_) | Err(Error::Job(_)) if may_repeat && doubts.was_crowded && !was_crowded => {
                    was_crowded = true
                }
                Ok(_) | Err(Error::Job(_)) if tries < SHARED_TRIES && may_repeat && doubts.was_disturbed => {}
                result => return result,
            }
        }
    }

    /// Ends the ready cells and turns waiting callers away. Cells in use live until they are dropped.
    pub fn close(&self) {
        self.0.close();
    }
}

impl Owner {
    fn has_lone_time(&self) -> bool {
        *lock(&self.lone_until) < Instant::now() + LONE_ADVANCE * LONE_SHARE
    }

    fn spend_lone_time(&self, began: Instant) {
        let mut until = lock(&self.lone_until);
        *until = began.max(*until) + began.elapsed() * LONE_SHARE;
    }

    fn close(&self) {
        self.shared.change(|state| state.is_closed = true);
        self.shared.has_room.notify_all();
        lock(&self.thread).take().into_iter().for_each(Thread::join);
        lock(&self.template).take();
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.close();
    }
}

impl Shared {
    /// Changes the state and wakes the pool's thread.
    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut lock(&self.state));
        self.has_work.notify_one();
        result
    }

    fn take_ready(&self) -> Option<Cell> {
        let mut state = lock(&self.state);
        state.is_stalled = false;
        let cell = state.ready.pop_front();
        // While enough are left, refilling waits for a cell to come back: a fork now would slow this one's first call.
        if state.ready.len() * 2 <= self.keep_ready {
            self.has_work.notify_one();
        }
        cell
    }

    fn lease(self: &Arc<Self>, deadline: Option<Instant>) -> Result<Box<dyn Lease>, Error> {
        let mut state = lock(&self.state);
        while !state.is_closed && state.in_use >= self.max_cells {
            let left = deadline
                .map_or(Some(Duration::MAX), |deadline| deadline.checked_duration_since(Instant::now()));
            let left = left.filter(|left| !left.is_zero()).ok_or(Error::Busy)?;
            state.waiting += 1;
            state = self.has_room.wait_timeout(state, left).unwrap_or_else(PoisonError::into_inner).0;
            state.waiting -= 1;
        }
        if state.is_closed {
            return Err(Error::Closed);
        }
        state.in_use += 1;
        Ok(Box::new(Place { shared: self.clone(), is_counted: true }))
    }

    /// Returns once the dropped cells have given back their files and processes.
    fn clear_remains(&self) {
        let unreaped = std::mem::take(&mut lock(&self.state).unreaped);
        unreaped.into_iter().for_each(|remains| remains.clear(true));
        drop(lock(&self.clearing));
    }

    fn wants_cell(&self, state: &State) -> bool {
        state.ready.len() < self.keep_ready && !state.is_stalled
    }

    fn next_work(&self) -> MutexGuard<'_, State> {
        let is_idle =
            |state: &mut State| !state.is_closed && state.unreaped.is_empty() && !self.wants_cell(state);
        self.has_work.wait_while(lock(&self.state), is_idle).unwrap_or_else(PoisonError::into_inner)
    }

    fn tend(&self, template: &Template) {
        loop {
            let mut state = self.next_work();
            if state.is_closed {
                let (ready, unreaped) =
                    (std::mem::take(&mut state.ready), std::mem::take(&mut state.unreaped));
                drop(state);
                ready.iter().for_each(|cell| cell.stopper().kill());
                return unreaped.into_iter().for_each(|remains| remains.clear(true));
            }
            // A killed cell takes a while to go, which is better spent on making the next.
            let wants_cell = self.wants_cell(&state);
            let remains = state.unreaped.pop_front_if(|remains| !wants_cell || remains.has_died());
            let _clearing = remains.is_some().then(|| lock(&self.clearing));
            drop(state);
            match remains {
                Some(remains) => remains.clear(false),
                None => match template.cell() {
                    Ok(cell) => lock(&self.state).ready.push_back(cell),
                    Err(_) => lock(&self.state).is_stalled = true,
                },
            }
        }
    }
}

struct Place {
    shared: Arc<Shared>,
    is_counted: bool,
}

impl Lease for Place {
    fn another(&self) -> Result<Box<dyn Lease>, Error> {
        self.shared.lease(Some(Instant::now()))
    }

    fn for_companion(&self, fits: &dyn Fn(&Cell) -> bool) -> (Option<Cell>, Box<dyn Lease>) {
        let ready = self.shared.change(|state| state.ready.pop_front_if(|cell| fits(cell)));
        (ready.filter(Cell::is_alive), Box::new(Self { shared: self.shared.clone(), is_counted: false }))
    }

    fn give_back(&self, remains: Option<Remains>) -> Option<Remains> {
        self.shared.change(|state| {
            if state.is_closed || state.unreaped.len() >= MAX_UNREAPED {
                return remains;
            }
            state.unreaped.extend(remains);
            None
        })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = lock(&self.shared.state);
        state.in_use -= usize::from(self.is_counted);
        if state.waiting > 0 {
            self.shared.has_room.notify_one();
        }
    }
}

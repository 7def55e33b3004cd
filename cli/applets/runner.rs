//! The thread that holds one origin's cell for one tab, and calls its applets one at a time.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use padded_cell::{Cell, Error, Handle, Policy, PolicyBuilder, Stopper, Value, printable};
use tokio::sync::{Notify, OwnedSemaphorePermit, oneshot};

use super::codebase::{Codebase, OwnFolder};
use super::pane::Pane;
use super::relay::Pass;
use super::widgets::{MASTER, Setting};
use super::{Host, MAX_CELLS, master};
use crate::lock;

/// How long a closed tab's applets have for `__cleanup__`.
pub const GRACE: Duration = Duration::from_secs(3);
/// Further events are dropped until the cell catches up.
const MAX_QUEUED: usize = 256;
/// How often local files, and the cell's health, are looked at.
const CHECK_EVERY: Duration = Duration::from_millis(300);
const MAX_LAST_LINES: usize = 20;
const LOADER: &str = "_applet_loader";

/// The user's policy without its grants and `ok_path`, tried out so that a fault in it shows at once.
pub fn common_policy(builder: PolicyBuilder) -> anyhow::Result<Policy> {
    let builder = builder.settings(&serde_json::json!({ "files": [], "ok_path": [], "ok_hosts": [] }))?;
    let policy = builder.module(LOADER, include_str!("loader.py")).build()?;
    ensure!(
        !policy.restricted(),
        "applets are modules on `ok_path`, which `language.restricted` does not bind"
    );
    load(&mut Cell::new(policy.clone())?).context("applets cannot run under this policy")?;
    Ok(policy)
}

fn load(cell: &mut Cell) -> Result<Handle, Error> {
    let module = cell.r_import(LOADER)?;
    handle(cell.call_method(&module, "Loader", [])?)
}

fn handle(value: Value) -> Result<Handle, Error> {
    let wrong = || padded_cell::Exception::new("TypeError", "an applet must be an instance of its own class");
    Ok(value.as_handle().cloned().ok_or_else(wrong)?)
}

pub struct Applet {
    /// Its place on the page.
    pub index: usize,
    pub codebase: Codebase,
    pub module: String,
    pub params: BTreeMap<String, String>,
    pub pane: Arc<Mutex<Pane>>,
    /// Set while it is running.
    pub instance: Option<Handle>,
}

pub enum Job {
    Call { id: u64, callback: &'static str, args: Vec<Value> },
    Reload,
}

/// The tab's end of the thread.
pub struct Runner {
    applets: Vec<usize>,
    jobs: SyncSender<(usize, Job)>,
    switch: Arc<Mutex<Switch>>,
    ended: oneshot::Receiver<()>,
}

#[derive(Default)]
struct Switch {
    is_closing: bool,
    stopper: Option<Stopper>,
}

impl Runner {
    pub fn start(host: Arc<Host>, applets: Vec<Applet>, has_news: Arc<Notify>) -> Self {
        let ((jobs, queue), (alive, ended)) = (mpsc::sync_channel(MAX_QUEUED), oneshot::channel());
        let indexes = applets.iter().map(|applet| applet.index).collect();
        let panes: Vec<_> = applets.iter().map(|applet| applet.pane.clone()).collect();
        let runner = Self { applets: indexes, jobs, switch: Arc::default(), ended };
        let (switch, (hooks, speaker)) = (runner.switch.clone(), Default::default());
        let started = std::thread::Builder::new().name("applets".into()).spawn(move || {
            Origin { host, applets, has_news, switch, hooks, speaker, tenancy: None }.run(&queue);
            let _ = alive.send(());
        });
        if let Err(error) = started {
            panes.iter().for_each(|pane| lock(pane).fail(format_args!("cannot start a thread: {error}"), ""));
        }
        runner
    }

    pub fn runs(&self, applet: usize) -> bool {
        self.applets.contains(&applet)
    }

    pub fn send(&self, applet: usize, job: Job) {
        if let Some(position) = self.applets.iter().position(|&index| index == applet) {
            let _ = self.jobs.try_send((position, job));
        }
    }

    pub async fn close(self) {
        lock(&self.switch).is_closing = true;
        drop(self.jobs);
        let _ = tokio::time::timeout(GRACE, self.ended).await;
        lock(&self.switch).stopper.iter().for_each(Stopper::kill);
    }
}

struct Tenancy {
    cell: Cell,
    loader: Handle,
    /// The cell's `ok_path`.
    folders: Vec<Codebase>,
    /// The position of the folder that the cell has entered.
    entered: Option<usize>,
    _pass: Pass,
    _place: OwnedSemaphorePermit,
}

struct Origin {
    host: Arc<Host>,
    applets: Vec<Applet>,
    has_news: Arc<Notify>,
    switch: Arc<Mutex<Switch>>,
    hooks: OwnFolder,
    /// The pane that the cell's output goes to.
    speaker: Arc<Mutex<Arc<Mutex<Pane>>>>,
    tenancy: Option<Tenancy>,
}

impl Origin {
    fn run(mut self, queue: &Receiver<(usize, Job)>) {
        self.start_all();
        let mut next_check = Instant::now() + CHECK_EVERY;
        while !self.is_closing() {
            let wake = self.next_timer().map_or(next_check, |(due, ..)| due.min(next_check));
            // One event and one timer each turn, so that neither starves the other.
            match queue.recv_timeout(wake.saturating_duration_since(Instant::now())) {
                Ok((applet, Job::Call { id, callback, args })) => self.notify(applet, id, callback, args),
                Ok((applet, Job::Reload)) => self.reload(applet),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            if let Some((_, id, applet)) = self.next_timer().filter(|(due, ..)| *due <= Instant::now()) {
                let callback = lock(&self.applets[applet].pane).fire(id);
                callback.and_then(|callback| self.call(applet, |cell, _| cell.call(&callback, [])));
            }
            if Instant::now() >= next_check {
                self.check();
                next_check = Instant::now() + CHECK_EVERY;
            }
        }
        (0..self.applets.len()).for_each(|applet| self.clean_up(applet));
    }

    fn is_closing(&self) -> bool {
        lock(&self.switch).is_closing
    }

    fn running(&self) -> impl Iterator<Item = usize> {
        (0..self.applets.len()).filter(|&applet| self.applets[applet].instance.is_some())
    }

    fn next_timer(&self) -> Option<(Instant, u64, usize)> {
        let next =
            |applet: usize| lock(&self.applets[applet].pane).next_timer().map(|(due, id)| (due, id, applet));
        self.running().filter_map(next).min()
    }

    fn check(&mut self) {
        let first = self.running().next();
        if self.hooks.edits.take() {
            (0..self.applets.len()).for_each(|applet| self.clean_up(applet));
            self.tenancy = None;
            self.start_all();
        } else if let Some(applet) =
            first.filter(|_| self.tenancy.as_ref().is_some_and(|t| !t.cell.is_alive()))
        {
            // The call fails, with the reason why the cell ended.
            self.call(applet, |cell, _| cell.r_eval("None"));
        }
    }

    fn start_all(&mut self) {
        (0..self.applets.len()).for_each(|applet| self.start(applet));
    }

    fn reload(&mut self, applet: usize) {
        self.clean_up(applet);
        if self.running().next().is_none() {
            self.tenancy = None;
        }
        // A reload is what makes the supervisor ask a remote folder for its files again.
        self.call(applet, |cell, loader| {
            cell.r_reload(LOADER).and_then(|_| cell.call_method(loader, "forget", []))
        });
        self.start(applet);
    }

    fn start(&mut self, applet: usize) {
        let pane = self.applets[applet].pane.clone();
        let master = master::lend(&pane, lock(&pane).begin(), &MASTER);
        self.has_news.notify_one();
        if let Err(error) = self.prepare(applet) {
            return lock(&pane).fail(format_args!("{error:#}"), "");
        }
        let Applet { module, params, .. } = &self.applets[applet];
        let params = Value::Dict(params.iter().map(|(name, value)| (name.into(), value.into())).collect());
        let args = [module.into(), master, params];
        let instance = self.call(applet, |cell, loader| handle(cell.call_method(loader, "start", args)?));
        if instance.is_some() {
            lock(&pane).set_running();
        }
        self.applets[applet].instance = instance;
    }

    /// Sees that the applet's module is there, and that it has a cell.
    fn prepare(&mut self, applet: usize) -> anyhow::Result<()> {
        const CLOSED: &str = "the tab has closed";
        ensure!(!self.is_closing(), CLOSED);
        let Applet { codebase, module, .. } = &self.applets[applet];
        codebase.check(module, &self.host, &self.hooks.edits)?;
        if self.tenancy.is_none() {
            let tenancy = self.new_cell()?;
            let mut switch = lock(&self.switch);
            ensure!(!switch.is_closing, CLOSED);
            (switch.stopper, self.tenancy) = (Some(tenancy.cell.stopper()), Some(tenancy));
        }
        Ok(())
    }

    fn new_cell(&self) -> anyhow::Result<Tenancy> {
        let place = self.host.cells.clone().try_acquire_owned().ok();
        let _place = place.with_context(|| format!("all {MAX_CELLS} cells are in use; close a tab"))?;
        let mut folders = Vec::new();
        for applet in &self.applets {
            folders.extend((!folders.contains(&applet.codebase)).then(|| applet.codebase.clone()));
        }
        let pass = self.host.relay.pass()?;
        let ok_path = folders.iter().map(|folder| folder.entry(&pass));
        let mut cell = Cell::new(self.host.policy.to_builder().ok_path(ok_path).build()?)?;
        let (loader, speaker) = (load(&mut cell)?, self.speaker.clone());
        *lock(&self.hooks.current) = folders[0].in_cell(0);
        cell.set_hooks(self.hooks.clone())?;
        cell.on_output(move |_, bytes| lock(&lock(&speaker)).print(bytes));
        Ok(Tenancy { cell, loader, folders, entered: None, _pass: pass, _place })
    }

    fn notify(&mut self, applet: usize, id: u64, name: &str, args: Vec<Value>) {
        let Applet { pane, instance, .. } = &self.applets[applet];
        let callback = match lock(pane).get(id, name) {
            Ok(Some(Setting::Callback(callback))) if instance.is_some() => callback.clone(),
            _ => return,
        };
        let answer = self.call(applet, |cell, _| cell.call(&callback, args));
        if name == "on_submit" {
            let may_go = answer.is_some_and(|answer| answer != Value::Bool(false));
            lock(&self.applets[applet].pane).answer_submit(may_go);
        }
    }

    /// Its box is about to go, so what it prints is shown on the terminal.
    fn clean_up(&mut self, applet: usize) {
        let Some(instance) = self.applets[applet].instance.take() else { return };
        lock(&self.applets[applet].pane).clear_log();
        self.call(applet, |cell, loader| cell.call_method(loader, "clean_up", [instance.into()]));
        let Applet { pane, module, .. } = &self.applets[applet];
        let output = lock(pane).output();
        for line in output.lines().take(MAX_LAST_LINES) {
            crate::say(printable(&format!("{module}.py: {line}")));
        }
    }

    /// Runs an applet's code in its folder. If that fails, so does the applet.
    fn call<T>(
        &mut self,
        applet: usize,
        work: impl FnOnce(&mut Cell, &Handle) -> Result<T, Error>,
    ) -> Option<T> {
        let Tenancy { cell, loader, folders, entered, .. } = self.tenancy.as_mut()?;
        let Applet { pane, codebase, .. } = &self.applets[applet];
        let position = folders.iter().position(|folder| folder == codebase)?;
        *lock(&self.speaker) = pane.clone();
        lock(pane).is_busy = true;
        let mut entry = Ok(());
        if *entered != Some(position) {
            let folder = codebase.in_cell(position);
            lock(&self.hooks.current).clone_from(&folder);
            entry = cell.call_method(loader, "enter", [folder.as_os_str().as_bytes().into()]).map(drop);
            *entered = entry.is_ok().then_some(position);
        }
        let result = entry.and_then(|()| work(cell, loader));
        cell.take_refused().into_iter().for_each(|refused| lock(pane).refuse(refused));
        lock(pane).is_busy = false;
        let result = result.map_err(|error| self.fail(applet, &error)).ok();
        self.has_news.notify_one();
        result
    }

    fn fail(&mut self, culprit: usize, error: &Error) {
        let Applet { pane, instance, module, .. } = &mut self.applets[culprit];
        let traceback = if let Error::Python(exception) = error { exception.traceback.as_str() } else { "" };
        *instance = None;
        lock(pane).fail(error, traceback);
        let detail = format!("It shared that cell with {module}.py, which is from the same origin.");
        if self.tenancy.take_if(|tenancy| !tenancy.cell.is_alive()).is_some() {
            for applet in self.applets.iter_mut().filter(|applet| applet.instance.is_some()) {
                applet.instance = None;
                lock(&applet.pane).fail(error, &detail);
            }
        }
    }
}

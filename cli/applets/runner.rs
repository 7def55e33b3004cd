//! The thread that holds one origin's cell for one tab, and calls its applets one at a time.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use padded_cell::{Cell, Error, Handle, Policy, PolicyBuilder, Stopper, Value, printable};
use tokio::sync::{Notify, OwnedSemaphorePermit, oneshot};

use super::codebase::{Codebase, OwnFolder};
use super::log::Log;
use super::pane::Pane;
use super::relay::Pass;
use super::turns::{Callback, Event, Job, Run};
use super::widgets::MASTER;
use super::{Host, MAX_CELLS, master};
use crate::lock;

/// How long a closed tab's applets have for `__cleanup__`.
pub const GRACE: Duration = Duration::from_secs(3);
/// How often local files, and the cell's health, are looked at.
const CHECK_EVERY: Duration = Duration::from_millis(300);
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
    let wrong = || padded_cell::Exception::new("TypeError", "the loader of applets has been changed");
    Ok(value.as_handle().cloned().ok_or_else(wrong)?)
}

pub struct Applet {
    /// Its place on the page.
    pub index: usize,
    pub codebase: Codebase,
    pub module: String,
    pub params: BTreeMap<String, String>,
    pub pane: Arc<Mutex<Pane>>,
    pub run: Option<Run>,
}

impl Applet {
    /// The tab can stop an applet too, by failing its pane.
    fn running(&self) -> Option<&Run> {
        self.run.as_ref().filter(|_| !lock(&self.pane).has_failed())
    }

    /// Writes to the command's standard error.
    fn say(&self, text: &str) {
        text.lines().for_each(|line| crate::say(printable(&format!("{}.py: {line}", self.module))));
    }
}

/// The tab's end of the thread.
pub struct Runner {
    applets: Vec<usize>,
    jobs: Sender<(usize, Job)>,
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
        let ((jobs, queue), (alive, ended)) = (mpsc::channel(), oneshot::channel());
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
            let _ = self.jobs.send((position, job));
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
            let dues = [self.next_timer().map(|(due, ..)| due), self.next_tasks().map(|(due, _)| due)];
            let wait =
                dues.into_iter().flatten().fold(next_check, Instant::min).duration_since(Instant::now());
            // One event, one timer and one applet's tasks each turn, so that none starves the others.
            match self.take_deferred().map_or_else(|| queue.recv_timeout(wait), Ok) {
                Ok((applet, Job { event: Event::Reload, .. })) => self.reload(applet),
                Ok((applet, job)) => self.notify(applet, job),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            if let Some((_, key, applet)) = self.next_timer().filter(|(due, ..)| *due <= Instant::now()) {
                let function = lock(&self.applets[applet].pane).fire(key);
                self.call_back(applet, function.map(|function| Callback { key, function, args: Vec::new() }));
            }
            if let Some((_, applet)) = self.next_tasks().filter(|(due, _)| *due <= Instant::now()) {
                self.advance(applet, "step", Vec::new());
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
        (0..self.applets.len()).filter(|&applet| self.applets[applet].running().is_some())
    }

    fn next_timer(&self) -> Option<(Instant, u64, usize)> {
        let next =
            |applet: usize| lock(&self.applets[applet].pane).next_timer().map(|(due, id)| (due, id, applet));
        self.running().filter_map(next).min()
    }

    fn next_tasks(&self) -> Option<(Instant, usize)> {
        self.applets.iter().zip(0..).filter_map(|(applet, at)| Some((applet.running()?.due?, at))).min()
    }

    fn take_deferred(&mut self) -> Option<(usize, Job)> {
        self.applets
            .iter_mut()
            .zip(0..)
            .find_map(|(applet, at)| Some((at, applet.run.as_mut()?.take_deferred()?)))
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
        let master = lock(&pane).begin();
        self.has_news.notify_one();
        if let Err(error) = self.prepare(applet) {
            return lock(&pane).fail(format_args!("{error:#}"), "");
        }
        let Applet { module, params, .. } = &self.applets[applet];
        let params = Value::Dict(params.iter().map(|(name, value)| (name.into(), value.into())).collect());
        let args = [module.into(), master::lend(&pane, master, &MASTER), params];
        if let Some(run) = self.call(applet, |cell, loader| handle(cell.call_method(loader, "start", args)?))
        {
            self.applets[applet].run = Some(Run::new(run, master));
            lock(&pane).set_running();
            self.has_news.notify_one();
        }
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
        cell.on_output(move |_, bytes| lock(&lock(&speaker)).log().print(bytes));
        Ok(Tenancy { cell, loader, folders, entered: None, _pass: pass, _place })
    }

    fn notify(&mut self, applet: usize, job: Job) {
        let Applet { pane, run, .. } = &mut self.applets[applet];
        let callback = run.as_mut().and_then(|run| run.begin(job, &mut lock(pane)));
        self.call_back(applet, callback);
        self.has_news.notify_one();
    }

    fn call_back(&mut self, applet: usize, callback: Option<Callback>) {
        if let Some(Callback { key, function, args }) = callback {
            self.advance(applet, "call", vec![key.cast_signed().into(), function.into(), Value::Tuple(args)]);
        }
    }

    /// Calls a method of the loader's `Run`, which answers with its progress.
    fn advance(&mut self, applet: usize, method: &str, args: Vec<Value>) {
        let Some(run) = self.applets[applet].running().map(|run| run.handle.clone()) else { return };
        let progress = self.call(applet, |cell, _| Ok(cell.call_method(&run, method, args)?.into_serde()?));
        if let (Some(progress), Applet { run: Some(run), pane, .. }) = (progress, &mut self.applets[applet]) {
            run.note(progress, &mut lock(pane));
            self.has_news.notify_one();
        }
    }

    /// Its box is about to go, so what it prints is shown on the terminal.
    fn clean_up(&mut self, applet: usize) {
        let Some(run) = self.applets[applet].run.take() else { return };
        *lock(&self.applets[applet].pane).log() = Log::default();
        self.call(applet, |cell, _| cell.call_method(&run.handle, "clean_up", []));
        let applet = &self.applets[applet];
        let mut log = std::mem::take(lock(&applet.pane).log());
        log.gap().into_iter().chain([log.output()]).for_each(|text| applet.say(&text));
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
        cell.take_refused().into_iter().for_each(|refused| lock(pane).log().refuse(refused));
        lock(pane).is_busy = false;
        let result = result.map_err(|error| self.fail(applet, &error)).ok();
        self.has_news.notify_one();
        result
    }

    fn fail(&mut self, culprit: usize, error: &Error) {
        let culprit = &mut self.applets[culprit];
        let traceback = if let Error::Python(exception) = error { exception.traceback.as_str() } else { "" };
        let traceback = without_loader(traceback);
        culprit.run = None;
        lock(&culprit.pane).fail(error, &traceback);
        culprit.say(&if traceback.is_empty() { error.to_string() } else { traceback });
        let detail =
            format!("It shared that cell with {}.py, which is from the same origin.", culprit.module);
        if self.tenancy.take_if(|tenancy| !tenancy.cell.is_alive()).is_some() {
            for applet in self.applets.iter_mut().filter(|applet| applet.run.is_some()) {
                applet.run = None;
                lock(&applet.pane).fail(error, &detail);
            }
        }
    }
}

/// The loader's frames would take up the room of the applet's own.
fn without_loader(traceback: &str) -> String {
    let (file, mut is_loaders) = (format!("  File \"<module {LOADER}>\""), false);
    let is_kept = |line: &&str| {
        // A frame's source is indented further than its heading.
        if !line.starts_with("    ") {
            is_loaders = line.starts_with(&file);
        }
        !is_loaders
    };
    traceback.split_inclusive('\n').filter(is_kept).collect()
}

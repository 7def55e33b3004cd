//! A subcell's hooks: its requests go to the overrides of each cell above it, and then to the host's.
//!
//! An override is Python in a cell. The subcell's lane posts a [`Question`] and sleeps, and the thread that
//! is waiting on the family carries it up.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, Weak};

use nix::errno::Errno;
use padded_cell_hooks::Importer;
use serde::Deserialize;

use super::Tenant;
use crate::ground::descriptors::Bell;
use crate::ground::error::Refusal;
use crate::ground::side_table::OpenFile;
use crate::ground::threads::lock;
use crate::ground::value::{Bastion, Value};
use crate::reach::hooks::{ConnectRequest, Content, Hooks, OpenRequest, Opened, PathRequest, ProgramRequest};
use crate::reach::imports::{Found, ImportRequest, Module};
use crate::reach::tree::Role;

/// Which requests a parent wants a say in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Topic {
    Open,
    Import,
    Reload,
    Unload,
}

pub(crate) struct Question {
    /// How many cells it must pass by before it reaches the one that is asked.
    pub passes: usize,
    pub request: Value,
    pub answer: SyncSender<Result<Given, Refusal>>,
}

/// What an override that does not refuse says.
pub(crate) enum Given {
    Nothing,
    File(OpenFile),
    Object(Bastion),
    Source { source: String, is_package: bool },
}

pub(crate) struct Link {
    pub parent: Arc<Tenant>,
    subcell: Weak<Tenant>,
    overrides: Vec<Topic>,
    /// `None` once the subcell has ended. A lane asks one thing at a time, which bounds this.
    questions: Mutex<Option<VecDeque<Question>>>,
    bell: Bell,
}

impl Link {
    pub fn new(parent: Arc<Tenant>, subcell: &Arc<Tenant>, overrides: Vec<Topic>) -> io::Result<Self> {
        let (subcell, questions) = (Arc::downgrade(subcell), Mutex::new(Some(VecDeque::new())));
        Ok(Self { parent, subcell, overrides, questions, bell: Bell::new()? })
    }

    pub fn overrides(&self, topic: Topic) -> bool {
        self.overrides.contains(&topic)
    }

    /// Readable while a question waits.
    pub fn bell(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }

    pub fn post(&self, question: Question) {
        if let Some(questions) = &mut *lock(&self.questions) {
            questions.push_back(question);
            self.bell.ring();
        }
    }

    pub fn take_question(&self) -> Option<Question> {
        let question = lock(&self.questions).as_mut()?.pop_front()?;
        self.bell.take::<1>();
        Some(question)
    }

    /// Wakes whoever still waits for an answer.
    pub(super) fn close(&self) {
        lock(&self.questions).take();
    }

    fn subcell(&self) -> Result<Arc<Tenant>, Refusal> {
        self.subcell.upgrade().filter(|subcell| subcell.fate().is_none()).ok_or(Errno::ESRCH.into())
    }

    /// The answer of each cell above that has an override, the nearest first. Each is asked in its turn.
    fn answers<'a>(
        &'a self,
        subcell: &'a Tenant,
        topic: Topic,
        request: Vec<Value>,
    ) -> impl Iterator<Item = Result<Given, Refusal>> {
        subcell.lineage().filter_map(Tenant::link).enumerate().map(move |(passes, link)| {
            if !link.overrides(topic) {
                return Ok(Given::Nothing);
            }
            subcell.count_host_call()?;
            let (answer, answered) = sync_channel(1);
            lock(&subcell.meter).enter_hook();
            self.post(Question { passes, request: Value::Tuple(request.clone()), answer });
            let given = answered.recv().unwrap_or(Err(Errno::ESRCH.into()));
            lock(&subcell.meter).leave_hook();
            given
        })
    }

    fn ask_all(&self, topic: Topic, method: &str, module: &str) -> Result<Arc<Tenant>, Refusal> {
        let subcell = self.subcell()?;
        self.answers(&subcell, topic, vec![method.into(), module.into()]).try_for_each(|a| a.map(drop))?;
        Ok(subcell)
    }
}

impl Hooks for Link {
    fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
        let subcell = self.subcell()?;
        if request.writes() || !request.is_library() {
            let path = request.path().as_os_str().as_encoded_bytes();
            let asked = vec!["r_open".into(), path.into(), request.mode().into()];
            for given in self.answers(&subcell, Topic::Open, asked) {
                // What a cell gives, it has got through the same questions.
                match given? {
                    Given::File(file) => return Ok(Opened(Content::File(file))),
                    Given::Object(object) => return Ok(Opened::object(object)),
                    _ => check_policy(request)?,
                }
            }
        }
        subcell.ask_host(|hooks| hooks.r_open(request))
    }

    fn r_import(&self, request: &ImportRequest<'_>) -> Result<Module, Refusal> {
        let (subcell, mut supplied) = (self.subcell()?, None);
        if request.is_reload() || !request.is_library() {
            for given in self.answers(&subcell, Topic::Import, vec!["r_import".into(), request.name().into()])
            {
                if let Given::Source { source, is_package } = given? {
                    // A cell wrote it, so it has none of the freedoms of a module from the host.
                    supplied.get_or_insert(Found::Supplied { source, is_package, role: Importer::Program });
                }
            }
        }
        if subcell.has_hooks() {
            request.by_policy()?;
        }
        subcell.ask_host(|hooks| hooks.r_import(request)).map(|module| supplied.map_or(module, Module))
    }

    fn r_reload(&self, module: &str) -> Result<(), Refusal> {
        self.ask_all(Topic::Reload, "r_reload", module)?.ask_host(|hooks| hooks.r_reload(module))
    }

    fn r_unload(&self, module: &str) -> Result<(), Refusal> {
        self.ask_all(Topic::Unload, "r_unload", module)?.ask_host(|hooks| hooks.r_unload(module))
    }

    fn r_path(&self, request: &PathRequest<'_>) -> Result<(), Refusal> {
        self.subcell()?.ask_host(|hooks| hooks.r_path(request))
    }

    fn r_program(&self, request: &ProgramRequest<'_>) -> Result<(), Refusal> {
        self.subcell()?.ask_host(|hooks| hooks.r_program(request))
    }

    fn r_connect(&self, request: &ConnectRequest<'_>) -> Result<(), Refusal> {
        self.subcell()?.ask_host(|hooks| hooks.r_connect(request))
    }
}

/// Only its own parent can give a subcell more than its policy does.
fn check_policy(request: &OpenRequest<'_>) -> Result<(), Refusal> {
    let place = request.place.as_ref().map_err(Refusal::clone)?;
    match request.writes() {
        true if place.mount.role != Role::Device => request.tree.check_writable(place),
        _ => place.existing().map(drop),
    }
}

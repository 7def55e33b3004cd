//! One applet's box, as the supervisor keeps it.
//!
//! The browser is sent what has changed whenever it is ready for more, so nothing queues up behind a slow tab.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use padded_cell::{Exception, Handle};
use serde::Serialize;
use serde_json::{Map, Value as Json, json};

use super::log::{Log, MAX_OUTPUT};
use super::typing::{Edit, SharedText, Source};
use super::widgets::{Kind, MASTER, Role, Setting, weight_of};

const MAX_WIDGETS: usize = 500;
const MAX_SHAPES: usize = 5000;
const MAX_DEPTH: usize = 16;
const MAX_WEIGHT: usize = 1 << 20;
const MAX_TIMERS: usize = 64;
/// What a callback changes is shown all at once, unless it takes longer than this.
pub const PATIENCE: Duration = Duration::from_millis(250);

pub type Settings = BTreeMap<&'static str, Setting>;
pub type Fields = BTreeMap<String, String>;

struct Node {
    kind: &'static Kind,
    parent: u64,
    depth: usize,
    children: BTreeSet<u64>,
    settings: Settings,
    is_sent: bool,
}

pub struct Timer {
    pub due: Instant,
    pub period: Option<Duration>,
    pub callback: Handle,
}

#[derive(Serialize)]
struct Failure {
    reason: String,
    detail: String,
    /// The applet never had a run, so only loading the page again can help.
    is_final: bool,
    /// Its constructor had returned, so it is known whether the applet checks its form.
    has_started: bool,
}

/// What the browser has yet to be told.
#[derive(Default, Serialize)]
struct News {
    #[serde(skip_serializing_if = "Option::is_none")]
    state: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    failure: Option<Failure>,
    removed: Vec<u64>,
    #[serde(skip)]
    changed: BTreeMap<u64, BTreeSet<&'static str>>,
    #[serde(skip)]
    has_log: bool,
    /// The number of the browser's latest question about sending the form, and the answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    submit: Option<(u64, bool)>,
}

#[derive(Default)]
pub struct Pane {
    pub size: (u32, u32),
    /// Set while the applet's code is running.
    pub is_busy: bool,
    has_started: bool,
    has_failed: bool,
    /// Ids are never used again, so the widgets of an earlier run stay gone.
    last_id: u64,
    nodes: BTreeMap<u64, Node>,
    shapes: usize,
    weight: usize,
    timers: BTreeMap<u64, Timer>,
    texts: BTreeMap<Source, SharedText>,
    log: Log,
    news: Option<(Instant, News)>,
}

fn too_much(what: std::fmt::Arguments<'_>) -> Exception {
    Exception::new("RuntimeError", format_args!("an applet can have at most {what}"))
}

fn removed() -> Exception {
    Exception::new("ReferenceError", "the widget has been removed")
}

fn weight(settings: &Settings) -> usize {
    settings.values().map(Setting::weight).sum()
}

impl Pane {
    pub fn new(size: (u32, u32), fields: Fields) -> Self {
        let texts = fields.into_iter().map(|(name, text)| (Source::Field(name), SharedText::new(text)));
        Self { size, texts: texts.collect(), ..Self::default() }
    }

    fn news(&mut self) -> &mut News {
        &mut self.news.get_or_insert_with(|| (Instant::now(), News::default())).1
    }

    /// Empties the box for a new run, and gives the id of its master.
    pub fn begin(&mut self) -> u64 {
        if let Some(&master) = self.nodes.keys().next() {
            self.remove(master);
        }
        self.stop("starting", None);
        self.has_started = false;
        *self.log() = Log::default();
        self.insert(&MASTER, 0, 0)
    }

    pub fn set_running(&mut self) {
        if !self.has_failed {
            self.has_started = true;
            self.news().state = Some("running");
        }
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub fn fail(&mut self, reason: impl std::fmt::Display, detail: &str) {
        let tail = detail.ceil_char_boundary(detail.len().saturating_sub(MAX_OUTPUT));
        let (reason, is_final) = (format!("{:.500}", reason.to_string()), self.nodes.is_empty());
        let failure =
            Failure { reason, detail: detail[tail..].into(), is_final, has_started: self.has_started };
        self.stop("failed", Some(failure));
    }

    fn stop(&mut self, state: &'static str, failure: Option<Failure>) {
        while let Some(&id) = self.timers.keys().next() {
            self.cancel(id);
        }
        self.texts.values_mut().for_each(SharedText::settle);
        self.has_failed = failure.is_some();
        let news = self.news();
        (news.state, news.failure) = (Some(state), failure);
    }

    fn insert(&mut self, kind: &'static Kind, parent: u64, depth: usize) -> u64 {
        self.last_id += 1;
        let (id, children, settings) = (self.last_id, BTreeSet::new(), Settings::new());
        self.nodes.insert(id, Node { kind, parent, depth, children, settings, is_sent: false });
        self.nodes.entry(parent).and_modify(|parent| _ = parent.children.insert(id));
        self.texts.extend((kind.name == "entry").then(|| (Source::Entry(id), SharedText::default())));
        self.shapes += usize::from(kind.role == Role::Shape);
        self.news().changed.entry(id).or_default();
        id
    }

    pub fn add(&mut self, parent: u64, kind: &'static Kind, settings: Settings) -> Result<u64, Exception> {
        let depth = self.nodes.get(&parent).ok_or_else(removed)?.depth + 1;
        match kind.role {
            Role::Shape if self.shapes >= MAX_SHAPES => {
                return Err(too_much(format_args!("{MAX_SHAPES} shapes")));
            }
            Role::Shape => {}
            _ if self.nodes.len() - self.shapes > MAX_WIDGETS => {
                return Err(too_much(format_args!("{MAX_WIDGETS} widgets")));
            }
            _ if depth > MAX_DEPTH => return Err(too_much(format_args!("{MAX_DEPTH} levels of widgets"))),
            _ => {}
        }
        let id = self.insert(kind, parent, depth);
        self.set(id, settings).map(|()| id).inspect_err(|_| self.remove(id))
    }

    fn charge(&mut self, freed: usize, added: usize) -> Result<(), Exception> {
        let total = self.weight - freed + added;
        if total > MAX_WEIGHT {
            return Err(too_much(format_args!("1 MiB of text, points and paths")));
        }
        self.weight = total;
        Ok(())
    }

    pub fn set(&mut self, id: u64, mut settings: Settings) -> Result<(), Exception> {
        let present = &self.nodes.get(&id).ok_or_else(removed)?.settings;
        let freed = settings.keys().filter_map(|name| present.get(name)).map(Setting::weight).sum();
        self.charge(freed, weight(&settings))?;
        let mut names: BTreeSet<_> = settings.keys().copied().collect();
        if let (Some(shared), Some(text)) = (self.texts.get_mut(&Source::Entry(id)), settings.get("text")) {
            shared.set(text.shown().as_str().unwrap_or_default().into());
            names.remove("text");
        }
        self.nodes.entry(id).and_modify(|node| node.settings.append(&mut settings));
        self.news().changed.entry(id).or_default().extend(names);
        Ok(())
    }

    pub fn get(&self, id: u64, option: &str) -> Result<Option<&Setting>, Exception> {
        Ok(self.nodes.get(&id).ok_or_else(removed)?.settings.get(option))
    }

    pub fn callback(&self, id: u64, name: &str) -> Option<Handle> {
        if let Ok(Some(Setting::Callback(callback))) = self.get(id, name) {
            Some(callback.clone())
        } else {
            None
        }
    }

    pub fn is_disabled(&self, id: u64) -> bool {
        matches!(self.get(id, "disabled"), Ok(Some(Setting::Shown(Json::Bool(true)))))
    }

    pub fn clear(&mut self, id: u64) {
        let children = self.nodes.get_mut(&id).map(|node| std::mem::take(&mut node.children));
        children.into_iter().flatten().for_each(|child| self.remove(child));
    }

    pub fn remove(&mut self, id: u64) {
        self.clear(id);
        let Some(node) = self.nodes.remove(&id) else { return };
        self.nodes.entry(node.parent).and_modify(|parent| _ = parent.children.remove(&id));
        self.texts.remove(&Source::Entry(id));
        self.shapes -= usize::from(node.kind.role == Role::Shape);
        self.weight -= weight(&node.settings);
        self.news().changed.remove(&id);
        self.news().removed.extend(node.is_sent.then_some(id));
    }

    pub fn add_timer(&mut self, timer: Timer) -> Result<u64, Exception> {
        if self.timers.len() >= MAX_TIMERS {
            return Err(too_much(format_args!("{MAX_TIMERS} timers")));
        }
        self.charge(0, weight_of(&timer.callback))?;
        self.last_id += 1;
        self.timers.insert(self.last_id, timer);
        Ok(self.last_id)
    }

    pub fn cancel(&mut self, id: u64) {
        self.weight -= self.timers.remove(&id).map_or(0, |timer| weight_of(&timer.callback));
    }

    pub fn next_timer(&self) -> Option<(Instant, u64)> {
        self.timers.iter().map(|(&id, timer)| (timer.due, id)).min()
    }

    /// The timer's callback. Periods that have been missed are not made up for.
    pub fn fire(&mut self, id: u64) -> Option<Handle> {
        let timer = self.timers.get_mut(&id)?;
        let callback = timer.callback.clone();
        match timer.period {
            Some(period) => timer.due = Instant::now() + period,
            None => self.cancel(id),
        }
        Some(callback)
    }

    pub fn fields(&mut self) -> Fields {
        let fields = self.texts.iter_mut().filter_map(|(source, text)| match source {
            Source::Field(name) => Some((name.clone(), text.get())),
            Source::Entry(_) => None,
        });
        fields.collect()
    }

    pub fn text(&mut self, source: &Source) -> Option<&mut SharedText> {
        // Whoever has the text may change it.
        self.news();
        self.texts.get_mut(source)
    }

    /// A stopped applet's fields are kept up to date for its next run.
    pub fn edit(&mut self, source: &Source, edit: Edit) {
        let has_failed = self.has_failed;
        let Some(text) = self.text(source) else { return };
        text.push(edit);
        if has_failed {
            text.settle();
        }
    }

    pub fn answer_submit(&mut self, question: u64, may_go: bool) {
        self.news().submit = Some((question, may_go));
    }

    pub fn log(&mut self) -> &mut Log {
        self.news().has_log = true;
        &mut self.log
    }

    pub fn take_news(&mut self) -> Option<Json> {
        let (_, news) = self.news.take_if(|(since, _)| !self.is_busy || since.elapsed() >= PATIENCE)?;
        let mut message = json!(news);
        // In the order of their ids, parents come before their children.
        let nodes = news.changed.iter().filter_map(|(id, names)| {
            let node = self.nodes.get_mut(id)?;
            node.is_sent = true;
            let options: Map<_, _> =
                names.iter().map(|&name| (name.into(), node.settings[name].shown())).collect();
            Some(json!({ "id": id, "parent": node.parent, "kind": node.kind.name, "options": options }))
        });
        message["nodes"] = nodes.collect();
        let texts = self.texts.iter_mut().filter_map(|(source, shared)| {
            shared.take_news().map(|(text, after)| json!({ "source": source, "text": text, "after": after }))
        });
        message["texts"] = texts.collect();
        if news.has_log {
            message["log"] = self.log.shown();
        }
        Some(message)
    }
}

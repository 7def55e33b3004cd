//! One browser tab: its socket, its applets, and a runner for each of their origins.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket};
use padded_cell::Value;
use serde::Deserialize;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::Host;
use super::pane::{Fields, PATIENCE, Pane};
use super::runner::{Applet, Job, Runner};
use super::widgets::Setting;
use crate::lock;

const MAX_APPLETS: usize = 32;
const MAX_ORIGINS: usize = 16;
const GREETING_TIMEOUT: Duration = Duration::from_secs(30);

/// The browser's first message. The page chose all of it.
#[derive(Deserialize)]
struct Greeting {
    path: String,
    applets: Vec<Element>,
}

#[derive(Deserialize)]
struct Element {
    classid: String,
    codebase: String,
    params: BTreeMap<String, String>,
    size: (u32, u32),
    fields: Fields,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Event {
    /// The browser has drawn the last news.
    Ready,
    Reload {
        applet: usize,
    },
    Click {
        applet: usize,
        id: u64,
        at: Vec<i32>,
    },
    Drag {
        applet: usize,
        id: u64,
        at: Vec<i32>,
    },
    Change {
        applet: usize,
        id: u64,
        text: String,
    },
    Enter {
        applet: usize,
        id: u64,
        text: String,
    },
    Field {
        applet: usize,
        id: u64,
        name: String,
        fields: Fields,
    },
    Submit {
        applet: usize,
        id: u64,
        fields: Fields,
    },
}

struct Tab {
    panes: Vec<Arc<Mutex<Pane>>>,
    runners: Vec<Runner>,
}

pub async fn serve(host: Arc<Host>, mut socket: WebSocket) {
    let Ok(Some(Ok(Message::Text(greeting)))) = timeout(GREETING_TIMEOUT, socket.recv()).await else {
        return;
    };
    let Ok(greeting) = serde_json::from_str(&greeting) else { return };
    let (has_news, mut is_stopping) = (Arc::new(Notify::new()), host.is_stopping.subscribe());
    let tab = Tab::open(&host, greeting, &has_news);
    tokio::select! {
        _ = tab.converse(&mut socket, &has_news) => {}
        _ = is_stopping.wait_for(|is_stopping| *is_stopping) => {}
    }
    drop(socket);
    futures_util::future::join_all(tab.runners.into_iter().map(Runner::close)).await;
}

impl Tab {
    fn open(host: &Arc<Host>, greeting: Greeting, has_news: &Arc<Notify>) -> Self {
        let (mut panes, mut origins) = (Vec::new(), Vec::<Vec<Applet>>::new());
        for (index, element) in greeting.applets.into_iter().take(MAX_APPLETS).enumerate() {
            let mut pane = Pane::default();
            pane.size = element.size;
            pane.see_fields(element.fields);
            let pane = Arc::new(Mutex::new(pane));
            panes.push(pane.clone());
            let (codebase, module) =
                match host.site.locate(&greeting.path, &element.codebase, &element.classid) {
                    Ok(found) => found,
                    Err(error) => {
                        lock(&pane).fail(format_args!("{error:#}"), "");
                        continue;
                    }
                };
            let origin = origins.iter().position(|applets| applets[0].codebase.is_same_origin(&codebase));
            let applet = Applet { index, codebase, module, params: element.params, pane, instance: None };
            match origin {
                Some(origin) => origins[origin].push(applet),
                None if origins.len() < MAX_ORIGINS => origins.push(vec![applet]),
                None => {
                    lock(&applet.pane).fail(format_args!("a page can use at most {MAX_ORIGINS} origins"), "")
                }
            }
        }
        let runners =
            origins.into_iter().map(|applets| Runner::start(host.clone(), applets, has_news.clone()));
        Self { panes, runners: runners.collect() }
    }

    /// Ends when the socket does, or when it carries something that the script would not send.
    async fn converse(&self, socket: &mut WebSocket, has_news: &Notify) -> Option<()> {
        let mut is_ready = true;
        loop {
            if is_ready && let Some(news) = self.take_news() {
                socket.send(Message::text(news)).await.ok()?;
                is_ready = false;
            }
            tokio::select! {
                _ = timeout(PATIENCE, has_news.notified()), if is_ready => {}
                message = socket.recv() => match message?.ok()? {
                    Message::Text(text) => match serde_json::from_str(&text).ok()? {
                        Event::Ready => is_ready = true,
                        event => _ = self.pass_on(event),
                    },
                    Message::Close(_) => return None,
                    _ => {}
                },
            }
        }
    }

    fn take_news(&self) -> Option<String> {
        let news: Vec<_> = self.panes.iter().map(|pane| lock(pane).take_news()).collect();
        news.iter().any(Option::is_some).then(|| serde_json::json!(news).to_string())
    }

    /// What the user typed is stored at once, even if the applet is too busy to be told.
    fn pass_on(&self, event: Event) -> Option<()> {
        let pane = |applet: usize| self.panes.get(applet).map(|pane| lock(pane));
        let point = |at: Vec<i32>| at.into_iter().take(2).map(Value::from).collect();
        let typed = |applet, id, text: String| {
            let setting = Setting::check("text", text.as_str().into()).ok()?;
            pane(applet)?.store(id, [("text", setting)].into()).ok().map(|()| vec![text.into()])
        };
        let (applet, id, callback, args) = match event {
            Event::Ready => return None,
            Event::Reload { applet } => return self.send(applet, Job::Reload),
            Event::Click { applet, id, at } => (applet, id, "on_click", point(at)),
            Event::Drag { applet, id, at } => (applet, id, "on_drag", point(at)),
            Event::Change { applet, id, text } => (applet, id, "on_change", typed(applet, id, text)?),
            Event::Enter { applet, id, text } => (applet, id, "on_enter", typed(applet, id, text)?),
            Event::Field { applet, id, name, fields } => {
                let mut pane = pane(applet)?;
                pane.see_fields(fields);
                (applet, id, "on_field", vec![name.as_str().into(), pane.fields().get(&name)?.into()])
            }
            Event::Submit { applet, id, fields } => {
                pane(applet)?.see_fields(fields);
                (applet, id, "on_submit", Vec::new())
            }
        };
        self.send(applet, Job::Call { id, callback, args })
    }

    fn send(&self, applet: usize, job: Job) -> Option<()> {
        self.runners.iter().find(|runner| runner.runs(applet)).map(|runner| runner.send(applet, job))
    }
}

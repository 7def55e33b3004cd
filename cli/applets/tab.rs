//! One browser tab: its socket, its applets, and a runner for each of their origins.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket};
use serde::Deserialize;
use tokio::sync::{Notify, Semaphore};
use tokio::time::timeout;

use super::Host;
use super::pane::{Fields, PATIENCE, Pane};
use super::runner::{Applet, Runner};
use super::turns::{Event, Job};
use super::typing::{Edit, Source};
use crate::lock;

const MAX_APPLETS: usize = 32;
const MAX_ORIGINS: usize = 16;
const GREETING_TIMEOUT: Duration = Duration::from_secs(30);
/// The bytes of events that may wait for one applet, and what each counts for besides its text.
const MAX_WAITING: usize = 16 << 20;
const EVENT_WEIGHT: usize = 1 << 10;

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
enum Report {
    /// The browser has drawn the last news.
    Ready,
    Reload {
        applet: usize,
    },
    Click {
        applet: usize,
        id: u64,
        at: Option<[i32; 2]>,
    },
    Drag {
        applet: usize,
        id: u64,
        at: [i32; 2],
    },
    Edit {
        applet: usize,
        source: Source,
        edit: Edit,
        cause: Cause,
    },
    Submit {
        applet: usize,
        id: u64,
        question: u64,
    },
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Cause {
    User,
    Enter,
    Applet,
}

/// The tab's side of an applet.
struct Seat {
    pane: Arc<Mutex<Pane>>,
    room: Arc<Semaphore>,
    /// Reload has room of its own, since it is the way out when the rest is full.
    room_to_reload: Arc<Semaphore>,
}

struct Tab {
    seats: Vec<Seat>,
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
        let (mut seats, mut origins) = (Vec::new(), Vec::<Vec<Applet>>::new());
        for (index, element) in greeting.applets.into_iter().take(MAX_APPLETS).enumerate() {
            let pane = Arc::new(Mutex::new(Pane::new(element.size, element.fields)));
            let [room, room_to_reload] = [MAX_WAITING, 1].map(|size| Arc::new(Semaphore::new(size)));
            seats.push(Seat { pane: pane.clone(), room, room_to_reload });
            let (codebase, module) =
                match host.site.locate(&greeting.path, &element.codebase, &element.classid) {
                    Ok(found) => found,
                    Err(error) => {
                        lock(&pane).fail(format_args!("{error:#}"), "");
                        continue;
                    }
                };
            let origin = origins.iter().position(|applets| applets[0].codebase.is_same_origin(&codebase));
            let applet = Applet { index, codebase, module, params: element.params, pane, run: None };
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
        Self { seats, runners: runners.collect() }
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
                        Report::Ready => is_ready = true,
                        report => _ = self.pass_on(report),
                    },
                    Message::Close(_) => return None,
                    _ => {}
                },
            }
        }
    }

    fn take_news(&self) -> Option<String> {
        let news: Vec<_> = self.seats.iter().map(|seat| lock(&seat.pane).take_news()).collect();
        news.iter().any(Option::is_some).then(|| serde_json::json!(news).to_string())
    }

    fn pass_on(&self, report: Report) -> Option<()> {
        let (applet, weight, event) = match report {
            Report::Ready => return None,
            Report::Reload { applet } => {
                let _room = self.seats.get(applet)?.room_to_reload.clone().try_acquire_owned().ok()?;
                return self.send(applet, Job { event: Event::Reload, _room });
            }
            Report::Click { applet, id, at } => (
                applet,
                0,
                Event::Pointer { id, callback: "on_click", at: at.map_or_else(Vec::new, Vec::from) },
            ),
            Report::Drag { applet, id, at } => {
                (applet, 0, Event::Pointer { id, callback: "on_drag", at: at.into() })
            }
            Report::Submit { applet, id, question } => (applet, 0, Event::Submit { master: id, question }),
            Report::Edit { applet, source, edit, cause } => {
                let callback = match (cause, &source) {
                    (Cause::Applet, _) => None,
                    (_, Source::Field(_)) => Some("on_field"),
                    (Cause::User, Source::Entry(_)) => Some("on_change"),
                    (Cause::Enter, Source::Entry(_)) => Some("on_enter"),
                };
                let (number, weight) = (edit.number, edit.weight());
                // An applet that is too busy to be told can still read what has been typed.
                lock(&self.seats.get(applet)?.pane).edit(&source, edit);
                (applet, weight, Event::Edit { source, number, callback })
            }
        };
        let Seat { pane, room, .. } = self.seats.get(applet)?;
        let mut pane = lock(pane);
        if pane.has_failed() {
            return None;
        }
        let Ok(_room) = room.clone().try_acquire_many_owned(u32::try_from(EVENT_WEIGHT + weight).ok()?)
        else {
            pane.fail("it fell too far behind the user's clicks and typing", "");
            return None;
        };
        self.send(applet, Job { event, _room })
    }

    fn send(&self, applet: usize, job: Job) -> Option<()> {
        self.runners.iter().find(|runner| runner.runs(applet)).map(|runner| runner.send(applet, job))
    }
}

//! The bastions that an applet holds: `master`, its widgets and its timers.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use padded_cell::{Bastion, Call, Exception, Methods, Object, Value};

use super::pane::{Pane, Settings, Timer};
use super::typing::Source;
use super::widgets::{self, Kind, MASTER, Role, Setting};
use crate::lock;

const SHORTEST_DELAY_MS: f64 = 10.0;
const LONGEST_DELAY_MS: f64 = 86_400_000.0;

struct Widget {
    pane: Arc<Mutex<Pane>>,
    id: u64,
    kind: &'static Kind,
}

pub fn lend(pane: &Arc<Mutex<Pane>>, id: u64, kind: &'static Kind) -> Value {
    Bastion::new(kind.name, Widget { pane: pane.clone(), id, kind }).into()
}

impl Object for Widget {
    fn has_method(&self, name: &str) -> bool {
        let is_master = self.kind.name == MASTER.name;
        match name {
            "set" | "get" => true,
            "remove" => !is_master,
            "clear" => matches!(self.kind.role, Role::Group | Role::Canvas),
            "size" | "after" | "every" | "fields" | "set_field" | "on_field" | "on_submit" => is_master,
            _ => self.kind.child(name).is_some(),
        }
    }

    fn call(&self, method: &str, call: &mut Call<'_>) -> Result<Value, Exception> {
        if let Some(kind) = self.kind.child(method) {
            let settings = settings(kind, kind.required, call)?;
            let id = lock(&self.pane).add(self.id, kind, settings)?;
            return Ok(lend(&self.pane, id, kind));
        }
        let mut pane = lock(&self.pane);
        match method {
            "set" => pane.set(self.id, settings(self.kind, 0, call)?)?,
            "get" => {
                let option = self.kind.option(&call.arg::<String>(0, "option")?)?;
                if option == "text"
                    && let Some(typed) = pane.text(&Source::Entry(self.id))
                {
                    return Ok(typed.get().into());
                }
                return Ok(match pane.get(self.id, option)? {
                    Some(Setting::Shown(json)) => Value::from_serde(json)?,
                    Some(Setting::Callback(handle)) => handle.into(),
                    None => (option == "text").then_some("").into(),
                });
            }
            "remove" => pane.remove(self.id),
            "clear" => pane.clear(self.id),
            "size" => return Ok(Value::Tuple(vec![pane.size.0.into(), pane.size.1.into()])),
            "after" | "every" => {
                let (id, pane) = (pane.add_timer(timer(method == "every", call)?)?, self.pane.clone());
                let methods = Methods::new().with("cancel", move |_| {
                    lock(&pane).cancel(id);
                    Ok(())
                });
                return Ok(Bastion::new("timer", methods).into());
            }
            "fields" => return Ok(Value::from_serde(&pane.fields())?),
            "set_field" => {
                let value = widgets::text(call.value(1, "value")?);
                let value = value.map_err(|wanted| widgets::invalid("value", &wanted))?;
                let name: String = call.arg(0, "name")?;
                let missing =
                    || Exception::new("KeyError", format_args!("the form has no field {name:.200}"));
                pane.text(&Source::Field(name.clone())).ok_or_else(missing)?.set(value);
            }
            _ => {
                let event = if method == "on_field" { "on_field" } else { "on_submit" };
                pane.set(self.id, [(event, Setting::check(event, call.value(0, "callback")?)?)].into())?;
            }
        }
        Ok(Value::None)
    }
}

fn settings(kind: &Kind, required: usize, call: &mut Call<'_>) -> Result<Settings, Exception> {
    let fault = |message: String| Exception::new("TypeError", format_args!("{} {message}", kind.name));
    if call.args.len() > kind.positional.len() {
        return Err(fault(format!("takes at most {} arguments by position", kind.positional.len())));
    }
    let by_position = kind.positional.iter().map(ToString::to_string).zip(call.args.drain(..));
    let mut settings = Settings::new();
    for (name, value) in by_position.chain(call.kwargs.drain(..)) {
        let option = kind.option(&name)?;
        if settings.insert(option, Setting::check(option, value)?).is_some() {
            return Err(fault(format!("got two values for '{option}'")));
        }
    }
    match kind.positional[..required].iter().find(|name| !settings.contains_key(*name)) {
        Some(name) => Err(fault(format!("needs '{name}'"))),
        None => Ok(settings),
    }
}

fn timer(repeats: bool, call: &mut Call<'_>) -> Result<Timer, Exception> {
    let milliseconds: f64 = call.arg(0, "ms")?;
    if !(0.0..=LONGEST_DELAY_MS).contains(&milliseconds) {
        return Err(widgets::invalid("ms", "from 0 to 86400000, which is a day"));
    }
    let delay = Duration::from_secs_f64(milliseconds.max(SHORTEST_DELAY_MS) / 1e3);
    let callback = widgets::callback("callback", call.value(1, "callback")?)?;
    Ok(Timer { due: Instant::now() + delay, period: repeats.then_some(delay), callback })
}

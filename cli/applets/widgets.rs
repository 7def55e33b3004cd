//! The kinds of widget and shape, their options, and the check of each option's value.

use std::collections::HashSet;
use std::sync::LazyLock;

use padded_cell::{Exception, Handle, Value};
use serde_json::{Value as Json, json};

pub const MAX_TEXT: usize = 10_000;
const MAX_PATH: usize = 256 << 10;
const MAX_POINTS: usize = 10_000;
const MAX_NUMBER: f64 = 100_000.0;
/// The largest side of a widget, and the largest text or stroke.
const MAX_LENGTH: f64 = 4096.0;
/// CSS's named colors, its system colors, and the keywords that can stand for a color.
static COLOR_NAMES: LazyLock<HashSet<&str>> =
    LazyLock::new(|| include_str!("colors.txt").split_whitespace().collect());

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Holds widgets.
    Group,
    /// Holds shapes.
    Canvas,
    Control,
    Shape,
}

#[derive(Debug)]
pub struct Kind {
    pub name: &'static str,
    pub role: Role,
    /// The options that may be given by position, and how many of them must be given.
    pub positional: &'static [&'static str],
    pub required: usize,
    pub named: &'static [&'static str],
}

const fn kind(
    name: &'static str,
    role: Role,
    (positional, required): (&'static [&'static str], usize),
    named: &'static [&'static str],
) -> Kind {
    Kind { name, role, positional, required, named }
}

const GROUP: &[&str] = &["gap", "padding", "align"];
const OF_WIDGETS: &[&str] = &["color", "background", "size", "bold", "width", "height", "grow", "hidden"];
const OF_SHAPES: &[&str] = &["fill", "stroke", "stroke_width", "opacity", "hidden"];

pub static MASTER: Kind = kind("master", Role::Group, (&[], 0), GROUP);
pub static KINDS: [Kind; 12] = [
    kind("row", Role::Group, (&[], 0), GROUP),
    kind("column", Role::Group, (&[], 0), GROUP),
    kind("label", Role::Control, (&["text"], 0), &["align"]),
    kind("button", Role::Control, (&["text", "on_click"], 1), &["disabled"]),
    kind("entry", Role::Control, (&["text"], 0), &["placeholder", "disabled", "on_change", "on_enter"]),
    kind("canvas", Role::Canvas, (&["width", "height"], 2), &["on_click", "on_drag"]),
    kind("line", Role::Shape, (&["points"], 1), &[]),
    kind("polygon", Role::Shape, (&["points"], 1), &[]),
    kind("rectangle", Role::Shape, (&["x", "y", "width", "height"], 4), &["radius"]),
    kind("circle", Role::Shape, (&["x", "y", "radius"], 3), &[]),
    kind("text", Role::Shape, (&["x", "y", "text"], 3), &["size", "bold", "align"]),
    kind("path", Role::Shape, (&["data"], 1), &[]),
];

impl Kind {
    /// The kind that this one's method of that name makes.
    pub fn child(&self, name: &str) -> Option<&'static Self> {
        let kind = KINDS.iter().find(|kind| kind.name == name)?;
        (self.role == if kind.role == Role::Shape { Role::Canvas } else { Role::Group }).then_some(kind)
    }

    pub fn option(&self, name: &str) -> Result<&'static str, Exception> {
        let shared = if self.role == Role::Shape { OF_SHAPES } else { OF_WIDGETS };
        let own = || self.positional.iter().chain(self.named);
        let mut all = own().chain(shared.iter().filter(|name| !own().any(|own| own == *name))).copied();
        all.clone().find(|option| *option == name).ok_or_else(|| {
            let known = all.by_ref().collect::<Vec<_>>().join(", ");
            Exception::new(
                "TypeError",
                format_args!("{} has no option '{name:.50}'; it has {known}", self.name),
            )
        })
    }
}

/// An option's checked value.
pub enum Setting {
    /// Goes to the browser. `None` in Python is null, which stands for the default.
    Shown(Json),
    Callback(Handle),
}

impl Setting {
    pub fn check(option: &str, value: Value) -> Result<Self, Exception> {
        let checked = match (option, value) {
            (_, Value::None) => Ok(Json::Null),
            (_, value) if option.starts_with("on_") => return callback(option, value).map(Self::Callback),
            ("text" | "placeholder", value) => text(value).map(Json::from),
            ("color" | "background" | "fill" | "stroke", value) => color(&value),
            ("bold" | "grow" | "hidden" | "disabled", value) => flag(&value),
            ("align", value) => alignment(&value),
            ("points", value) => points(&value),
            ("data", value) => path(&value),
            ("x" | "y", value) => number(&value, -MAX_NUMBER, MAX_NUMBER),
            ("opacity", value) => number(&value, 0.0, 1.0),
            (_, value) => number(&value, 0.0, MAX_LENGTH),
        };
        checked.map(Self::Shown).map_err(|wanted| invalid(option, &wanted))
    }

    /// What the browser is told.
    pub fn shown(&self) -> Json {
        match self {
            Self::Shown(json) => json.clone(),
            Self::Callback(_) => true.into(),
        }
    }

    /// Roughly the bytes that it takes to keep.
    pub fn weight(&self) -> usize {
        match self {
            Self::Shown(Json::String(text)) => text.len(),
            Self::Shown(Json::Array(points)) => 2 * size_of::<f64>() * points.len(),
            Self::Shown(_) => 0,
            Self::Callback(handle) => weight_of(handle),
        }
    }
}

pub fn weight_of(handle: &Handle) -> usize {
    handle.repr().len() + handle.type_name().len()
}

pub fn invalid(name: &str, wanted: &str) -> Exception {
    Exception::new("ValueError", format_args!("{name} must be {wanted}"))
}

pub fn callback(name: &str, value: Value) -> Result<Handle, Exception> {
    match value {
        Value::Handle(handle) => Ok(handle),
        other => Err(Exception::new(
            "TypeError",
            format_args!("{name} must be a function, not {:.50}", other.type_name()),
        )),
    }
}

pub fn text(value: Value) -> Result<String, String> {
    let text = match value {
        Value::Int(_) | Value::Float(_) => Some(value.to_string()),
        other => other.into_serde::<String>().ok(),
    };
    let fitting = text.filter(|text| text.chars().nth(MAX_TEXT).is_none());
    fitting.ok_or_else(|| format!("a number, or a str of at most {MAX_TEXT} characters"))
}

/// Nothing that passes can name a URL.
fn color(value: &Value) -> Result<Json, String> {
    let is_color = |text: &&str| match text.strip_prefix('#') {
        Some(digits) => {
            matches!(digits.len(), 3 | 4 | 6 | 8) && digits.bytes().all(|b| b.is_ascii_hexdigit())
        }
        None => COLOR_NAMES.contains(text.to_ascii_lowercase().as_str()),
    };
    value
        .as_str()
        .filter(is_color)
        .map(Json::from)
        .ok_or_else(|| "a color such as 'teal' or '#ff8800'".into())
}

fn flag(value: &Value) -> Result<Json, String> {
    value.as_bool().map(Json::from).ok_or_else(|| "True or False".into())
}

fn alignment(value: &Value) -> Result<Json, String> {
    let known = value.as_str().filter(|text| matches!(*text, "start" | "center" | "end"));
    known.map(Json::from).ok_or_else(|| "'start', 'center' or 'end'".into())
}

fn number(value: &Value, least: f64, most: f64) -> Result<Json, String> {
    let number = value.as_f64().filter(|number| (least..=most).contains(number));
    number.map(Json::from).ok_or_else(|| format!("a number from {least} to {most}"))
}

fn points(value: &Value) -> Result<Json, String> {
    fn items(value: &Value) -> Option<&[Value]> {
        if let Value::List(items) | Value::Tuple(items) = value { Some(items) } else { None }
    }
    let coordinate = |value| number(value, -MAX_NUMBER, MAX_NUMBER).ok();
    let point = |point| match items(point)? {
        [x, y] => Some(json!([coordinate(x)?, coordinate(y)?])),
        _ => None,
    };
    let points = items(value).filter(|points| points.len() <= MAX_POINTS);
    let points = points.and_then(|points| points.iter().map(point).collect());
    points.ok_or_else(|| format!("a list of at most {MAX_POINTS} (x, y) pairs, none beyond {MAX_NUMBER}"))
}

fn path(value: &Value) -> Result<Json, String> {
    let is_allowed = |byte: u8| b"0123456789+-.,e \t\r\nmlhvcsqtaz".contains(&byte.to_ascii_lowercase());
    let data = value.as_str().filter(|data| data.len() <= MAX_PATH && data.bytes().all(is_allowed));
    data.map(Json::from).ok_or_else(|| "SVG path data of at most 256 KiB".into())
}

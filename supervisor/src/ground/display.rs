//! What a notebook's code displays.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::ground::value::{Value, ValueError};

const MAX_TYPE: usize = 255;
/// What a display costs even if it is empty, so that their number is bounded too.
const OVERHEAD: u64 = 64;

/// One displayed object, in each form that it has. The cell chose every byte: HTML and SVG can hold scripts.
///
/// In JSON it is an object from MIME type to content, where binary content is base64.
#[derive(Clone, Debug, PartialEq)]
pub struct MimeBundle {
    forms: Vec<(String, Value)>,
    printed: usize,
}

impl MimeBundle {
    pub(crate) fn new(forms: Value, printed: usize) -> Result<Self, ValueError> {
        let form = |pair: (Value, Value)| match pair {
            (Value::Str(kind), content)
                if is_type(&kind) && (content.as_bytes().is_some() || is_json(&content)) =>
            {
                Some((kind, content))
            }
            _ => None,
        };
        let forms = if let Value::Dict(pairs) = forms { pairs.into_iter().map(form).collect() } else { None };
        let why = "a display is a dict from MIME types to text, bytes or JSON data";
        Ok(Self { forms: forms.ok_or_else(|| ValueError::new(why))?, printed })
    }

    /// Text, bytes, or for a JSON type any data that JSON can hold.
    pub fn get(&self, mime_type: &str) -> Option<&Value> {
        self.iter().find_map(|(kind, content)| (kind == mime_type).then_some(content))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.forms.iter().map(|(kind, content)| (kind.as_str(), content))
    }

    /// How many bytes of the outcome's `stdout` came before it.
    pub fn stdout_offset(&self) -> usize {
        self.printed
    }

    /// What it counts against `output`.
    pub(crate) fn weight(&self) -> u64 {
        OVERHEAD + self.iter().map(|(kind, content)| kind.len() as u64 + content.weight()).sum::<u64>()
    }
}

fn is_type(kind: &str) -> bool {
    kind.len() <= MAX_TYPE && kind.contains('/') && kind.bytes().all(|byte| byte.is_ascii_graphic())
}

fn is_json(value: &Value) -> bool {
    match value {
        Value::None | Value::Bool(_) | Value::Int(_) | Value::BigInt(_) | Value::Float(_) => true,
        Value::Str(_) | Value::Wtf8(_) => true,
        Value::List(items) => items.iter().all(is_json),
        Value::Dict(pairs) => pairs.iter().all(|(key, value)| key.as_str().is_some() && is_json(value)),
        _ => false,
    }
}

impl Serialize for MimeBundle {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(self.forms.len()))?;
        for (kind, content) in self.iter() {
            match content.as_bytes() {
                Some(bytes) => map.serialize_entry(kind, &STANDARD.encode(bytes))?,
                None => map.serialize_entry(kind, content)?,
            }
        }
        map.end()
    }
}

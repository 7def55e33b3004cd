//! The `files` of a run in a lasting cell, in both of a job's forms.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use utoipa::ToSchema;

use super::bounded::too_many;

pub const MAX_FILES: usize = 10_000;

/// Paths with their contents.
#[derive(Default)]
pub struct Files(pub Vec<(String, Vec<u8>)>);

/// A file with one of `text` and `content`. An outcome's files can be sent back as they are.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct InputFile {
    /// From `/tmp`.
    path: String,
    text: Option<String>,
    /// Base64.
    content: Option<String>,
    /// Ignored.
    #[serde(rename = "size")]
    _size: Option<u64>,
}

/// Many tools break base64 into lines.
pub fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text.replace(['\r', '\n'], "")).ok()
}

impl Files {
    fn add<E: Error>(&mut self, path: String, content: Vec<u8>) -> Result<(), E> {
        self.0.push((path, content));
        if self.0.len() <= MAX_FILES { Ok(()) } else { Err(too_many(MAX_FILES)) }
    }
}

// An untagged enum would not say which part of which file is wrong.
impl<'de> Deserialize<'de> for Files {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Files {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object or a list")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((path, text)) = map.next_entry::<String, String>()? {
            self.add(path, text.into_bytes())?;
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(InputFile { path, text, content, .. }) = list.next_element()? {
            let content = match (text, content) {
                (Some(text), None) => Ok(text.into_bytes()),
                (None, Some(content)) => {
                    from_base64(&content).ok_or("has `content` that is not base64; plain text goes in `text`")
                }
                _ => Err("needs one of `text` and `content`"),
            };
            let content = content.map_err(|cause| A::Error::custom(format!("{path:?} {cause}")))?;
            self.add(path, content)?;
        }
        Ok(self)
    }
}

//! The `files` of a run in a lasting cell, in both of a job's forms.

use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use utoipa::ToSchema;

use super::bounded::too_many;

pub const MAX_FILES: usize = 10_000;

/// Paths with their contents, and their modes if those are stated.
#[derive(Default)]
pub struct Files(pub Vec<(PathBuf, Vec<u8>, Option<u32>)>);

/// A file with one of `text` and `content`. An outcome's files can be sent back as they are.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct InputFile {
    /// From `/tmp`.
    path: String,
    text: Option<String>,
    /// Base64.
    content: Option<String>,
    /// The nine permission bits.
    mode: Option<u32>,
    /// The path in base64, for one that is not UTF-8. It takes the place of `path`.
    path_bytes: Option<String>,
    /// Ignored.
    #[serde(rename = "size")]
    _size: Option<u64>,
}

/// Many tools break base64 into lines.
pub fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text.replace(['\r', '\n'], "")).ok()
}

impl Files {
    fn add<E: Error>(&mut self, path: PathBuf, content: Vec<u8>, mode: Option<u32>) -> Result<(), E> {
        self.0.push((path, content, mode));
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
            self.add(path.into(), text.into_bytes(), None)?;
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(InputFile { path, text, content, mode, path_bytes, .. }) = list.next_element()? {
            let content = match (text, content) {
                (Some(text), None) => Ok(text.into_bytes()),
                (None, Some(content)) => {
                    from_base64(&content).ok_or("has `content` that is not base64; plain text goes in `text`")
                }
                _ => Err("needs one of `text` and `content`"),
            };
            let fault = |cause| A::Error::custom(format!("{path:?} {cause}"));
            if mode.is_some_and(|mode| mode > 0o777) {
                return Err(fault("has a `mode` above 511, which is 777 in octal"));
            }
            let exact = path_bytes.map_or_else(|| Some(path.clone().into_bytes()), |text| from_base64(&text));
            let exact = exact.ok_or_else(|| fault("has `path_bytes` that are not base64"))?;
            self.add(OsString::from_vec(exact).into(), content.map_err(fault)?, mode)?;
        }
        Ok(self)
    }
}

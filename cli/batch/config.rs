//! What each result says of the config that gave it, so that a resume can tell if that has changed.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};

use anyhow::Result;
use padded_cell::{Template, printable};
use serde::{Deserialize, Serialize};

use super::input::digest;

#[derive(Clone, Serialize, Deserialize)]
pub struct Config {
    /// With its version of Python.
    engine: String,
    /// A digest of all else, but for the values in `[env]`.
    policy: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    env: Option<Sealed>,
}

/// A digest of values that may be secrets. Guesses could be tried against a plain one, so this takes in a key that
/// stays on the machine.
#[derive(Clone, Serialize, Deserialize)]
struct Sealed {
    /// A digest of the key alone.
    key: String,
    digest: String,
}

/// How stored results stand to the present config.
pub enum Match {
    Same,
    /// With what has changed.
    Other(String),
    /// With why nobody can tell.
    Unknown(&'static str),
}

impl Config {
    /// `env` holds the variables that the user has set.
    pub fn new(template: &Template, env: &BTreeMap<String, String>) -> Result<Self> {
        Ok(Self {
            engine: format!("{} {}", template.policy().engine(), template.python_version()),
            policy: digest(&serde_json::to_vec(&template.conditions())?),
            env: (!env.is_empty()).then(|| Sealed::new(env)).transpose()?,
        })
    }

    pub fn compare(&self, stored: Option<&Self>) -> Match {
        let Some(stored) = stored else { return Match::Unknown("they do not name their config") };
        match (&stored.env, &self.env) {
            _ if stored.engine != self.engine => Match::Other(format!(
                "the engine was {}, and is now {}",
                printable(&stored.engine),
                self.engine
            )),
            _ if stored.policy != self.policy => {
                Match::Other("the policy or the Python environment has changed".into())
            }
            (None, None) => Match::Same,
            (Some(then), Some(now)) if then.digest == now.digest => Match::Same,
            (Some(then), Some(now)) if then.key != now.key => {
                Match::Unknown("the key for comparing the values in [env] is not in this user's cache")
            }
            _ => Match::Other("a value in [env] has changed".into()),
        }
    }
}

impl Sealed {
    fn new(env: &BTreeMap<String, String>) -> Result<Self> {
        let mut fresh = [0; 32];
        getrandom::fill(&mut fresh)?;
        // Without a cache the key lasts for this run alone, and a resume says so.
        let key = kept_key(&fresh).unwrap_or(fresh.into());
        Ok(Self { key: digest(&key), digest: digest(&[key, serde_json::to_vec(env)?].concat()) })
    }
}

/// The key in the user's cache. The first batch that needs one leaves `fresh` there.
fn kept_key(fresh: &[u8]) -> io::Result<Vec<u8>> {
    let folder = Template::cache_folder()?;
    let path = folder.join("batch-key");
    if !path.exists() {
        let mut draft = tempfile::NamedTempFile::new_in(&folder)?;
        draft.write_all(fresh)?;
        // It fails if another batch has just done the same.
        let _ = draft.persist_noclobber(&path);
    }
    Some(fs::read(path)?).filter(|key| key.len() == fresh.len()).ok_or(io::ErrorKind::InvalidData.into())
}

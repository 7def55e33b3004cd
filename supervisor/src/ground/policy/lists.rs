//! Lists of names and of file types, and the `"..."` in them.

use std::collections::BTreeSet;

use super::error::{PolicyError, Said, quoted};

/// In a list, this stands for the entries that the key has when it is absent.
pub(super) const DEFAULTS: &str = "...";
const LONGEST_NAME: usize = 255;

pub(super) type List = Vec<Said<String>>;

/// The names that one key allows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Names {
    All,
    Only(BTreeSet<String>),
}

impl Names {
    pub(crate) fn allows(&self, name: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(names) => names.contains(name),
        }
    }

    pub(crate) fn is_all(&self) -> bool {
        matches!(self, Self::All)
    }

    /// The names in order, or `None` if all are allowed.
    pub(crate) fn listed(&self) -> Option<Vec<String>> {
        match self {
            Self::All => None,
            Self::Only(names) => Some(names.iter().cloned().collect()),
        }
    }

    pub(super) fn intersection(&self, other: &Self) -> Self {
        match self {
            Self::All => other.clone(),
            Self::Only(names) => {
                Self::Only(names.iter().filter(|name| other.allows(name)).cloned().collect())
            }
        }
    }

    /// What `list` means where `self` holds the defaults.
    pub(super) fn replaced(&self, list: &[Said<String>], kind: Kind) -> Result<Self, PolicyError> {
        Ok(match self {
            Self::Only(defaults) => Self::Only(expand(list, defaults, kind)?),
            Self::All => {
                let names = expand(list, &BTreeSet::new(), kind)?;
                if has_defaults(list) { Self::All } else { Self::Only(names) }
            }
        })
    }
}

/// What a list's entries name.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Module,
    Attribute,
}

impl Kind {
    pub fn check(self, name: &str) -> Result<String, String> {
        let (valid, wanted) = match self {
            Self::Module => (name.split('.').all(is_identifier), "a module's name, such as \"xml.dom\""),
            Self::Attribute => (is_identifier(name), "a plain Python name, without dots"),
        };
        if valid && name.len() <= LONGEST_NAME {
            return Ok(name.to_owned());
        }
        Err(format!("expected {wanted}, found {}", quoted(name)))
    }
}

/// Python has the last word on letters outside ASCII. None of them can act as a separator.
fn is_identifier(name: &str) -> bool {
    let foreign = |c: char| !c.is_ascii() && !c.is_whitespace() && !c.is_control();
    name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c == '_' || c.is_ascii_alphanumeric() || foreign(c))
}

pub(super) fn has_defaults(list: &[Said<String>]) -> bool {
    list.iter().any(|entry| entry.value == DEFAULTS)
}

/// The entries other than `"..."`.
pub(super) fn explicit(list: &[Said<String>]) -> impl Iterator<Item = &Said<String>> {
    list.iter().filter(|entry| entry.value != DEFAULTS)
}

pub(super) fn expand(
    list: &[Said<String>],
    defaults: &BTreeSet<String>,
    kind: Kind,
) -> Result<BTreeSet<String>, PolicyError> {
    let mut names = if has_defaults(list) { defaults.clone() } else { BTreeSet::new() };
    for entry in explicit(list) {
        names.insert(entry.check(|name| kind.check(name))?);
    }
    Ok(names)
}

/// The kinds of file that a module may be loaded from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FileTypes {
    pub(crate) source: bool,
    pub(crate) compiled: bool,
    pub(crate) extension: bool,
}

impl FileTypes {
    pub(crate) fn names(self) -> impl Iterator<Item = &'static str> {
        let types = [("source", self.source), ("compiled", self.compiled), ("extension", self.extension)];
        types.into_iter().filter_map(|(name, allowed)| allowed.then_some(name))
    }

    /// What `list` means where `self` holds the defaults.
    pub(super) fn replaced(self, list: &[Said<String>]) -> Result<Self, PolicyError> {
        let mut types = if has_defaults(list) { self } else { Self::default() };
        for entry in explicit(list) {
            match entry.value.as_str() {
                "source" => types.source = true,
                "compiled" => types.compiled = true,
                "extension" => types.extension = true,
                other => {
                    let wanted = r#""source", "compiled" or "extension""#;
                    return Err(entry.origin.error(format!("expected {wanted}, found {}", quoted(other))));
                }
            }
        }
        Ok(types)
    }
}

//! The keys whose value is one of a few words.

use std::fmt;
use std::str::FromStr;

use super::error::{Origin, PolicyError, quoted};

/// The interpreter that a cell runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Engine {
    /// Embedded, with its standard library frozen in.
    #[default]
    RustPython,
    /// A CPython that is found at run time.
    CPython,
}

/// The lists that a policy starts from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Profile {
    /// Wide enough for the whole standard library and for installed packages.
    #[default]
    Standard,
    /// The short lists of the `rexec` manual, and no writing.
    Classic,
}

pub(super) trait Choice: Copy + 'static {
    const ALL: &[Self];

    fn word(self) -> &'static str;

    fn named(word: &str) -> Result<Self, String> {
        Self::ALL.iter().copied().find(|choice| choice.word().eq_ignore_ascii_case(word)).ok_or_else(|| {
            let words: Vec<_> = Self::ALL.iter().map(|choice| quoted(choice.word())).collect();
            format!("expected {}, found {}", words.join(" or "), quoted(word))
        })
    }
}

impl Choice for Engine {
    const ALL: &[Self] = &[Self::RustPython, Self::CPython];

    fn word(self) -> &'static str {
        match self {
            Self::RustPython => "rustpython",
            Self::CPython => "cpython",
        }
    }
}

impl Choice for Profile {
    const ALL: &[Self] = &[Self::Standard, Self::Classic];

    fn word(self) -> &'static str {
        match self {
            Self::Standard => "standard",
            Self::Classic => "classic",
        }
    }
}

macro_rules! as_text {
    ($choice:ty, $key:literal) => {
        impl fmt::Display for $choice {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.word())
            }
        }

        impl FromStr for $choice {
            type Err = PolicyError;

            fn from_str(word: &str) -> Result<Self, PolicyError> {
                Self::named(word).map_err(|cause| Origin::key($key).error(cause))
            }
        }
    };
}

as_text!(Engine, "engine");
as_text!(Profile, "profile");

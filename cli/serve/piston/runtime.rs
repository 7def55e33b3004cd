//! The one runtime that is offered, and the ranges of versions that Piston's clients write as npm does.

use anyhow::Context;
use semver::{Version, VersionReq};
use serde::Serialize;
use utoipa::ToSchema;

pub const LANGUAGE: &str = "python";

#[derive(Serialize, ToSchema)]
pub struct PistonRuntime {
    language: &'static str,
    version: String,
    pub aliases: Vec<String>,
}

impl PistonRuntime {
    pub fn new(version: &Version) -> Self {
        let aliases =
            ["py", "py3", "python3", &format!("python3.{}", version.minor)].map(String::from).into();
        Self { language: LANGUAGE, version: version.to_string(), aliases }
    }
}

/// The numbers of a version such as `3.14.0rc1`.
pub fn parse_version(text: &str) -> anyhow::Result<Version> {
    let numbers: Vec<_> = text.split(|character: char| !character.is_ascii_digit()).take(3).collect();
    Version::parse(&numbers.join(".")).with_context(|| format!("the engine gives its version as {text:?}"))
}

/// A bare `3.10.0` also takes any later Python 3, since many clients have one server's version written in.
pub fn is_in(range: &str, version: &Version) -> bool {
    range
        .split("||")
        .any(|range| VersionReq::parse(&with_commas(range)).is_ok_and(|range| range.matches(version)))
}

fn with_commas(range: &str) -> String {
    match range.trim().split_once(" - ") {
        Some((lowest, highest)) => format!(">={lowest}, <={highest}"),
        None if range.trim().is_empty() => "*".into(),
        None => range.split_whitespace().fold(String::new(), |joined, word| {
            let is_new_term = joined.ends_with(|last| !"<>=~^".contains(last));
            joined + if is_new_term { "," } else { "" } + word
        }),
    }
}

//! A request to `/run_code`. Its limits are clamped, since a trainer scores a refusal as a wrong answer.

use std::collections::BTreeMap;
use std::time::Duration;

use padded_cell::{LastValue, Limits, Program};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::serve::bounded::{AtMost, MapOfAtMost};
use crate::serve::files::{MAX_FILES, from_base64};

const DEFAULT_TIMEOUT: f64 = 10.0;
/// verl waits for the sum of its two timeouts and ten seconds more. A 504 has to reach it before then.
const BEYOND_TIMEOUTS: f64 = 7.0;
const SHORTEST_WALL: Duration = Duration::from_millis(1);
const A_YEAR: f64 = 365.0 * 86_400.0;
const MIB: u64 = 1 << 20;

/// Other fields are ignored.
#[derive(Deserialize, ToSchema)]
pub struct FusionRequest {
    code: String,
    language: FusionLanguage,
    stdin: Option<String>,
    /// Seconds, without those spent waiting for a core.
    run_timeout: Option<f64>,
    /// Seconds. It only tells how long the client will wait.
    compile_timeout: Option<f64>,
    /// With 0 or less, the policy's own.
    #[serde(rename = "memory_limit_MB")]
    memory_limit: Option<f64>,
    /// Base64, by path.
    #[schema(value_type = Option<BTreeMap<String, Option<String>>>)]
    files: Option<MapOfAtMost<Option<String>, MAX_FILES>>,
    #[schema(value_type = Option<Vec<String>>)]
    fetch_files: Option<AtMost<String, MAX_FILES>>,
}

#[derive(Deserialize, ToSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum FusionLanguage {
    Python,
    Pytest,
}

pub struct Plan {
    pub program: Program,
    pub files: Vec<(String, Vec<u8>)>,
    pub limits: Limits,
}

fn seconds(timeout: Option<f64>) -> f64 {
    timeout.unwrap_or(DEFAULT_TIMEOUT).clamp(0.0, A_YEAR)
}

impl FusionRequest {
    /// How long after its arrival the request must have an answer.
    pub fn patience(&self) -> Duration {
        Duration::from_secs_f64(seconds(self.compile_timeout) + seconds(self.run_timeout) + BEYOND_TIMEOUTS)
    }

    pub fn plan(self, mut limits: Limits) -> Result<Plan, String> {
        let sent = self.files.map_or_else(BTreeMap::new, |files| files.0);
        let stem = if self.language == FusionLanguage::Pytest { "test_main" } else { "main" };
        let mut names = (0..).map(|number| format!("{stem}{}.py", "_".repeat(number)));
        let is_free =
            |name: &String| ["", "./", "/tmp/"].iter().all(|at| !sent.contains_key(&format!("{at}{name}")));
        let name = names.find(is_free).unwrap_or_default();
        let decode = |(path, text): (String, Option<String>)| {
            Some(
                from_base64(&text?)
                    .ok_or(format!("files[{path:?}]: not base64"))
                    .map(|content| (path, content)),
            )
        };
        let mut files: Vec<_> = sent.into_iter().filter_map(decode).collect::<Result<_, _>>()?;
        let program = match self.language {
            FusionLanguage::Python => {
                Program::script(name, self.code).map_err(|error| format!("code: {error}"))?
            }
            FusionLanguage::Pytest => {
                files.push((name.clone(), self.code.into_bytes()));
                Program::module("pytest").args([name])
            }
        };
        let program = program.stdin(self.stdin.unwrap_or_default()).last_value(LastValue::Discard);
        let program = program.only_files(self.fetch_files.map_or(Vec::new(), |paths| paths.0));
        if let Some(asked) = self.memory_limit.filter(|asked| *asked > 0.0) {
            limits.memory = ((asked * MIB as f64) as u64).clamp(MIB, limits.memory);
        }
        limits.wall = Duration::from_secs_f64(seconds(self.run_timeout)).clamp(SHORTEST_WALL, limits.wall);
        Ok(Plan { program, files, limits })
    }
}

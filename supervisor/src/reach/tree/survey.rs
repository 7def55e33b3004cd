//! What a cell's `/tmp` holds, so that a run's changes can be told by comparing two moments.
//!
//! Times cannot tell: a cell can set them, a clock ticks slowly, and a write through a mapping may move none. So
//! each file has a digest. It is worked out again only if the ledger knows that the file could have been written.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::OsString;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::fcntl::readlinkat;
use nix::sys::stat::SFlag;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::holding::hides_mappings;
use super::ledger::Touch;
use super::open::read_own;
use super::walk::{is_too_long, walk};
use super::{HOME, Key, Node, Tree};
use crate::ground::error::Refusal;
use crate::ground::threads::lock;

const CHUNK: u64 = 64 << 10;

/// By their paths from `/tmp`, which compare far more quickly as plain bytes.
pub(super) type States = BTreeMap<OsString, State>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// It has no digest if the cell is past `disk`, or if nothing will be compared with it.
    File {
        stamp: Stamp,
        digest: Option<u64>,
    },
    Folder {
        mode: u32,
    },
    Link {
        target: PathBuf,
    },
    TooDeep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    mode: u32,
    size: u64,
    modified: (i64, i64),
}

impl From<&Node> for Stamp {
    fn from(node: &Node) -> Self {
        let stat = &node.stat;
        Self { mode: node.mode(), size: stat.st_size as u64, modified: (stat.st_mtime, stat.st_mtime_nsec) }
    }
}

/// What a run's changes are measured from.
pub(crate) struct Baseline(pub(super) Arc<States>);

#[derive(Debug, Default)]
pub(super) struct Survey {
    /// As of the last look. `None` after a look that failed, and before the first.
    pub seen: Option<Arc<States>>,
    digests: HashMap<Key, (Stamp, u64)>,
    /// What the host has put in since the last run began.
    pub given: HashSet<OsString>,
    /// The serial number of the call that ended with the last look.
    pub last_call: u64,
}

/// One name, as a look finds it.
pub(super) struct Found<'a> {
    pub path: &'a Path,
    pub node: &'a Node,
    pub state: &'a State,
    /// The cell has made or emptied the file since the last look, though it may have written the same again.
    pub is_rewritten: bool,
}

impl Tree<'_> {
    /// For a run that is about to begin. What the host has put in is not that run's doing, and neither is what
    /// another kind of call has changed. What a background job has changed since the last run goes with this one.
    pub fn baseline(&self, last_call: u64) -> Result<Baseline, Refusal> {
        let mut survey = lock(&self.private.survey);
        let given = std::mem::take(&mut survey.given);
        let earlier = survey.seen.clone().filter(|_| survey.last_call == last_call);
        if let Some(earlier) = earlier.as_ref().filter(|_| given.is_empty()) {
            return Ok(Baseline(earlier.clone()));
        }
        let known = survey.seen.clone();
        let now = self.look_over(&mut survey, known.as_ref(), |_, _| true, |_| Ok(()))?;
        let Some(earlier) = earlier else { return Ok(Baseline(now)) };
        let mut states = Arc::unwrap_or_clone(earlier);
        states
            .extend(given.into_iter().filter_map(|path| now.get(&path).cloned().map(|state| (path, state))));
        Ok(Baseline(if states == *now { now } else { Arc::new(states) }))
    }

    /// Looks at all of `/tmp`, unless the last look found `known` and nothing can have changed since.
    pub(super) fn look_over(
        &self,
        survey: &mut Survey,
        known: Option<&Arc<States>>,
        needs_digest: impl Fn(&Path, Stamp) -> bool,
        mut visit: impl FnMut(Found<'_>) -> Result<(), Refusal>,
    ) -> Result<Arc<States>, Refusal> {
        let Some(home) = self.private.made(0) else { return Ok(survey.seen.get_or_insert_default().clone()) };
        let same = known.filter(|known| survey.seen.as_ref().is_some_and(|seen| Arc::ptr_eq(seen, known)));
        if let Some(same) = same.filter(|_| self.private.ledger().is_untouched()) {
            return Ok(same.clone());
        }
        let home = self.layout.scratch.open(home)?;
        let mappings_are_hidden = hides_mappings(&home);
        let touched = self.private.ledger().take_touched(mappings_are_hidden);
        let mut earlier = std::mem::take(&mut survey.digests);
        earlier.retain(|key, _| !touched.contains_key(key));
        survey.seen = None;
        let (mut states, mut left) = (States::new(), self.private.max_bytes());
        let mut file = |path: &Path, node: &Node| -> Result<State, Refusal> {
            let (key, stamp) = (node.key(), Stamp::from(node));
            let digest = match survey.digests.get(&key).or(earlier.get(&key)) {
                Some((then, digest)) if *then == stamp => Some(*digest),
                _ if stamp.size > left || !needs_digest(path, stamp) => None,
                _ => {
                    left -= stamp.size;
                    Some(digest(read_own(node)?.take(stamp.size))?)
                }
            };
            survey.digests.extend(digest.map(|digest| (key, (stamp, digest))));
            Ok(State::File { stamp, digest })
        };
        let has_grants = !self.policy.grants.is_empty();
        walk(home, |path, node| {
            let state = match () {
                () if is_too_long(path) => State::TooDeep,
                () if has_grants && self.stands_for_grant(&Path::new(HOME).join(path)) => return Ok(()),
                () if node.is(SFlag::S_IFREG) => file(path, node)?,
                () if node.is(SFlag::S_IFDIR) => State::Folder { mode: node.mode() },
                () if node.is(SFlag::S_IFLNK) => State::Link { target: readlinkat(node, "")?.into() },
                () => return Ok(()),
            };
            let is_rewritten = touched.get(&node.key()) == Some(&Touch::Rewritten);
            visit(Found { path, node, state: &state, is_rewritten })?;
            states.insert(path.into(), state);
            Ok(())
        })?;
        Ok(survey.seen.insert(Arc::new(states)).clone())
    }
}

/// A cell that forges a collision only hides a change of its own, so the hash need not resist that.
pub(crate) fn digest(mut file: io::Take<impl Read>) -> io::Result<u64> {
    let mut digest = 0;
    let mut chunk = Vec::with_capacity(file.limit().min(CHUNK) as usize);
    while file.by_ref().take(CHUNK).read_to_end(&mut chunk)? > 0 {
        digest = xxh3_64_with_seed(&chunk, digest);
        chunk.clear();
    }
    Ok(digest)
}

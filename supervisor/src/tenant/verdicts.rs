//! Where a verdict goes: the outcome, the audit log and the host's observer.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::{Fate, Tenant};
use crate::threads::as_host;
use crate::{Refusal, Refused, Verdict, lock, printable};

const MAX_REFUSED: usize = 100;

pub(crate) type Observer = Arc<dyn Fn(&Verdict) + Send + Sync>;

/// Whether the outcome lists a refusal. Libraries probe for much that they do without.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listing {
    Listed,
    Quiet,
}

impl Tenant {
    pub fn record(
        &self,
        request: &'static str,
        subject: impl Display,
        failure: Option<&Refusal>,
        listing: Listing,
    ) {
        let why = failure.and_then(|refusal| refusal.why.as_deref());
        if let Some(why) = why.filter(|_| listing == Listing::Listed) {
            let entry = Refused { what: printable(&format!("{request} {subject}")), why: printable(why) };
            let mut refused = lock(&self.root().refused);
            if refused.len() < MAX_REFUSED && !refused.contains(&entry) {
                refused.push(entry);
            }
        }
        let (log, observer) =
            (self.terms.audit.as_ref().filter(|_| !self.is_template), lock(&self.root().observer).clone());
        if log.is_none() && observer.is_none() {
            return;
        }
        let verdict = Verdict {
            cell: self.pid().as_raw().unsigned_abs(),
            request,
            subject: printable(&subject.to_string()),
            allowed: why.is_none(),
            why: failure.map(|refusal| printable(&refusal.to_string())),
        };
        // Nothing may happen off the record.
        if let Some(Err(error)) = log.map(|log| log.write(&verdict)) {
            self.end(Fate::Broken(format!("the supervisor cannot write the audit log: {error}")));
        }
        if let Some(observer) = observer {
            let _ = as_host(|| catch_unwind(AssertUnwindSafe(|| observer(&verdict))));
        }
    }

    /// Records the result of a request and passes it on.
    pub fn recorded<T>(
        &self,
        request: &'static str,
        subject: impl Display,
        listing: Listing,
        result: Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        self.record(request, subject, result.as_ref().err(), listing);
        result
    }

    pub fn take_refused(&self) -> Vec<Refused> {
        std::mem::take(&mut lock(&self.refused))
    }
}

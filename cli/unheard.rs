//! What a lasting cell lost in calls whose results nobody was left to read. The next result says it instead.

use padded_cell::{Outcome, Refused};

const MAX_NOTICES: usize = 40;

#[derive(Default)]
pub struct Unheard {
    notices: Vec<Refused>,
    has_restarted: bool,
}

impl Unheard {
    /// Adds what has been kept to an outcome that will be read, or keeps what an abandoned one has to say.
    pub fn pass_on(&mut self, outcome: &mut Outcome, is_abandoned: bool) {
        if !is_abandoned {
            outcome.restarted |= std::mem::take(&mut self.has_restarted);
            outcome.refused.splice(..0, self.notices.drain(..));
            return;
        }
        let undone = "The last call was cancelled, and the variables went back to what they were before it.";
        self.has_restarted |= outcome.restarted;
        self.notices.extend(outcome.undone.then(|| Refused::notice(undone)));
        self.notices.extend(outcome.refused.iter().filter(|one| one.is_notice()).cloned());
        self.notices.drain(..self.notices.len().saturating_sub(MAX_NOTICES));
    }
}

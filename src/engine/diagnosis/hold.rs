//! The one hysteresis: a finding stands until the service has shown that it is over.

use crate::base::time::{Span, Time};

/// A finding ends after this long without its evidence, once enough good answers have come for three
/// to have been harmed.
const CALM: Span = Span::seconds(3);
/// One that returns within `RELAPSE` needs twice the calm. `LONGEST_CALM` ends it in any case, since too
/// little traffic may come to show recovery.
pub const RELAPSE: Span = Span::seconds(60);
pub const LONGEST_CALM: Span = Span::seconds(8);

#[derive(Clone, Copy, Debug)]
pub struct Hold<T> {
    pub finding: Option<T>,
    pub since: Time,
    /// The last tick with evidence.
    pub found: Time,
    is_relapse: bool,
    /// The share of calls that were harmed then, and the good answers since.
    share: f64,
    answers: f64,
}

impl<T> Default for Hold<T> {
    fn default() -> Self {
        let never = Time::default();
        Self { finding: None, since: never, found: never, is_relapse: false, share: 1.0, answers: 0.0 }
    }
}

impl<T> Hold<T> {
    /// Takes this tick's finding with the share of calls that it harms, and this tick's answers.
    pub fn update(&mut self, now: Time, found: Option<(T, f64)>, answers: f64) {
        let calm = now.since(self.found);
        if let Some((finding, share)) = found {
            if self.finding.is_none() {
                (self.since, self.is_relapse) = (now, calm < RELAPSE);
            }
            (self.finding, self.found, self.share, self.answers) = (Some(finding), now, share, 0.0);
            return;
        }
        self.answers += answers;
        let is_calm = calm >= if self.is_relapse { CALM.times(2.0) } else { CALM };
        if calm >= LONGEST_CALM || is_calm && self.answers * self.share >= 3.0 {
            self.finding = None;
        }
    }
}

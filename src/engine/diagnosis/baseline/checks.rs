//! Knows a health check by its regularity, since HAProxy's send nothing else to know them by.

use smallvec::SmallVec;

use crate::base::endpoint::Host;
use crate::base::time::{Span, Time};

/// A route with more callers than this is asked for by visitors.
const MOST_CHECKERS: usize = 4;
const SHORTEST_PERIOD: Span = Span::millis(400);
/// Gaps are equal within this share, and so many in a row make a check. Visitors do that once in 50,000 calls.
const JITTER: f64 = 0.04;
const EQUAL_GAPS: u8 = 3;

#[derive(Clone, Copy)]
struct Checker {
    host: Host,
    last: Time,
    gap: Span,
    /// Rises with each equal gap and falls with any other, so that a check stays one while it times out.
    score: u8,
}

/// The callers of one route.
#[derive(Clone, Default)]
pub struct Regularity {
    callers: SmallVec<[Checker; 1]>,
    has_visitors: bool,
}

impl Regularity {
    pub fn note(&mut self, host: Host, time: Time) {
        let Some(caller) = self.callers.iter_mut().find(|caller| caller.host == host) else {
            if self.callers.len() == MOST_CHECKERS {
                self.callers.retain(|caller| caller.score >= EQUAL_GAPS);
                self.has_visitors = true;
            }
            if self.callers.len() < MOST_CHECKERS {
                self.callers.push(Checker { host, last: time, gap: Span::ZERO, score: 0 });
            }
            return;
        };
        let gap = time.since(std::mem::replace(&mut caller.last, time));
        let is_equal = gap >= SHORTEST_PERIOD && Span((gap - caller.gap).0.abs()) <= gap.times(JITTER);
        caller.score = match caller.score {
            score if is_equal => (score + 1).min(4 * EQUAL_GAPS),
            score if score < EQUAL_GAPS => 0,
            score => score - 1,
        };
        if caller.score < EQUAL_GAPS {
            caller.gap = gap;
        }
    }

    pub fn is_checker(&self, host: Host) -> bool {
        !self.has_visitors
            && self.callers.iter().any(|caller| caller.host == host && caller.score >= EQUAL_GAPS)
    }
}

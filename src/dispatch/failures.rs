//! Lowers the weight of a server that fails a part of its work: too little to shut its breaker.

use super::Reading;
use crate::time::TICK;

/// Seconds over which failures are counted.
const MEMORY: f64 = 10.0;
/// Fewer failures than this, or a smaller share, may be chance.
const FEWEST: f64 = 5.0;
const SMALLEST_SHARE: f64 = 0.05;
/// The share of failures that halves a weight.
const HALVING_SHARE: f64 = 0.1;
/// The worst recent share is held and fades over this many seconds, since a weight that followed
/// every reading would never settle.
const FADE: f64 = 200.0;
/// It is dropped once the server has done, without a failure, work that would have held this many.
const CLEAN_RUN: f64 = 6.0;
/// Or after this many seconds without one, where there is too little work to tell.
const LONGEST_DOUBT: f64 = 60.0;

#[derive(Clone, Debug, Default)]
pub struct Failures {
    errors: f64,
    lost: f64,
    outcomes: f64,
    held: f64,
    clean_outcomes: f64,
    clean_seconds: f64,
}

impl Failures {
    pub fn observe(&mut self, reading: &Reading) {
        let kept = 1.0 - TICK.as_seconds() / MEMORY;
        self.errors = self.errors * kept + reading.errors as f64;
        self.lost = self.lost * kept + reading.lost as f64;
        self.outcomes = self.outcomes * kept + reading.outcomes() as f64;

        let expected = reading.outcomes() as f64 * (reading.usual_failures.min(self.held / 4.0));
        if reading.failed() as f64 > expected {
            (self.clean_outcomes, self.clean_seconds) = (0.0, 0.0);
        } else {
            self.clean_outcomes += reading.outcomes() as f64;
            self.clean_seconds += TICK.as_seconds();
        }
    }

    /// The recent share of its work that failed.
    pub fn share(&self) -> f64 {
        (self.errors + self.lost) / self.outcomes.max(1.0)
    }

    /// Takes the share that its peers fail, which moving traffic to them would not cure.
    pub fn judge(&mut self, reading: &Reading, peers: f64) {
        let excess = self.excess(reading).min(self.share() - 2.0 * peers);
        let is_clean = self.clean_outcomes * self.held >= CLEAN_RUN || self.clean_seconds >= LONGEST_DOUBT;
        if self.held > 0.0 && is_clean {
            *self = Self::default();
        } else if excess >= SMALLEST_SHARE || (reading.error_burst && excess > 0.0) {
            self.held = excess.max(self.held * (1.0 - TICK.as_seconds() / FADE));
        } else {
            let doubt =
                if self.share() > self.held / 3.0 && self.share() > 2.0 * peers { FADE } else { MEMORY };
            self.held *= 1.0 - TICK.as_seconds() / doubt;
            if self.held < SMALLEST_SHARE / 5.0 {
                self.held = 0.0;
            }
        }
    }

    fn excess(&self, reading: &Reading) -> f64 {
        let outcomes = self.outcomes.max(1.0);
        let errors = if reading.error_burst || self.errors >= FEWEST {
            reading.excess_errors.min(self.errors / outcomes)
        } else {
            0.0
        };
        // Lossy paths and impatient clients lose some work on any server, so the margin is wide.
        let lost =
            if self.lost >= FEWEST { self.lost / outcomes - 3.0 * reading.usual_failures } else { 0.0 };
        errors + if lost >= 2.0 * SMALLEST_SHARE { lost } else { 0.0 }
    }

    /// The share of failures that the weight answers for.
    pub fn held(&self) -> f64 {
        self.held
    }

    pub fn weight(&self) -> f64 {
        100.0 / (1.0 + self.held / HALVING_SHARE)
    }
}

//! Lowers the weight of a server that fails a part of its work: too little to shut its breaker.

use super::ratio::Ratio;
use super::{Reading, STEP};

/// The outcomes over which a change in the share of failures is noticed.
const MEMORY: f64 = 50.0;
/// Fewer failures than this may be chance.
const FEWEST: f64 = 5.0;
/// The share beyond the usual one from which failures count, and the one below which they stop.
const COUNTS_FROM: f64 = 0.04;
const COUNTS_UNTIL: f64 = 0.015;
/// Lossy paths and impatient clients lose some work on any server, so that needs a wider margin.
const LOSSES_COUNT_FROM: f64 = 0.1;
/// The share of failures that halves a weight.
const HALVING_SHARE: f64 = 0.1;
/// A server has mended once it has done, without a failure, work that would have held this many;
/// or after this many seconds, where there is too little work to tell.
const CLEAN_RUN: f64 = 8.0;
const LONGEST_DOUBT: f64 = 60.0;

#[derive(Clone, Debug, Default)]
pub struct Failures {
    share: Ratio,
    /// While failures count: the share that was usual before they did.
    usual: Option<f64>,
    clean_outcomes: f64,
    clean_seconds: f64,
}

impl Failures {
    /// What a full server loses is a matter of its capacity, and is not counted here as well.
    pub fn observe(&mut self, reading: &Reading, is_full: bool) {
        let failed = if is_full { reading.errors } else { reading.failed() };
        self.share.add(failed as f64, reading.outcomes() as f64, MEMORY);
        if failed > 0 {
            (self.clean_outcomes, self.clean_seconds) = (0.0, 0.0);
        } else {
            self.clean_outcomes += reading.outcomes() as f64;
            self.clean_seconds += STEP;
        }
        if self.clean_outcomes * self.share() >= CLEAN_RUN || self.clean_seconds >= LONGEST_DOUBT {
            (self.share, self.usual) = (Ratio::default(), None);
        }
    }

    /// The recent share of its work that failed.
    pub fn share(&self) -> f64 {
        self.share.value()
    }

    /// Takes the share that its peers fail, which moving traffic to them would not cure.
    pub fn judge(&mut self, reading: &Reading, peers: f64) {
        let share = self.share();
        if let Some(usual) = self.usual {
            self.usual = (share - usual >= COUNTS_UNTIL && share > 1.5 * peers).then_some(usual);
        } else if self.share.count() >= FEWEST && share > 3.0 * peers {
            let errs = reading.error_burst || reading.excess_errors >= COUNTS_FROM;
            let loses = share >= LOSSES_COUNT_FROM + 3.0 * reading.usual_failures;
            let usual = reading.usual_failures.min(share - reading.excess_errors).max(0.0);
            self.usual = ((errs || loses) && share - usual >= COUNTS_FROM).then_some(usual);
        }
    }

    pub fn weight(&self) -> f64 {
        100.0 / (1.0 + self.usual.map_or(0.0, |usual| self.share() - usual) / HALVING_SHARE)
    }
}

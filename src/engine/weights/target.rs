//! Steadies a weight that is worked out from noisy measurements.

use super::STEP;
use super::capacity::Capacity;

/// Measurements of equal servers differ by this much, so a weight above it is taken for 100. One
/// that has been lowered must rise further.
const FULL_FROM: f64 = 85.0;
const FULL_AGAIN_FROM: f64 = 95.0;
/// A change by this share is news, and is followed at once if it is a fall, or else when it has
/// lasted for `DOUBT` seconds.
const NEWS: f64 = 0.25;
const DOUBT: f64 = 2.0;
/// Lesser changes are averaged over half of the time since the last news, but at most this many
/// seconds; and fewer for a fall while requests queue, or a rise that tests a limit.
const LONGEST_AVERAGE: f64 = 90.0;
const URGENT_AVERAGE: f64 = 4.0;

#[derive(Clone, Debug)]
pub struct Target {
    weight: f64,
    /// In seconds.
    calm_for: f64,
    higher_for: f64,
}

impl Default for Target {
    fn default() -> Self {
        Self { weight: 100.0, calm_for: 0.0, higher_for: 0.0 }
    }
}

impl Target {
    pub fn is_full(&self) -> bool {
        self.weight == 100.0
    }

    pub fn follow(&mut self, wanted: f64, capacity: &Capacity) -> f64 {
        let is_full = self.is_full();
        let wanted = if wanted >= if is_full { FULL_FROM } else { FULL_AGAIN_FROM } { 100.0 } else { wanted };
        let gap = wanted - self.weight;
        let is_higher = gap > NEWS * self.weight || wanted == 100.0;
        self.higher_for = if is_higher { self.higher_for + STEP } else { 0.0 };
        self.calm_for += STEP;
        if is_full || gap < -NEWS * self.weight || self.higher_for >= DOUBT {
            *self = Self { weight: wanted, ..Self::default() };
        } else {
            let is_urgent = if gap < 0.0 { capacity.is_full() } else { capacity.is_on_trial() };
            let longest = if is_urgent { URGENT_AVERAGE } else { LONGEST_AVERAGE };
            self.weight += gap * STEP / (self.calm_for / 2.0).clamp(2.0 * STEP, longest);
        }
        self.weight
    }
}

//! A count per unit that is precise while it holds still, and quick to follow when it moves.

/// The short average must stray by this many standard deviations and this share to be believed.
const DEVIATIONS: f64 = 3.5;
const TOLERANCE: f64 = 0.05;

/// Keeps a short and a long average, and shortens the long one while they disagree by more than
/// chance.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ratio {
    short: Sums,
    long: Sums,
}

#[derive(Clone, Copy, Debug, Default)]
struct Sums {
    count: f64,
    units: f64,
}

impl Sums {
    fn add(&mut self, count: f64, units: f64, memory: f64) {
        let kept = (1.0 - units / memory).max(0.0);
        *self = Self { count: self.count * kept + count, units: self.units * kept + units };
    }
}

impl Ratio {
    /// `memory` is the length of the short average, in units. The long one is thirty times that.
    pub fn add(&mut self, count: f64, units: f64, memory: f64) {
        self.short.add(count, units, memory);
        self.long.add(count, units, 30.0 * memory.max(units));
        let expected = self.value() * self.short.units;
        // A fading sum of Poisson counts has half the variance of a plain one.
        let chance = DEVIATIONS * (expected / 2.0).max(1.0).sqrt();
        let surprise = (self.short.count - expected).abs() / chance.max(TOLERANCE * expected);
        if surprise > 1.5 {
            self.long = self.short;
        } else if surprise > 1.0 {
            let kept = (self.short.units / self.long.units).max(0.5);
            self.long = Sums { count: self.long.count * kept, units: self.long.units * kept };
        }
    }

    pub fn value(&self) -> f64 {
        if self.long.units > 0.0 { self.long.count / self.long.units } else { 0.0 }
    }

    /// How many events the value rests on.
    pub fn count(&self) -> f64 {
        self.long.count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_is_averaged_and_a_step_is_followed() {
        let mut ratio = Ratio::default();
        for count in [22.0, 31.0, 18.0, 29.0].repeat(50) {
            ratio.add(count, 0.25, 2.0);
        }
        assert!((ratio.value() - 100.0).abs() < 1.0, "{ratio:?}");
        for _ in 0..16 {
            ratio.add(50.0, 0.25, 2.0);
        }
        assert!(ratio.value() > 175.0, "{ratio:?}");
    }
}

//! The little statistics that keep chance from raising an alarm.

/// How unlikely `hits` or more in `trials` are if the true share is `usual`, as the negative
/// natural logarithm of an upper bound (Chernoff): 11 is about once in 60,000.
pub fn surprise(hits: f64, trials: f64, usual: f64) -> f64 {
    let share = (hits / trials.max(1.0)).min(1.0);
    if share <= usual {
        return 0.0;
    }
    let misses = if share < 1.0 { (trials - hits) * ((1.0 - share) / (1.0 - usual)).ln() } else { 0.0 };
    hits * (share / usual).ln() + misses
}

/// How many in a row it takes for something with this usual share to be rarer than `chance`.
pub fn unlikely_run(usual_share: f64, chance: f64) -> f64 {
    (chance.ln() / usual_share.clamp(1e-4, 0.9).ln()).ceil()
}

/// The value below which `share` of `values` lie. It reorders them.
pub fn quantile<T: Copy + PartialOrd>(values: &mut [T], share: f64) -> Option<T> {
    let place = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    let order = |a: &T, b: &T| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal);
    Some(*values.select_nth_unstable_by(place, order).1)
}

/// A least-squares line through points that come one by one (Welford's method).
#[derive(Clone, Copy, Debug, Default)]
pub struct Fit {
    pub count: f64,
    mean_x: f64,
    mean_y: f64,
    xx: f64,
    yy: f64,
    xy: f64,
}

impl Fit {
    pub fn add(&mut self, x: f64, y: f64) {
        self.count += 1.0;
        let (dx, dy) = (x - self.mean_x, y - self.mean_y);
        self.mean_x += dx / self.count;
        self.mean_y += dy / self.count;
        self.xx += dx * (x - self.mean_x);
        self.yy += dy * (y - self.mean_y);
        self.xy += dx * (y - self.mean_y);
    }

    pub fn correlation(&self) -> f64 {
        if self.xx > 0.0 && self.yy > 0.0 { self.xy / (self.xx * self.yy).sqrt() } else { 0.0 }
    }

    /// Student's t for the correlation.
    pub fn significance(&self) -> f64 {
        let r = self.correlation();
        r * ((self.count - 2.0).max(0.0) / (1.0 - r * r).max(1e-6)).sqrt()
    }

    /// How far the line rises over the points: from 1.7 standard deviations of x below the mean to
    /// as many above, which is the whole range of evenly spread points.
    pub fn rise(&self) -> f64 {
        3.4 * self.correlation() * (self.yy / self.count.max(1.0)).sqrt()
    }

    /// The variance of x over its mean: 1 for a count of independent events, 0 for a fixed number.
    pub fn dispersion_x(&self) -> f64 {
        if self.mean_x > 0.0 { self.xx / self.count / self.mean_x } else { 1.0 }
    }

    pub fn mean_y(&self) -> f64 {
        self.mean_y
    }

    /// The most that y can be said to grow, in percent, for each percent of x: the estimate plus two
    /// standard errors. Infinite where x did not vary.
    pub fn elasticity_at_most(&self) -> f64 {
        if self.xx <= 0.0 || self.count < 3.0 || self.mean_y <= 0.0 {
            return f64::INFINITY;
        }
        let slope = self.xy / self.xx;
        let error = ((self.yy - slope * self.xy).max(0.0) / (self.count - 2.0) / self.xx).sqrt();
        (slope + 2.0 * error) * self.mean_x / self.mean_y
    }
}

/// A ratio of two sums that both fade, so that it follows the recent past.
#[derive(Clone, Copy, Debug, Default)]
pub struct MovingAverage {
    sum: f64,
    base: f64,
}

impl MovingAverage {
    /// `kept` is the share of the past that remains.
    pub fn add(&mut self, sum: f64, base: f64, kept: f64) {
        *self = Self { sum: self.sum * kept + sum, base: self.base * kept + base };
    }

    pub fn ratio(&self) -> f64 {
        if self.base > 0.0 { self.sum / self.base } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fit(points: impl Iterator<Item = (f64, f64)>) -> Fit {
        points.fold(Fit::default(), |mut fit, (x, y)| {
            fit.add(x, y);
            fit
        })
    }

    #[test]
    fn a_few_failures_surprise_only_where_they_are_rare() {
        assert!((surprise(4.0, 4.0, 0.02) - 4.0 * 50_f64.ln()).abs() < 1e-9);
        assert!(surprise(4.0, 100.0, 0.02) < 1.0);
        assert_eq!(surprise(1.0, 100.0, 0.02), 0.0);
        assert_eq!((unlikely_run(0.0, 1e-4), unlikely_run(0.5, 1e-4)), (1.0, 14.0));
    }

    #[test]
    fn a_wait_in_proportion_to_the_queue_has_an_elasticity_of_one() {
        let queue = fit((10..50).map(|ahead| (f64::from(ahead), f64::from(ahead) * 0.02)));
        assert!((queue.elasticity_at_most() - 1.0).abs() < 1e-6);
        assert!((queue.rise() - 0.78).abs() < 0.01);
        let steady = fit((10..500).map(|ahead| (f64::from(ahead), 1.0 + f64::from(ahead % 2) * 0.1)));
        assert!(steady.elasticity_at_most() < 0.05);
        assert_eq!(fit((0..50).map(|n| (8.0, f64::from(n)))).elasticity_at_most(), f64::INFINITY);
    }
}

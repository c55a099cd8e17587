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

/// The same for a count of independent events, on either side of the `expected` one.
pub fn surprise_of_count(count: f64, expected: f64) -> f64 {
    expected - count + if count > 0.0 { count * (count / expected.max(1e-3)).ln() } else { 0.0 }
}

/// The value below which `share` of `values` lie.
pub fn quantile<T: Copy + PartialOrd>(values: impl IntoIterator<Item = T>, share: f64) -> Option<T> {
    let mut values: Vec<T> = values.into_iter().collect();
    let place = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    let order = |a: &T, b: &T| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal);
    Some(*values.select_nth_unstable_by(place, order).1)
}

/// The key with the greatest sum, and that sum.
pub fn heaviest<K: Ord + Copy>(items: impl IntoIterator<Item = (K, f64)>) -> Option<(K, f64)> {
    ranked(items).into_iter().next()
}

/// Each key with its sum, the greatest first.
pub fn ranked<K: Ord + Copy>(items: impl IntoIterator<Item = (K, f64)>) -> Vec<(K, f64)> {
    let mut sums = std::collections::BTreeMap::new();
    items.into_iter().for_each(|(key, value)| *sums.entry(key).or_insert(0.0) += value);
    let mut sums: Vec<_> = sums.into_iter().collect();
    sums.sort_by(|a, b| b.1.total_cmp(&a.1));
    sums
}

/// A ratio of two sums that both decay, so that it follows the recent past.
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

    #[test]
    fn a_few_failures_surprise_only_where_they_are_rare() {
        assert!((surprise(4.0, 4.0, 0.02) - 4.0 * 50_f64.ln()).abs() < 1e-9);
        assert!(surprise(4.0, 100.0, 0.02) < 1.0);
        assert_eq!(surprise(1.0, 100.0, 0.02), 0.0);
    }

    #[test]
    fn no_event_where_five_are_expected_happens_once_in_e_to_the_five() {
        assert_eq!((surprise_of_count(0.0, 5.0), surprise_of_count(5.0, 5.0)), (5.0, 0.0));
    }
}

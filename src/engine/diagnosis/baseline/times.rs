//! The usual times of one class: a distribution that forgets, and what is read from it.

use crate::base::time::Span;

/// Four to each doubling, from `SHORTEST` to five minutes.
const BUCKETS: usize = 96;
const SHORTEST: f64 = 20e-6;
/// However rare a class is, it remembers this many calls.
const LEAST_MEMORY: f64 = 100.0;

#[derive(Clone)]
pub struct Times {
    buckets: [f32; BUCKETS],
    pub count: f64,
}

impl Default for Times {
    fn default() -> Self {
        Self { buckets: [0.0; BUCKETS], count: 0.0 }
    }
}

fn place(span: Span) -> f64 {
    (4.0 * (span.as_seconds() / SHORTEST).log2()).clamp(0.0, BUCKETS as f64 - 1e-6)
}

fn span_at(place: f64) -> Span {
    Span::from_seconds(SHORTEST * (place / 4.0).exp2())
}

impl Times {
    pub fn add(&mut self, span: Span, count: f64) {
        self.buckets[place(span) as usize] += count as f32;
        self.count += count;
    }

    pub fn forget(&mut self, kept: f64) {
        let kept = kept.max(LEAST_MEMORY / self.count).min(1.0);
        self.buckets
            .iter_mut()
            .for_each(|count| *count = if *count < 1e-6 { 0.0 } else { *count * kept as f32 });
        self.count = self.buckets.iter().map(|&count| f64::from(count)).sum();
    }

    pub fn share_above(&self, limit: Span) -> f64 {
        let place = place(limit);
        let whole: f32 = self.buckets[place as usize + 1..].iter().sum();
        (f64::from(whole) + f64::from(self.buckets[place as usize]) * (1.0 - place.fract())) / self.count
    }

    pub fn quantile(&self, share: f64) -> Span {
        let mut left = share * self.count;
        for (place, count) in self.buckets.iter().map(|&count| f64::from(count)).enumerate() {
            if count > 0.0 && count >= left {
                return span_at(place as f64 + left / count);
            }
            left -= count;
        }
        span_at(self.buckets.iter().rposition(|&count| count > 0.0).map_or(0.0, |last| last as f64 + 1.0))
    }

    pub fn mean_up_to(&self, limit: Span) -> Span {
        let (mut sum, mut count, mut middle) = (0.0, 0.0, span_at(0.5).as_seconds());
        for &more in &self.buckets[..=place(limit) as usize] {
            (sum, count) = (sum + middle * f64::from(more), count + f64::from(more));
            middle *= std::f64::consts::SQRT_2.sqrt();
        }
        Span::from_seconds(sum / count.max(1e-9))
    }

    /// A distribution of `count` calls through these shares and their quantiles.
    pub fn through(quantiles: &[(f64, Span)], count: f64) -> Self {
        let mut times = Self::default();
        for share in (0..200).map(|step| (f64::from(step) + 0.5) / 200.0) {
            let above = quantiles.partition_point(|&(below, _)| below < share).clamp(1, quantiles.len() - 1);
            let [(low, from), (high, to)] = [quantiles[above - 1], quantiles[above]];
            let along = ((share - low) / (high - low)).min(1.0);
            times.add(span_at(place(from) + along * (place(to) - place(from))), count / 200.0);
        }
        times
    }
}

/// What is read from a class's times, once a second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Usual {
    pub median: Span,
    pub p99: Span,
    /// Of the calls that are not very late, which are the ones that keep a worker busy.
    pub mean: Span,
    /// An answer quicker than this took no real work, beside the class's others.
    pub trivial: Span,
    pub trivial_share: f64,
    /// A call is late after this.
    pub limit: Span,
    /// The share of its working calls that may be late.
    pub late_share: f64,
}

/// A class may always have this share of late calls.
pub const TAIL: f64 = 0.04;

impl Usual {
    /// `least` and `factor` are `min_queue_wait` and `queue_wait_factor`. A quick route is measured against
    /// the whole service's median too, since it shares the workers with slower ones.
    pub fn of(times: &Times, least: Span, factor: f64, whole_median: Span) -> Self {
        let (median, p99) = (times.quantile(0.5), times.quantile(0.99));
        let trivial = times.mean_up_to(p99).times(0.25).min(least.times(0.1));
        let working = times.share_above(trivial).max(1e-6);
        let of_working = |share: f64| times.quantile(1.0 - working * (1.0 - share));
        // Where most calls are long polls, the median says nothing of the others.
        let floor = of_working(0.1);
        let typical = of_working(0.5).max(whole_median).min(floor.times(8.0) + least);
        let queued = floor + least + typical.times(factor);
        let limit = of_working(1.0 - TAIL).clamp(queued, queued.times(2.0));
        let late_share = (times.share_above(limit) / working).max(1.0 / (times.count + 2.0)).clamp(TAIL, 0.9);
        Self {
            median,
            p99,
            mean: times.mean_up_to(limit.times(4.0)),
            trivial,
            trivial_share: 1.0 - working,
            limit,
            late_share,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_quantiles_come_back_within_a_bucket() {
        let quantiles = [(0.1, 20), (0.5, 50), (0.9, 120), (0.95, 200), (0.99, 900)]
            .map(|(share, millis)| (share, Span::millis(millis)));
        let times = Times::through(&quantiles, 1000.0);
        for (share, span) in quantiles {
            assert!((times.quantile(share).as_seconds() / span.as_seconds() - 1.0).abs() < 0.2, "{share}");
        }
    }
}

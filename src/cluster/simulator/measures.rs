//! What one run counts.

use super::model::Overhead;
use crate::base::histogram::Recorder;
use crate::base::time::Span;

/// Hits among cacheable requests.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hits {
    pub requests: u64,
    hits: u64,
    bytes: u128,
    hit_bytes: u128,
}

impl Hits {
    #[inline]
    pub fn record(&mut self, size: u64, is_hit: bool) {
        self.requests += 1;
        self.hits += u64::from(is_hit);
        self.bytes += u128::from(size);
        self.hit_bytes += if is_hit { size.into() } else { 0 };
    }

    pub fn ratio(&self) -> Option<f64> {
        (self.requests > 0).then(|| self.hits as f64 / self.requests as f64)
    }

    pub fn byte_ratio(&self) -> Option<f64> {
        (self.bytes > 0).then(|| self.hit_bytes as f64 / self.bytes as f64)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Summary {
    count: u64,
    sum: f64,
    max: f64,
}

impl Summary {
    #[inline]
    pub fn record(&mut self, value: f64) {
        *self = Self { count: self.count + 1, sum: self.sum + value, max: self.max.max(value) };
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }

    pub fn max(&self) -> Option<f64> {
        (self.count > 0).then_some(self.max)
    }
}

/// Seconds, to within 0.4%, since policies are ranked by them.
#[derive(Clone, Debug, Default)]
pub struct ResponseTimes {
    pub summary: Summary,
    recorder: Recorder<7, 1>,
}

impl ResponseTimes {
    #[inline]
    pub fn record(&mut self, seconds: f64) {
        self.recorder.record(Span((seconds * 1e9) as i64));
        self.summary.record(seconds);
    }

    pub fn quantile(&self, share: f64) -> Option<f64> {
        Some(self.recorder.histogram().quantile(share)?.as_seconds().min(self.summary.max))
    }
}

/// Everything after the warm-up.
#[derive(Clone, Debug, Default)]
pub struct Measures {
    pub hits: Hits,
    /// While any node is down.
    pub hits_during_failure: Hits,
    /// Of the requests that a node which is down would have served.
    pub displaced_hits: Hits,
    pub response: ResponseTimes,
    pub inflation: Summary,
    pub balance_by_requests: Option<f64>,
    pub balance_by_bandwidth: Option<f64>,
    /// Requests finished a second while the input lasted, if it was long enough to tell.
    pub rate: Option<f64>,
    /// Lost with a node, or met with no node running.
    pub failed: u64,
    pub handoffs: u64,
    pub overhead: Overhead,
    pub requests_by_node: Vec<u64>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_half_a_percent() {
        let mut histogram = ResponseTimes::default();
        assert_eq!(histogram.quantile(0.5), None);
        (0..=1000).for_each(|millis| histogram.record(f64::from(millis) / 1e3));
        for share in [0.5, 0.95, 0.99] {
            assert!((histogram.quantile(share).unwrap() / share - 1.0).abs() < 0.005);
        }
    }
}

//! Durations in buckets whose width grows with them.
//!
//! Every server has four histograms for each second of its window, and most hold a few values, so
//! they are sparse: a dense one would cost 10 KiB even when empty.

use super::time::Span;

/// Buckets 1.6% wide, from a microsecond: as fine as a capture's timestamps.
pub type Histogram = Scaled<6, 1000>;
pub type Bucket = ScaledBucket<6, 1000>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Percentiles {
    pub p50: Span,
    pub p95: Span,
    pub p99: Span,
}

/// Each doubling of the duration is split into 2^`BITS` buckets, none narrower than `NANOS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScaledBucket<const BITS: u32, const NANOS: u64>(u16);

impl<const BITS: u32, const NANOS: u64> ScaledBucket<BITS, NANOS> {
    #[inline]
    pub fn of(span: Span) -> Self {
        let units = span.0.max(0).unsigned_abs() / NANOS;
        let shift = (units | 1 << BITS).ilog2() - BITS;
        Self(((u64::from(shift) << BITS) + (units >> shift)) as u16)
    }

    fn middle(self) -> Span {
        let shift = (u32::from(self.0) >> BITS).saturating_sub(1);
        let lowest = (i64::from(self.0) - (i64::from(shift) << BITS)) << shift;
        Span((lowest + (1 << shift >> 1)).saturating_mul(NANOS as i64))
    }
}

/// Counts millions of values for one histogram, with no search for each.
#[derive(Clone, Debug, Default)]
pub struct Recorder<const BITS: u32, const NANOS: u64>(Vec<u64>);

impl<const BITS: u32, const NANOS: u64> Recorder<BITS, NANOS> {
    #[inline]
    pub fn record(&mut self, span: Span) {
        let place = usize::from(ScaledBucket::<BITS, NANOS>::of(span).0);
        if place >= self.0.len() {
            self.0.resize(place + 1, 0);
        }
        self.0[place] += 1;
    }

    pub fn histogram(&self) -> Scaled<BITS, NANOS> {
        let counts = (0..).map(ScaledBucket).zip(self.0.iter().copied()).filter(|&(_, count)| count > 0);
        Scaled { counts: counts.collect(), total: self.0.iter().sum() }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scaled<const BITS: u32, const NANOS: u64> {
    /// Ordered by bucket.
    counts: Vec<(ScaledBucket<BITS, NANOS>, u64)>,
    total: u64,
}

impl<const BITS: u32, const NANOS: u64> Scaled<BITS, NANOS> {
    /// Counts `buckets` and leaves it empty, with its capacity.
    pub fn drain(buckets: &mut Vec<ScaledBucket<BITS, NANOS>>) -> Self {
        /// From so many, counting in a table is quicker than sorting.
        const MANY: usize = 512;
        let counts = if buckets.len() < MANY {
            buckets.sort_unstable();
            buckets.chunk_by(PartialEq::eq).map(|run| (run[0], run.len() as u64)).collect()
        } else {
            let highest = buckets.iter().fold(0, |highest, bucket| bucket.0.max(highest));
            let mut table = Recorder(vec![0; usize::from(highest) + 1]);
            buckets.iter().for_each(|bucket| table.0[usize::from(bucket.0)] += 1);
            table.histogram().counts
        };
        let total = buckets.len() as u64;
        buckets.clear();
        Self { counts, total }
    }

    pub fn record(&mut self, span: Span) {
        let bucket = ScaledBucket::of(span);
        match self.counts.binary_search_by_key(&bucket, |&(bucket, _)| bucket) {
            Ok(place) => self.counts[place].1 += 1,
            Err(place) => self.counts.insert(place, (bucket, 1)),
        }
        self.total += 1;
    }

    pub fn add(&mut self, other: &Self) {
        if other.total == 0 {
            return;
        }
        let mut merged = Vec::with_capacity(self.counts.len() + other.counts.len());
        let mut own = self.counts.iter().copied().peekable();
        for &(bucket, count) in &other.counts {
            merged.extend(std::iter::from_fn(|| own.next_if(|&(next, _)| next < bucket)));
            let same = own.next_if(|&(next, _)| next == bucket);
            merged.push((bucket, count + same.map_or(0, |(_, count)| count)));
        }
        merged.extend(own);
        self.counts = merged;
        self.total += other.total;
    }

    /// Each bucket that holds anything, by a number that is stored and so never changes its meaning.
    pub fn buckets(&self) -> impl Iterator<Item = (u16, u64)> {
        self.counts.iter().map(|&(bucket, count)| (bucket.0, count))
    }

    /// The inverse of [`Self::buckets`]. It leaves out what that could not have given.
    pub fn from_buckets(buckets: impl IntoIterator<Item = (u16, u32)>) -> Self {
        let mut histogram = Self::default();
        for (bucket, count) in
            buckets.into_iter().map(|(bucket, count)| (ScaledBucket(bucket), u64::from(count)))
        {
            let is_next = histogram.counts.last().is_none_or(|&(last, _)| last < bucket);
            if is_next && count > 0 && bucket <= ScaledBucket::of(Span(i64::MAX)) {
                histogram.counts.push((bucket, count));
                histogram.total += count;
            }
        }
        histogram
    }

    /// The durations, the shortest first, and how often each was seen.
    pub fn values(&self) -> impl Iterator<Item = (Span, u64)> {
        self.counts.iter().map(|&(bucket, count)| (bucket.middle(), count))
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// The least duration that `share` of the values do not exceed.
    pub fn quantile(&self, share: f64) -> Option<Span> {
        let rank = ((self.total as f64 * share).ceil() as u64).max(1);
        let mut seen = 0;
        let reached = self.counts.iter().find(|&&(_, count)| {
            seen += count;
            seen >= rank
        });
        reached.map(|&(bucket, _)| bucket.middle())
    }

    pub fn percentiles(&self) -> Option<Percentiles> {
        Some(Percentiles { p50: self.quantile(0.5)?, p95: self.quantile(0.95)?, p99: self.quantile(0.99)? })
    }

    pub fn count_above(&self, limit: Span) -> u64 {
        let limit = ScaledBucket::of(limit);
        self.counts.iter().rev().take_while(|&&(bucket, _)| bucket > limit).map(|&(_, count)| count).sum()
    }

    /// The mean of the values up to `limit`.
    pub fn mean_up_to(&self, limit: Span) -> Option<Span> {
        let limit = ScaledBucket::of(limit);
        let within = self.counts.iter().take_while(|&&(bucket, _)| bucket <= limit);
        let (sum, total) = within.fold((0.0, 0), |(sum, total), &(bucket, count)| {
            (sum + bucket.middle().as_seconds() * count as f64, total + count)
        });
        (total > 0).then(|| Span::from_seconds(sum / total as f64))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn histogram(values: &[i64]) -> Histogram {
        Histogram::drain(&mut values.iter().map(|&nanos| Bucket::of(Span(nanos))).collect())
    }

    #[test]
    fn nothing_measured_gives_no_percentile() {
        assert_eq!(Histogram::default().percentiles(), None);
    }

    proptest! {
        #[test]
        fn a_quantile_is_within_one_percent(mut values in prop::collection::vec(0..i64::MAX >> 20, 1..200)) {
            let median = histogram(&values).quantile(0.5).unwrap();
            values.sort_unstable();
            let exact = values[(values.len() - 1) / 2];
            prop_assert!((median.0 - exact).abs() <= exact / 100 + 1000);
        }

        #[test]
        fn adding_equals_recording_together(a in prop::collection::vec(0..i64::MAX, 0..50),
                                            b in prop::collection::vec(0..5_000_000_i64, 0..1000)) {
            let (mut added, mut recorded) = (histogram(&a), histogram(&a));
            added.add(&histogram(&b));
            b.iter().for_each(|&nanos| recorded.record(Span(nanos)));
            prop_assert_eq!(&added, &histogram(&[&a[..], &b].concat()));
            prop_assert_eq!(added, recorded);
            let mut recorder = Recorder::default();
            b.iter().for_each(|&nanos| recorder.record(Span(nanos)));
            prop_assert_eq!(recorder.histogram(), histogram(&b));
        }
    }
}

//! What is usual for one class, and when a change becomes the new normal.

use crate::base::time::{Span, Time};
use crate::engine::diagnosis::statistics::{Fit, MovingAverage};
use crate::sensor::window::Histogram;

/// A first idea of a class takes this many waits, and is final after this many and this long.
const FIRST_IDEA: u64 = 3;
const ENOUGH_WAITS: u64 = 100;
const ENOUGH_TIME: Span = Span::seconds(30);
/// With fewer waits than this, the slowest stands in for the median, to be on the safe side.
const FEW_WAITS: u64 = 6;
/// A period goes on until it has this many waits.
const PERIOD_WAITS: u64 = 30;
/// A floor this much above the lowest proven one could be a queue that is creeping up.
const DRIFT_FACTOR: f64 = 1.25;
const DRIFT_MARGIN: Span = Span::millis(5);
/// In a queue the wait is in proportion to the number ahead (1); without one it is unrelated (0).
const QUEUE_ELASTICITY: f64 = 0.5;
/// That test needs the number ahead to vary freely, which a fixed number of clients does not let it.
const FREE_DISPERSION: f64 = 0.25;
/// A wait that stays when the load falls to this share was not caused by the load.
const LIGHTER_LOAD: f64 = 0.7;
/// A change is harmless only while less than this share of requests is given up.
const HARMLESS_FAILURES: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Usual {
    /// The 10th percentile: the quickest requests.
    pub floor: Span,
    pub median: Span,
    /// The 90th, 95th and 99th percentiles.
    pub high: Span,
    pub p95: Span,
    pub peak: Span,
    /// Of the waits up to `peak`.
    pub mean: Span,
}

impl Usual {
    fn of(waits: &Histogram) -> Option<Self> {
        let peak = waits.quantile(0.99)?;
        Some(Self {
            floor: waits.quantile(0.1)?,
            median: if waits.total() < FEW_WAITS { peak } else { waits.quantile(0.5)? },
            high: waits.quantile(0.9)?,
            p95: waits.quantile(0.95)?,
            peak,
            mean: waits.mean_up_to(peak)?,
        })
    }

    /// An answer quicker than this took no real work, beside the class's slower ones.
    pub fn least_work(&self) -> Span {
        self.high.times(0.4)
    }

    /// Whether the class holds both trivial answers and working ones that are well within `limit`.
    pub fn mixes_trivial_work(&self, limit: Span) -> bool {
        self.floor < self.high.times(0.05) && self.high < limit
    }

    /// At most this share of the usual waits is longer than `limit`.
    pub fn share_above(&self, limit: Span) -> f64 {
        [(self.peak, 0.01), (self.p95, 0.05), (self.high, 0.1)]
            .into_iter()
            .find_map(|(quantile, share)| (limit >= quantile).then_some(share))
            .unwrap_or(0.5)
    }
}

/// Requests a second over about the last healthy minute.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rates {
    pub all: f64,
    /// Those that were not late.
    pub prompt: f64,
    /// The prompt ones that took at least [`Usual::least_work`].
    pub working: f64,
}

/// Everything since the last time that `usual` was reconsidered, healthy or not.
#[derive(Default)]
struct Period {
    start: Time,
    waits: Histogram,
    served: f64,
    failed: f64,
    had_trouble: bool,
    /// The wait against the number of requests ahead.
    dependence: Fit,
}

#[derive(Default)]
pub struct Norm {
    pub usual: Option<Usual>,
    /// The lowest floor since one was last proved to hold no queue.
    pub(super) anchor: Span,
    /// Healthy waits, until there are enough for `usual` to stand.
    early: Option<(Time, Histogram)>,
    period: Period,
    /// The highest rate among the periods that could not be adopted, and its median.
    unproven: Option<(f64, Span)>,
    /// The three of [`Rates`], each with what has come in the present step.
    rates: [(MovingAverage, f64); 3],
    /// When the latest request began that was answered in its usual time.
    pub last_prompt: Time,
}

impl Norm {
    pub fn new(now: Time) -> Self {
        let period = Period { start: now, ..Period::default() };
        Self { early: Some((now, Histogram::default())), period, ..Self::default() }
    }

    pub fn restored(now: Time, usual: Usual, anchor: Span) -> Self {
        Self { usual: Some(usual), anchor, early: None, ..Self::new(now) }
    }

    pub fn rates(&self) -> Rates {
        let [all, prompt, working] = self.rates.map(|(rate, _)| rate.ratio());
        Rates { all, prompt, working }
    }

    pub fn is_settled(&self) -> bool {
        self.early.is_none()
    }

    pub fn add_healthy(&mut self, wait: Span, weight: f64, is_late: bool) {
        let is_work = self.usual.is_some_and(|usual| wait >= usual.least_work());
        for ((_, arrivals), counts) in self.rates.iter_mut().zip([true, !is_late, !is_late && is_work]) {
            *arrivals += if counts { weight } else { 0.0 };
        }
        if let Some((_, waits)) = &mut self.early {
            waits.record(wait);
        }
    }

    pub fn add_served(&mut self, wait: Span, weight: f64, ahead: f64) {
        self.period.waits.record(wait);
        self.period.served += weight;
        self.period.dependence.add(ahead, wait.as_seconds());
    }

    pub fn add_failed(&mut self, weight: f64) {
        self.period.failed += weight;
    }

    pub fn note_trouble(&mut self) {
        self.period.had_trouble = true;
    }

    /// Ends a step of learning that covered `seconds` of healthy time.
    pub fn end_healthy_step(&mut self, now: Time, seconds: f64, kept: f64) {
        let has_news = self.rates[0].1 > 0.0;
        for (rate, arrivals) in &mut self.rates {
            rate.add(std::mem::take(arrivals), seconds, kept);
        }
        let Some((start, waits)) = self.early.as_ref().filter(|(_, waits)| waits.total() >= FIRST_IDEA)
        else {
            return;
        };
        if has_news {
            self.usual = Usual::of(waits);
            self.anchor = self.usual.map_or(Span::ZERO, |usual| usual.floor);
        }
        if waits.total() >= ENOUGH_WAITS && now.since(*start) >= ENOUGH_TIME {
            self.early = None;
        }
    }

    /// Forgets a first idea that was formed while a queue was already there.
    pub fn start_over(&mut self, now: Time) {
        *self = Self::new(now);
    }

    /// At a period's end, makes its waits the usual ones unless a queue may be behind them.
    pub fn reconsider(&mut self, now: Time, period_length: Span) {
        let length = now.since(self.period.start);
        if length < period_length || self.period.waits.total() < PERIOD_WAITS {
            return;
        }
        let period = std::mem::replace(&mut self.period, Period { start: now, ..Period::default() });
        let Some(candidate) = Usual::of(&period.waits) else { return };
        let rate = period.served / length.as_seconds();
        let has_drifted = candidate.floor > self.anchor.times(DRIFT_FACTOR) + DRIFT_MARGIN;
        if !period.had_trouble && !has_drifted {
            self.anchor = self.anchor.min(candidate.floor);
        } else if self.holds_no_queue(&period, rate, candidate.median) {
            self.anchor = candidate.floor;
        } else {
            if self.unproven.is_none_or(|(highest, _)| rate > highest) {
                self.unproven = Some((rate, candidate.median));
            }
            return;
        }
        (self.usual, self.early, self.unproven) = (Some(candidate), None, None);
    }

    fn holds_no_queue(&self, period: &Period, rate: f64, median: Span) -> bool {
        let ignores_the_queue = period.dependence.dispersion_x() >= FREE_DISPERSION
            && period.dependence.elasticity_at_most() < QUEUE_ELASTICITY;
        let outlasts_the_load = self.unproven.is_some_and(|(highest, then)| {
            rate <= highest * LIGHTER_LOAD
                && (then.times(1.0 / DRIFT_FACTOR)..=then.times(DRIFT_FACTOR)).contains(&median)
        });
        period.failed <= period.served * HARMLESS_FAILURES && (ignores_the_queue || outlasts_the_load)
    }
}

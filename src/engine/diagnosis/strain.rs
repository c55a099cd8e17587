//! How much slower than usual a server is, and how many clients have suffered for it.

use super::rules::View;
use super::statistics::quantile;
use crate::base::time::{Span, TICK};
use crate::sensor::window::{Outcome, Sample, WaitKind};

/// The slowdown is the median over the latest waits: these many at most and at least, from no further
/// back than `PRESENT` or, to reach the least, `STALE`.
const MOST_WAITS: usize = 96;
const LEAST_WAITS: usize = 9;
const PRESENT: Span = Span::seconds(2);
const STALE: Span = Span::seconds(10);
/// Added to both sides of the ratio, so that 1 ms against 0.2 ms is no fivefold slowdown.
const NOTICEABLE: Span = Span::millis(10);

/// Requests that are still waiting count only `in_trouble`: on a healthy server they are long polls.
pub fn slowdown(view: &View<'_>, in_trouble: bool) -> Option<f64> {
    let finished =
        view.recent.finished_since(view.now - STALE).filter(|seen| seen.outcome != Outcome::Rejected);
    let latest = finished.take(MOST_WAITS).enumerate();
    let latest =
        latest.take_while(|(count, seen)| *count < LEAST_WAITS || view.now.since(seen.until) <= PRESENT);
    let waiting = view.recent.waiting.iter().filter(|_| in_trouble);
    let ratios = latest.map(|(_, seen)| seen).chain(waiting).filter_map(|seen| {
        let (_, usual) = view.baseline.narrowest(seen)?;
        // Anywhere between the usual floor and the usual high is usual.
        let expected = seen.span().clamp(usual.floor, usual.high.max(usual.floor));
        let ratio = (seen.span() + NOTICEABLE).as_seconds() / (expected + NOTICEABLE).as_seconds();
        let ratio = if ratio > 1.0 {
            (seen.span() + NOTICEABLE).as_seconds() / (usual.median + NOTICEABLE).as_seconds()
        } else {
            ratio
        };
        (seen.outcome != Outcome::Waiting || ratio > 1.0).then_some(ratio)
    });
    let mut ratios: Vec<f64> = ratios.collect();
    quantile(&mut ratios, 0.5).filter(|_| ratios.len() >= 3)
}

/// This tick's failures, and its answers that took twice the slowest usual ones and noticeably long.
pub fn harmed(view: &View<'_>, sample: &Sample) -> f64 {
    let answered =
        view.recent.finished_since(view.now - TICK).filter(|seen| seen.outcome == Outcome::Answered);
    let slow = answered
        .filter(|seen| seen.kind != WaitKind::HealthCheck && seen.span() > view.thresholds.min_queue_wait);
    let harmful = slow.filter(|seen| match view.baseline.narrowest(seen) {
        Some((_, usual)) => seen.span() > usual.peak.times(2.0) + view.thresholds.min_queue_wait,
        None => view.state.is_shortage(),
    });
    // An unanswered SYN is counted at once, and its connection may still fail later.
    sample.counts.failures() as f64 + harmful.map(|seen| seen.weight).sum::<f64>()
}

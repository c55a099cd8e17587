//! Measures of one lane's waits: whether its floor has lifted, whether they grow with the queue, and
//! whether they keep their order.

use super::View;
use crate::diagnose::baseline::Norm;
use crate::diagnose::lane::Lane;
use crate::diagnose::recent::Seen;
use crate::diagnose::statistics::{Fit, quantile, unlikely_run};
use crate::time::{Span, Time};
use crate::window::Outcome;

/// A lifted floor takes this many late requests in a row, more where late ones are usual, and they
/// must have come over at least this long.
const LATE_REQUESTS: f64 = 4.0;
const DURATION: Span = Span::millis(400);
/// Caches and errors answer a few requests promptly whatever the queue.
const PROMPT_SHARE: f64 = 0.1;
/// A new slow page adds late requests but takes no prompt ones away. So this many prompt ones must be
/// missing at their usual rate (three times as many where traffic has doubled), unless none
/// has come for `LONG`.
const MISSING: f64 = 3.5;
const LONG: Span = Span::seconds(15);

/// Growth must lift the wait by this share of its mean, and each third of the requests must wait longer
/// than the one before by this share of the whole rise.
const TREND_RISE: f64 = 0.25;
const LEAST_STEP: f64 = 0.15;

/// The least correlation of wait with time, Student's t and number of answers that make a trend.
pub struct Trend {
    pub correlation: f64,
    pub significance: f64,
    pub answers: usize,
}

/// The latest requests of a lane, in the order of their arrival, that have nearly all been late.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub since: Time,
    pub span: Span,
    pub late: f64,
    pub given_up: f64,
}

pub fn late_run(view: &View<'_>, lane: Lane, limit: Span) -> Option<Run> {
    let prompt_rate = view.baseline.norm(lane).map_or(0.0, Norm::prompt_rate);
    let lately = 1.0 - (prompt_rate + f64::EPSILON) / (view.baseline.rate(lane) + f64::EPSILON);
    let usual_late = view.baseline.usual(lane).map_or(0.0, |usual| usual.share_above(limit)).max(lately);
    let needed = unlikely_run(usual_late).max(LATE_REQUESTS);
    let (mut late, mut prompt, mut given_up, mut drawn, mut found) = (0.0, 0.0, 0.0, 0.0, None);
    for seen in decided(view, lane, limit) {
        if seen.span() <= limit {
            prompt += seen.weight;
            continue;
        }
        late += seen.weight;
        drawn += 1.0;
        given_up += if seen.outcome == Outcome::GivenUp { seen.weight } else { 0.0 };
        let span = (view.now - limit).since(seen.from);
        let expected = prompt_rate * span.as_seconds();
        let missing = if late > 2.0 * expected { 3.0 * MISSING } else { MISSING };
        let is_missing = expected >= missing || span >= LONG || lane == Lane::Hello;
        if prompt > PROMPT_SHARE * late.min(1.5 * expected) {
            if found.is_some() {
                break;
            }
        } else if drawn >= needed && span >= DURATION && is_missing {
            found = Some(Run { since: seen.from, span, late, given_up });
        }
    }
    found
}

/// The lane's latest waits that are known to be prompt or late, the last to arrive first. It looks no
/// further back than a run could reach, so a healthy lane costs little.
fn decided<'a>(view: &View<'a>, lane: Lane, limit: Span) -> Vec<&'a Seen> {
    let is_late = |seen: &Seen| seen.span() > limit;
    let mut waits: Vec<_> =
        view.recent.waiting.iter().filter(|seen| lane.holds(seen) && is_late(seen)).collect();
    let mut prompt = 0;
    for seen in view.recent.finished.iter().rev().filter(|seen| lane.holds(seen)) {
        let is_prompt = seen.outcome == Outcome::Answered && !is_late(seen);
        prompt += usize::from(is_prompt);
        if prompt > 2 + waits.len() / 8 {
            waits.retain(|later| later.from > seen.until);
            break;
        }
        // One that was answered too late has been counted when it was given up.
        if is_prompt || is_late(seen) && seen.outcome != Outcome::AnsweredTooLate {
            waits.push(seen);
        }
    }
    waits.sort_unstable_by_key(|seen| std::cmp::Reverse(seen.from));
    waits
}

/// A lane's latest answers that took longer than some limit.
pub struct Answers<'a> {
    /// The latest first.
    pub slow: Vec<&'a Seen>,
    /// Their share of all answers in the same time.
    pub share: f64,
}

impl<'a> Answers<'a> {
    pub fn gather(view: &View<'a>, lane: Lane, longer_than: Span, over: Span, at_least: usize) -> Self {
        let (mut slow, mut all) = (Vec::new(), 0.0);
        for seen in view.recent.served(lane, view.now - over, at_least) {
            all += 1.0;
            if seen.span() > longer_than {
                slow.push(seen);
            }
        }
        Self { share: slow.len() as f64 / f64::max(all, 1.0), slow }
    }

    pub fn quantile(&self, share: f64) -> Option<Span> {
        quantile(&mut self.slow.iter().map(|seen| seen.span()).collect::<Vec<_>>(), share)
    }

    /// Whether each request has waited longer than those before it, step by step and not in one jump.
    ///
    /// Answers that end together are biased the other way, since the longer waits began earlier.
    pub fn grow(&self, trend: &Trend) -> bool {
        let mut fit = Fit::default();
        let Some(origin) = self.slow.first().map(|seen| seen.until) else { return false };
        self.slow
            .iter()
            .for_each(|seen| fit.add(-origin.since(seen.from).as_seconds(), seen.span().as_seconds()));
        let is_clear = fit.correlation() >= trend.correlation && fit.significance() >= trend.significance;
        if self.slow.len() < trend.answers || !is_clear || fit.rise() < TREND_RISE * fit.mean_y() {
            return false;
        }
        let mut by_arrival = self.slow.clone();
        by_arrival.sort_unstable_by_key(|seen| seen.from);
        let [first, second, third] = [0, 1, 2].map(|part| {
            let third = &by_arrival[part * by_arrival.len() / 3..(part + 1) * by_arrival.len() / 3];
            quantile(&mut third.iter().map(|seen| seen.span()).collect::<Vec<_>>(), 0.5).unwrap_or_default()
        });
        (second - first).min(third - second) > (third - first).times(LEAST_STEP)
    }

    /// By how much the given share of these requests were overtaken at most: how much later than
    /// each the latest request began that was answered before it.
    pub fn overtaken_by(&self, share: f64) -> Option<Span> {
        let mut latest = Time::default();
        let overtakes = self.slow.iter().rev().map(|seen| {
            latest = latest.max(seen.from);
            latest.since(seen.from)
        });
        quantile(&mut overtakes.collect::<Vec<_>>(), share)
    }
}

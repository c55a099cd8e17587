//! Measures of one class's waits: whether its floor has lifted, whether they grow, and whether they keep
//! their order.

use super::View;
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::baseline::Usual;
use crate::engine::diagnosis::class::Class;
use crate::engine::diagnosis::recent::Seen;
use crate::engine::diagnosis::statistics::{Fit, quantile, unlikely_run};
use crate::sensor::window::Outcome;

/// Answers are judged over this long, or over this many where that takes longer.
pub const PRESENT: Span = Span::seconds(2);
pub const ANSWERS: usize = 12;
/// A lifted floor takes this many late requests in a row, more where late ones are usual, and they
/// must have come over at least this long.
const LATE_REQUESTS: f64 = 4.0;
const DURATION: Span = Span::millis(400);
/// Every request may begin a run, so one must be this rare by chance.
const CHANCE: f64 = 1e-6;
/// A browser asks for many things at once, and they are no independent evidence. Requests count as one
/// within a quarter of the usual gap between two, up to this.
const BURST: Span = Span::millis(200);
/// Caches answer a few requests promptly whatever the queue.
const PROMPT_SHARE: f64 = 0.1;
/// A new slow page adds late requests but takes no prompt ones away. So this many prompt ones must be
/// missing at their usual rate (three times as many where traffic has doubled), unless none has come
/// for `LONG`.
const MISSING: f64 = 3.5;
const LONG: Span = Span::seconds(15);
/// Growth must lift the wait by this share of its mean or by `AMPLE_RISE`, and each third of the
/// requests must wait longer than the one before by `LEAST_STEP` of the whole rise.
const RISE: f64 = 0.25;
const AMPLE_RISE: Span = Span::millis(250);
const LEAST_STEP: f64 = 0.15;

/// Which of a class's prompt answers count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Band {
    All,
    /// Those that took real work. Under TLS, files and pages share a class, and the files stay quick
    /// while the pages queue.
    Working,
}

/// The least correlation of wait with time, Student's t and number of answers that make a trend.
pub struct Trend {
    pub correlation: f64,
    pub significance: f64,
    pub answers: usize,
}

/// The latest requests of a class, in the order of their arrival, that have nearly all been late.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub since: Time,
    pub span: Span,
    pub late: f64,
    pub given_up: f64,
    /// How many such requests usually come in a second.
    pub usual_rate: f64,
}

pub fn late_run(view: &View<'_>, class: Class, band: Band, limit: Span) -> Option<Run> {
    let usual = view.baseline.usual(class);
    let rates = view.baseline.norm(class).map(|norm| norm.rates()).unwrap_or_default();
    let (prompt_rate, ignored) = match band {
        Band::All => (rates.prompt, Span::ZERO),
        Band::Working => (Some(rates.working).filter(|&rate| rate > 0.0)?, usual.map(Usual::least_work)?),
    };
    let late_rate =
        (rates.all - rates.prompt).max(rates.all * usual.map_or(0.0, |usual| usual.share_above(limit)));
    let needed =
        unlikely_run(late_rate / (late_rate + prompt_rate + f64::EPSILON), CHANCE).max(LATE_REQUESTS);
    let usual_rate = if band == Band::All { rates.all } else { rates.all - rates.prompt / 4.0 };

    let apart = Span::from_seconds(0.25 / rates.all).min(BURST);
    let mut last_counted = Time::MAX;
    let (mut late, mut prompt, mut given_up, mut drawn, mut found) = (0.0, 0.0, 0.0, 0.0, None);
    for seen in decided(view, class, ignored, limit) {
        if !view.is_late(class, seen, limit) {
            prompt += seen.weight;
            continue;
        }
        late += seen.weight;
        if last_counted.since(seen.from) >= apart {
            (drawn, last_counted) = (drawn + 1.0, seen.from);
        }
        given_up += if seen.outcome == Outcome::GivenUp { seen.weight } else { 0.0 };
        let span = (view.now - limit).since(seen.from);
        let expected = prompt_rate * span.as_seconds();
        let missing = if late > 2.0 * expected { 3.0 * MISSING } else { MISSING };
        let is_missing = expected >= missing || span >= LONG || class == Class::Hello;
        if prompt > PROMPT_SHARE * late.min(1.5 * expected) {
            if found.is_some() {
                break;
            }
        } else if drawn >= needed && span >= DURATION && is_missing {
            found = Some(Run { since: seen.from, span, late, given_up, usual_rate });
        }
    }
    found
}

/// The class's latest waits that are known to be prompt or late, the last to arrive first. It looks no
/// further back than a run could reach, so a healthy class costs little.
fn decided<'a>(view: &View<'a>, class: Class, ignored: Span, limit: Span) -> Vec<&'a Seen> {
    let is_late = |seen: &Seen| view.is_late(class, seen, limit);
    let mut waits: Vec<_> =
        view.recent.waiting.iter().filter(|seen| class.holds(seen) && is_late(seen)).collect();
    let mut prompt = 0;
    for seen in view.recent.finished.iter().rev().filter(|seen| class.holds(seen) && seen.span() >= ignored) {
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

/// A class's latest answers that took longer than some limit.
pub struct Answers<'a> {
    /// The latest first.
    pub slow: Vec<&'a Seen>,
    /// Their share of all answers in the same time.
    pub share: f64,
    /// The requests of the same run that are still waiting.
    pub waiting: Vec<&'a Seen>,
}

impl<'a> Answers<'a> {
    pub fn gather(view: &View<'a>, class: Class, longer_than: Span, over: Span, at_least: usize) -> Self {
        let mut all = 0;
        let served = view.recent.served(class, view.now - over, at_least).inspect(|_| all += 1);
        let slow: Vec<_> = served.filter(|seen| view.is_late(class, seen, longer_than)).collect();
        Self { share: slow.len() as f64 / f64::from(all.max(1)), slow, waiting: Vec::new() }
    }

    /// Leaves out the requests that came before `start`.
    pub fn keep_from(&mut self, start: Time) {
        let before = self.slow.len().max(1);
        self.slow.retain(|seen| seen.from >= start);
        self.share *= self.slow.len() as f64 / before as f64;
    }

    pub fn of_run(view: &View<'a>, class: Class, run: &Run, limit: Span) -> Self {
        let mut answers = Self::gather(view, class, limit, PRESENT, ANSWERS);
        answers.slow.retain(|seen| seen.until > run.since);
        answers
            .waiting
            .extend(view.recent.waiting.iter().filter(|seen| class.holds(seen) && seen.from >= run.since));
        answers
    }

    /// How many of them came in a second.
    pub fn rate(&self, now: Time) -> f64 {
        let span = self.slow.last().map_or(Span::ZERO, |oldest| now.since(oldest.until)).max(PRESENT);
        self.slow.iter().map(|seen| seen.weight).sum::<f64>() / span.as_seconds()
    }

    pub fn quantile(&self, share: f64) -> Option<Span> {
        span_quantile(&self.slow, share)
    }

    /// Whether each request has waited longer than those before it, step by step and not in one jump.
    ///
    /// Answers that end together are biased the other way, since the longer waits began earlier.
    pub fn grow(&self, trend: &Trend) -> bool {
        let Some(origin) = self.slow.first().map(|seen| seen.until) else { return false };
        let mut fit = Fit::default();
        for seen in &self.slow {
            fit.add(-origin.since(seen.from).as_seconds(), seen.span().as_seconds());
        }
        let is_clear = fit.correlation() >= trend.correlation && fit.significance() >= trend.significance;
        let is_steep = fit.rise() >= (RISE * fit.mean_y()).min(AMPLE_RISE.as_seconds());
        if self.slow.len() < trend.answers || !is_clear || !is_steep {
            return false;
        }
        let mut by_arrival = self.slow.clone();
        by_arrival.sort_unstable_by_key(|seen| seen.from);
        let third = |part: usize| &by_arrival[part * by_arrival.len() / 3..(part + 1) * by_arrival.len() / 3];
        let [first, second, last] = [0, 1, 2].map(|part| span_quantile(third(part), 0.5).unwrap_or_default());
        // Held against the fitted rise too, which one very slow answer can make up by itself.
        (second - first).min(last - second)
            > (last - first).max(Span::from_seconds(fit.rise() / 1.5)).times(LEAST_STEP)
    }

    /// By how much the given share of the requests were overtaken at most: how much later than each the
    /// latest request began that was answered before it. `None` where too few show it.
    pub fn overtaken_by(&self, share: f64) -> Option<Span> {
        let (mut latest, mut overtakes) = (Time::default(), Vec::new());
        for seen in self.slow.iter().rev() {
            latest = latest.max(seen.from);
            overtakes.push(latest.since(seen.from));
        }
        overtakes.extend(
            self.waiting.iter().filter(|seen| seen.from < latest).map(|seen| latest.since(seen.from)),
        );
        quantile(&mut overtakes, share).filter(|_| overtakes.len() >= ANSWERS / 2 && self.slow.len() >= 2)
    }
}

fn span_quantile(waits: &[&Seen], share: f64) -> Option<Span> {
    quantile(&mut waits.iter().map(|seen| seen.span()).collect::<Vec<_>>(), share)
}

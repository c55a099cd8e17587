//! What is usual for a server. It learns late, from what has since proved healthy.

mod norm;
mod saved;

use std::collections::BTreeMap;

pub use norm::{Norm, Usual};
pub use saved::SavedBaseline;

use super::Thresholds;
use super::class::Class;
use super::recent::{Recent, Seen};
use super::statistics::MovingAverage;
use crate::base::time::{Span, Time};
use crate::sensor::window::{Outcome, Wait};

/// Routes past this number are judged only as part of all requests.
pub const MAX_CLASSES: usize = 128;
/// A wait is learnt once this long has passed with no trouble; a quarter of the server's age at first.
const QUARANTINE: Span = Span::seconds(10);
/// How far back the usual rates, shares and number of connections look, in seconds.
const RATE_MEMORY: f64 = 60.0;
const SHARE_MEMORY: f64 = 600.0;
const CONCURRENCY_MEMORY: f64 = 3600.0;
/// Shares and the number of connections are usual after this much healthy time. Less may be the first
/// moments of a trouble, before there was enough of it to see.
const EXPERIENCE: Span = Span::seconds(10);
/// A route that is asked for less often than this, a second, gives up its class when classes are short.
const RARE: f64 = 0.001;
/// No ServerHello takes this long, from however far away, so it needs no baseline.
const HELLO_LIMIT: Span = Span::millis(600);

#[derive(Default)]
pub struct Baseline {
    classes: BTreeMap<Class, Norm>,
    born: Time,
    learnt_until: Time,
    last_trouble: Option<Time>,
    /// How much healthy time has been learnt from.
    experience: Span,
    turned_away_share: MovingAverage,
    error_share: MovingAverage,
    concurrent: MovingAverage,
}

impl Baseline {
    pub fn new(now: Time) -> Self {
        Self { born: now, learnt_until: now, ..Self::default() }
    }

    pub fn age(&self, now: Time) -> Span {
        now.since(self.born)
    }

    pub fn norm(&self, class: Class) -> Option<&Norm> {
        self.classes.get(&class)
    }

    pub fn usual(&self, class: Class) -> Option<&Usual> {
        self.norm(class)?.usual.as_ref()
    }

    pub fn rate(&self, class: Class) -> f64 {
        self.norm(class).map_or(0.0, |norm| norm.rates().all)
    }

    pub fn turned_away_share(&self) -> Option<f64> {
        self.experienced(&self.turned_away_share)
    }

    pub fn error_share(&self) -> Option<f64> {
        self.experienced(&self.error_share)
    }

    pub fn concurrent(&self) -> Option<f64> {
        self.experienced(&self.concurrent)
    }

    fn experienced(&self, measure: &MovingAverage) -> Option<f64> {
        (self.experience >= EXPERIENCE).then(|| measure.ratio())
    }

    pub fn known_classes(&self) -> impl Iterator<Item = (Class, &Usual)> {
        self.classes.iter().filter_map(|(&class, norm)| Some((class, norm.usual.as_ref()?)))
    }

    /// The narrowest class of a wait that has a baseline.
    pub fn narrowest(&self, wait: &Wait) -> Option<(Class, &Usual)> {
        Class::of(wait)
            .filter(|&class| class != Class::First)
            .find_map(|class| Some((class, self.usual(class)?)))
    }

    /// A wait in this class is late past this. A quick route is measured against the whole server's
    /// median too, since it shares the workers with slower ones.
    pub fn limit(&self, class: Class, thresholds: &Thresholds) -> Option<Span> {
        let Some(usual) = self.usual(class) else { return (class == Class::Hello).then_some(HELLO_LIMIT) };
        let median = self.usual(Class::All).map_or(usual.median, |all| all.median.max(usual.median));
        Some(usual.floor + thresholds.min_queue_wait + median.times(thresholds.queue_wait_factor))
    }

    /// Nothing that overlaps this moment, or ended shortly before, is taken for healthy.
    pub fn note_trouble(&mut self, now: Time) {
        self.last_trouble = Some(now);
    }

    pub fn is_calm(&self, now: Time) -> bool {
        self.last_trouble.is_none_or(|trouble| now.since(trouble) > QUARANTINE)
    }

    /// Forgets first ideas that were formed while a queue of about `wait` was already there.
    pub fn distrust(&mut self, now: Time, wait: Span) {
        let is_tainted = |norm: &Norm| {
            !norm.is_settled() && norm.usual.is_some_and(|usual| usual.high >= wait.times(0.25))
        };
        self.classes.values_mut().filter(|norm| is_tainted(norm)).for_each(|norm| norm.start_over(now));
    }

    /// Learns from what has left quarantine. Called once a second.
    pub fn learn(&mut self, now: Time, recent: &Recent, thresholds: &Thresholds) {
        self.note_prompt_answers(now, recent, thresholds);
        let (start, end) = (self.learnt_until, now - QUARANTINE.min(self.age(now).times(0.25)));
        if end <= start {
            return;
        }
        self.learnt_until = end;
        let is_healthy = self.last_trouble.is_none_or(|trouble| trouble < start);
        let first = recent.finished.partition_point(|seen| seen.until < start);
        for seen in recent.finished.range(first..).take_while(|seen| seen.until < end) {
            self.learn_wait(now, seen, is_healthy, recent, thresholds);
        }
        if is_healthy {
            self.learn_counts(start, end, recent);
        }
        let seconds = end.since(start).as_seconds();
        let kept = (-seconds / RATE_MEMORY).exp();
        for norm in self.classes.values_mut() {
            if is_healthy {
                norm.end_healthy_step(now, seconds, kept);
            } else {
                norm.note_trouble();
            }
            // A change is whole in the second of two periods at the latest.
            norm.reconsider(now, (thresholds.settle_time - QUARANTINE).times(0.5));
        }
        if self.classes.len() >= MAX_CLASSES {
            self.classes.retain(|class, norm| !matches!(class, Class::Route(_)) || norm.rates().all >= RARE);
        }
    }

    fn note_prompt_answers(&mut self, now: Time, recent: &Recent, thresholds: &Thresholds) {
        for seen in recent.finished_since(now - Span::seconds(1)).filter(|seen| seen.is_served()) {
            for class in Class::of(seen) {
                let is_prompt = self.limit(class, thresholds).is_some_and(|limit| seen.span() <= limit);
                if let Some(norm) = self.classes.get_mut(&class).filter(|_| is_prompt) {
                    norm.last_prompt = norm.last_prompt.max(seen.from);
                }
            }
        }
    }

    fn learn_wait(
        &mut self,
        now: Time,
        seen: &Seen,
        is_healthy: bool,
        recent: &Recent,
        thresholds: &Thresholds,
    ) {
        let ahead = recent.ahead_of(seen);
        let is_healthy = is_healthy && self.last_trouble.is_none_or(|trouble| trouble < seen.from);
        for class in Class::of(seen) {
            let is_late = self.limit(class, thresholds).is_some_and(|limit| seen.span() > limit);
            let has_room = self.classes.len() < MAX_CLASSES || !matches!(class, Class::Route(_));
            if seen.outcome == Outcome::Rejected || !(has_room || self.classes.contains_key(&class)) {
                continue;
            }
            let norm = self.classes.entry(class).or_insert_with(|| Norm::new(now));
            if !seen.is_served() {
                norm.add_failed(seen.weight);
                continue;
            }
            norm.add_served(seen.span(), seen.weight, ahead);
            // A late wait proves healthy only when a prompt one follows it: then it was a tail.
            if is_healthy && (!is_late || norm.last_prompt > seen.from) {
                norm.add_healthy(seen.span(), seen.weight, is_late);
            }
        }
    }

    fn learn_counts(&mut self, start: Time, end: Time, recent: &Recent) {
        let span = end.since(start);
        self.experience = self.experience + span;
        let [mut attempts, mut turned_away, mut responses, mut errors, mut concurrent] = [0.0; 5];
        for moment in recent.moments_since(start).filter(|moment| moment.end <= end) {
            attempts += f64::from(moment.attempts);
            turned_away += f64::from(moment.refused + moment.unanswered + moment.dropped);
            responses += f64::from(moment.responses);
            errors += f64::from(moment.errors);
            concurrent = f64::max(concurrent, moment.concurrent.into());
        }
        let seconds = span.as_seconds();
        self.turned_away_share.add(turned_away, attempts, (-seconds / SHARE_MEMORY).exp());
        self.error_share.add(errors, responses, (-seconds / SHARE_MEMORY).exp());
        self.concurrent.add(concurrent * seconds, seconds, (-seconds / CONCURRENCY_MEMORY).exp());
    }
}

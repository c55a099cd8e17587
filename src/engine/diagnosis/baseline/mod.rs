//! What is usual for a service. It learns late, from what has since proved healthy.

mod checks;
mod saved;
mod times;

use std::collections::BTreeMap;

pub use saved::SavedBaseline;
pub use times::Usual;

use self::checks::Regularity;
use self::times::{TAIL, Times};
use super::Thresholds;
use super::class::Class;
use super::harm::{has_failed, is_turned_away};
use super::recent::{Call, Recent, total};
use super::statistics::MovingAverage;
use crate::base::time::{SECOND, Span, Time};
use crate::sensor::window::{MAX_ROUTES_PER_SERVER, Outcome, Wait, WaitKind};

const MAX_CLASSES: usize = MAX_ROUTES_PER_SERVER as usize + 4;
/// A call is learnt once this long has passed with no trouble; a quarter of the service's age at first.
const QUARANTINE: Span = Span::seconds(6);
/// A class is known from this many calls, and a service from this much healthy time since its first answer.
const FEWEST_CALLS: f64 = 3.0;
const EXPERIENCE: Span = Span::seconds(6);
/// In seconds of healthy time: how far back rates look, and how far shares and the peak of connections.
const RATE_MEMORY: f64 = 60.0;
const SHARE_MEMORY: f64 = 600.0;
/// Where this share of calls is to routes never seen before, a new route is held against the others.
const NOVELTY: f64 = 0.25;
/// No ServerHello or health check takes this long, from however far away, so they need no baseline.
const HELLO_LIMIT: Span = Span::millis(600);

#[derive(Clone, Default)]
struct Known {
    times: Times,
    usual: Option<Usual>,
    /// Prompt answers that took real work: a decaying sum, as it stood at this much experience.
    prompt: (f64, f64),
    regularity: Regularity,
    /// When a route's latest such call came, learnt or not.
    last_prompt: Time,
    /// The experience at which `usual` was read, and whether calls have come since.
    read_at: f64,
    has_news: bool,
}

#[derive(Default)]
pub struct Baseline {
    classes: BTreeMap<Class, Known>,
    /// The least wait that anybody notices.
    least: Span,
    first_answer: Option<Time>,
    learnt_until: Time,
    last_trouble: Time,
    /// The healthy seconds that have been learnt from.
    experience: f64,
    /// Calls a second, trivial ones too, and the most that this has lately been.
    calls: MovingAverage,
    busiest: f64,
    /// Connections a second that only check the service's health.
    checks: MovingAverage,
    novelty: MovingAverage,
    failures: MovingAverage,
    turned_away: MovingAverage,
    resent: MovingAverage,
    connections: MovingAverage,
}

impl Baseline {
    pub fn set_least_wait(&mut self, least: Span) {
        self.least = least;
    }

    pub fn usual(&self, class: Class) -> Option<&Usual> {
        self.classes.get(&class)?.usual.as_ref()
    }

    pub fn percentiles(&self) -> Option<(Span, Span)> {
        let all = self.classes.get(&Class::All)?;
        Some((all.usual?.median, all.times.quantile(0.95)))
    }

    /// When a call of the whole service is late.
    pub fn limit(&self) -> Span {
        self.usual(Class::All)
            .map_or(Thresholds::default().min_queue_wait.max(self.least).times(2.0), |all| all.limit)
    }

    /// The usual times that a call is held against.
    pub fn usual_of(&self, wait: &Wait) -> Option<&Usual> {
        let is_like_others = Class::All.holds(wait) && self.novelty.ratio() >= NOVELTY;
        self.usual(Class::of(wait)).or_else(|| self.usual(Class::All).filter(|_| is_like_others))
    }

    /// When a call is late, and how likely that is in health.
    pub fn expectation(&self, wait: &Wait) -> (Option<Span>, f32) {
        let limit = match self.usual_of(wait) {
            Some(usual) => return (Some(usual.limit), usual.late_share as f32),
            None if !Class::All.holds(wait) => Some(HELLO_LIMIT),
            None => self.usual(Class::All).is_none().then(|| self.limit()),
        };
        (limit, TAIL as f32)
    }

    /// Whether a call has taken twice as long as the slowest usual ones, and noticeably long.
    pub fn is_harmed(&self, wait: &Wait) -> bool {
        let harmful =
            |usual: &Usual| (usual.p99.times(2.0) + self.least).clamp(usual.limit, usual.limit.times(4.0));
        wait.span() > self.least
            && Class::All.holds(wait)
            && match self.usual(Class::All) {
                Some(all) => {
                    self.usual_of(wait).is_some_and(|own| wait.span() > harmful(own).max(harmful(all)))
                }
                None => wait.span() > self.limit().times(2.0),
            }
    }

    /// A class's prompt answers a second, the trivial ones left out.
    pub fn rate(&self, class: Class) -> f64 {
        let Some(known) = self.classes.get(&class).filter(|known| known.usual.is_some()) else { return 0.0 };
        let seconds = RATE_MEMORY * (1.0 - (-self.experience / RATE_MEMORY).exp());
        decayed(known.prompt, self.experience) / seconds.max(1.0)
    }

    pub fn all_calls(&self) -> f64 {
        self.calls.ratio()
    }

    pub fn busiest_rate(&self) -> f64 {
        self.busiest
    }

    /// The calls that are usually in flight (Little's law).
    pub fn busy(&self) -> f64 {
        self.all_calls() * self.usual(Class::All).map_or(0.0, |all| all.mean.as_seconds())
    }

    /// Of `count` attempts within `span`, those that the usual health checks do not account for.
    pub fn beyond_checks(&self, count: f64, span: Span) -> f64 {
        let rate = self.checks.ratio();
        (count - if rate > 0.0 { 2.0 + rate * (1.5 * span.as_seconds() + 2.0) } else { 0.0 }).max(0.0)
    }

    pub fn failure_share(&self) -> Option<f64> {
        self.experienced(&self.failures)
    }

    pub fn turned_away_share(&self) -> Option<f64> {
        self.experienced(&self.turned_away)
    }

    pub fn resent_share(&self) -> Option<f64> {
        self.experienced(&self.resent)
    }

    /// More open connections than are usual.
    pub fn many_connections(&self) -> f64 {
        self.experienced(&self.connections).map_or(16.0, |usual| 1.1 * usual + 4.0)
    }

    fn experienced(&self, measure: &MovingAverage) -> Option<f64> {
        (self.experience >= EXPERIENCE.as_seconds()).then(|| measure.ratio())
    }

    pub fn note_arrival(&mut self, wait: &Wait) {
        if matches!(wait.outcome, Outcome::Answered | Outcome::AnsweredTooLate) {
            self.first_answer.get_or_insert(wait.until);
        }
        if let Some(known) = self.classes.get_mut(&Class::of(wait)).filter(|_| Class::All.holds(wait)) {
            known.regularity.note(wait.client, wait.from);
            let is_prompt = |usual: Usual| (usual.trivial..=usual.limit).contains(&wait.span());
            if wait.outcome == Outcome::Answered && known.usual.is_some_and(is_prompt) {
                known.last_prompt = known.last_prompt.max(wait.from);
            }
        }
    }

    pub fn last_prompt(&self, class: Class) -> Time {
        self.classes.get(&class).map_or(Time::default(), |known| known.last_prompt)
    }

    pub fn recognise_check(&self, wait: Wait) -> Wait {
        let is_check =
            self.classes.get(&Class::of(&wait)).is_some_and(|known| known.regularity.is_checker(wait.client));
        if is_check { Wait { kind: WaitKind::HealthCheck, ..wait } } else { wait }
    }

    /// Nothing that overlaps this moment, or ended shortly before, is taken for healthy.
    pub fn note_trouble(&mut self, now: Time) {
        self.last_trouble = now;
    }

    pub fn is_calm(&self, now: Time) -> bool {
        now.since(self.last_trouble) > QUARANTINE
    }

    /// Forgets first ideas that were formed while a queue was already there.
    pub fn distrust(&mut self) {
        if self.usual(Class::All).is_none() {
            *self = Self { least: self.least, last_trouble: self.last_trouble, ..Self::default() };
        }
    }

    /// Whether every call up to `time` has been learnt or passed over.
    pub fn has_learnt(&self, time: Time) -> bool {
        self.first_answer.is_none() || self.learnt_until > time
    }

    /// Learns from what has left quarantine. Called about once a second.
    pub fn learn(&mut self, now: Time, recent: &Recent, thresholds: &Thresholds) {
        let Some(first_answer) = self.first_answer else { return };
        let (start, end) =
            (self.learnt_until.max(first_answer), now - QUARANTINE.min(now.since(first_answer).times(0.25)));
        self.learnt_until = end.max(start);
        if end <= start || self.last_trouble >= start {
            return;
        }
        let seconds = end.since(start).as_seconds();
        self.experience += seconds;
        let calls: Vec<&Call> = recent
            .finished_since(start)
            .filter(|call| call.until < end && call.from > self.last_trouble)
            .collect();
        self.learn_shares(recent, &calls, start, end);
        for call in calls.iter().filter(|call| call.is_served()) {
            let classes = [Class::of(call), Class::First, Class::All];
            classes
                .into_iter()
                .filter(|class| class.holds(call))
                .for_each(|class| self.learn_call(class, call));
        }
        if !calls.is_empty() {
            self.read_usuals(thresholds);
        }
    }

    fn learn_call(&mut self, class: Class, call: &Call) {
        if self.classes.len() >= MAX_CLASSES && !self.classes.contains_key(&class) {
            // The route that has been asked for least of late gives way.
            let routes = self.classes.iter().filter(|(class, _)| matches!(class, Class::Route(_)));
            let rarest = routes.map(|(&class, known)| (decayed(known.prompt, self.experience), class));
            rarest.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, class)| self.classes.remove(&class));
        }
        let known = self.classes.entry(class).or_default();
        known.times.add(call.span(), call.weight);
        known.has_news = true;
        if known.usual.is_none_or(|usual| call.span() >= usual.trivial && !call.is_late()) {
            known.prompt = (decayed(known.prompt, self.experience) + call.weight, self.experience);
        }
    }

    /// A harmless change is all but whole in the usual times after `settle_time`.
    fn read_usuals(&mut self, thresholds: &Thresholds) {
        let whole_median = self.classes.get(&Class::All).map_or(Span::ZERO, |all| all.times.quantile(0.5));
        let (memory, now) = (thresholds.settle_time.as_seconds() / 6.0, self.experience);
        for (class, known) in self.classes.iter_mut().filter(|(_, known)| known.has_news) {
            // What rests on many calls moves slowly.
            let is_due = known.usual.is_none() || now - known.read_at >= (known.times.count / 50.0).min(10.0);
            if !is_due || known.times.count < FEWEST_CALLS || now < EXPERIENCE.as_seconds() {
                continue;
            }
            let is_first = known.usual.is_none();
            known.times.forget((-(now - known.read_at) / memory).exp());
            let shared = if matches!(class, Class::Check) { Span::ZERO } else { whole_median };
            let usual = Usual::of(&known.times, self.least, thresholds.queue_wait_factor, shared);
            if is_first {
                known.prompt.0 *=
                    (known.times.share_above(usual.trivial) - known.times.share_above(usual.limit)).max(0.0);
            }
            (known.usual, known.read_at, known.has_news) = (Some(usual), now, false);
        }
    }

    fn learn_shares(&mut self, recent: &Recent, calls: &[&Call], start: Time, end: Time) {
        let seconds = end.since(start).as_seconds();
        let [brief, long] = [RATE_MEMORY, SHARE_MEMORY].map(|memory| (-seconds / memory).exp());
        let of_clients = || calls.iter().copied().filter(|call| Class::All.holds(call));
        let all = total(of_clients());
        self.calls.add(all, seconds, brief);
        self.busiest = (self.busiest * long).max(self.calls.ratio());
        self.failures.add(total(of_clients().filter(|call| has_failed(call))), all, long);
        if self.usual(Class::All).is_some() {
            let served = of_clients().filter(|call| call.is_served());
            let novel = total(
                served
                    .clone()
                    .filter(|call| self.usual(Class::of(call)).is_none() && call.span() <= self.limit()),
            );
            self.novelty.add(novel, total(served), brief);
        }
        let attempts =
            recent.attempts.iter().rev().take_while(|it| it.until > start).filter(|it| it.until <= end);
        self.turned_away.add(total(attempts.clone().filter(|it| is_turned_away(it))), total(attempts), long);
        let [mut resent, mut packets, mut connections, mut port_checks] = [0.0; 4];
        for tick in recent.ticks_since(start).filter(|tick| tick.end <= end) {
            (resent, packets) = (resent + tick.resent_in + tick.resent_out, packets + tick.packets);
            (connections, port_checks) =
                (f32::max(connections, tick.concurrent), port_checks + tick.port_checks);
        }
        let checks = total(calls.iter().copied().filter(|call| Class::Check.holds(call)));
        self.checks.add(checks + f64::from(port_checks), seconds, brief);
        self.resent.add(resent.into(), packets.into(), long);
        let measured = seconds.min(SECOND.as_seconds());
        self.connections.add(f64::from(connections) * measured, measured, long);
    }
}

fn decayed((sum, then): (f64, f64), now: f64) -> f64 {
    sum * ((then - now) / RATE_MEMORY).exp()
}

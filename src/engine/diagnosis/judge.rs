//! One service's verdict from tick to tick.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::baseline::{Baseline, SavedBaseline};
use super::capacity::Gauge;
use super::cause::{Causes, Findings};
use super::class::Class;
use super::culprit::Before;
use super::disguised_errors::DisguisedErrors;
use super::explain::{Witness, disguised_errors};
use super::hold::{Hold, RELAPSE};
use super::machine::{Machine, MachineReadings};
use super::one_way::OneWay;
use super::outage::{Circumstances, Outage};
use super::recent::{Recent, View, total};
use super::statistics::quantile;
use super::{
    Advice, Blocker, Capacity, Degradation, Distress, Evidence, Explanation, Manner, Software, State,
    Thresholds, Verdict, harm, pile,
};
use crate::base::time::{SECOND, Span, TICK, Time};
use crate::sensor::event::ServiceKind;
use crate::sensor::window::{
    Counts, MAX_ROUTES_PER_SERVER, Outcome, Route, RouteKey, Sample, Wait, WaitKind,
};

/// A page makes many calls to a database or a cache, so this share of `min_queue_wait` counts there.
const BEHIND_A_PAGE: f64 = 0.1;
/// A healthy server that carries this many times its measured capacity has outgrown the measurement.
const OUTGROWN: f64 = 1.2;
/// Errors beside which the usual answers go on are no reason to take a server out of use.
const MOST_ADDED_ERRORS: f64 = 0.3;

/// What the engine knows beside the service's own sample.
pub struct Context<'a> {
    pub now: Time,
    pub thresholds: &'a Thresholds,
    /// Why the capture cannot support any verdict now.
    pub capture_fault: Option<&'a str>,
    /// The time of the last packet, of whichever server.
    pub last_captured: Time,
    pub kind: ServiceKind,
    pub software: Option<&'a str>,
    /// Responses a second, over the last ten.
    pub response_rate: f64,
}

/// What is remembered from the first sign of a trouble until it is over.
#[derive(Default)]
struct Episode {
    onset: Time,
    before: Before,
    blocker: Option<Blocker>,
}

#[derive(Default)]
pub struct Diagnosis {
    verdict: Verdict,
    baseline: Baseline,
    recent: Recent,
    machine: MachineReadings,
    names: BTreeMap<RouteKey, Arc<Route>>,
    one_way: OneWay,
    outage: Outage,
    causes: Causes,
    disguised: DisguisedErrors,
    errors: Hold<f64>,
    distress: Hold<()>,
    episode: Episode,
    /// From when until when its calls have been slower, off and on, with no sign of a queue.
    slower: Option<(Time, Time)>,
    gauge: Gauge,
    explained: Time,
    learnt: Time,
    /// Of the calls that have ended.
    harmed: f64,
}

/// A macro and not a method, so that the other fields stay free to change.
macro_rules! view {
    ($self:ident, $context:ident) => {
        View {
            now: $context.now,
            kind: $context.kind,
            recent: &$self.recent,
            baseline: &$self.baseline,
            machine: &$self.machine,
            thresholds: $context.thresholds,
        }
    };
}

impl Diagnosis {
    pub fn new(now: Time, kind: ServiceKind, saved: Option<&SavedBaseline>, thresholds: &Thresholds) -> Self {
        let mut diagnosis = Self::default();
        diagnosis.baseline.set_least_wait(least_wait(kind, thresholds));
        diagnosis.verdict.since = now;
        diagnosis.verdict.capacity =
            saved.and_then(|saved| saved.restore(&mut diagnosis.baseline, thresholds));
        diagnosis
    }

    pub fn verdict(&self) -> &Verdict {
        &self.verdict
    }

    pub fn save(&self) -> SavedBaseline {
        SavedBaseline::of(&self.baseline, self.verdict.capacity)
    }

    /// Whether a call failed or took far longer than usual. A health check is never harmed.
    pub fn is_harmed(&self, wait: &Wait) -> bool {
        let wait = self.baseline.recognise_check(*wait);
        match wait.outcome {
            _ if wait.kind == WaitKind::HealthCheck => false,
            Outcome::Failed | Outcome::Limited | Outcome::Closed | Outcome::Refused => true,
            Outcome::GivenUp => wait.kind == WaitKind::Hello || self.overtime(&wait).is_some(),
            Outcome::AnsweredTooLate => false,
            _ => self.baseline.is_harmed(&wait),
        }
    }

    /// By how much a client's call is late.
    pub fn overtime(&self, wait: &Wait) -> Option<Span> {
        let limit = self.baseline.expectation(wait).0.filter(|&limit| wait.span() > limit)?;
        (self.baseline.recognise_check(*wait).kind != WaitKind::HealthCheck).then(|| wait.span() - limit)
    }

    /// Whether nothing would change before its next packet.
    pub fn is_at_rest(&self, now: Time) -> bool {
        let last_tick = self.recent.ticks.back().map_or(Time::default(), |tick| tick.end);
        now > last_tick
            && self.distress.finding.is_none()
            && self.verdict.state == State::Running
            && self.baseline.has_learnt(last_tick)
    }

    /// Takes the exporter's latest reading, or the lack of one, before a tick.
    pub fn read_machine(&mut self, now: Time, machine: Option<Machine>) {
        self.machine.observe(now, machine, self.baseline.is_calm(now));
    }

    pub fn handle_tick(&mut self, context: &Context<'_>, sample: Option<&Sample>) {
        let now = context.now;
        let missing =
            self.one_way.handle_tick(now, sample.map_or(&Counts::default(), |sample| &sample.counts));
        if let Some(why) = context.capture_fault.map(Evidence::from).or(missing.map(Evidence::OneWay)) {
            return self.go_blind(now, why);
        }
        self.baseline.set_least_wait(least_wait(context.kind, context.thresholds));
        self.recent.add(now, sample, &mut self.baseline);
        self.remember_names(sample);
        let before = (self.verdict.state, self.verdict.degradation, self.errors.finding.is_some());
        let mut found = self.ask(context, sample);
        found.disguised = sample
            .and_then(|sample| self.disguised.handle_tick(now, sample))
            .filter(|_| context.kind == ServiceKind::Web);
        self.conclude(context, sample, &found);
        self.measure(context, sample, &found);
        let has_changed =
            before != (self.verdict.state, self.verdict.degradation, self.errors.finding.is_some());
        // Evidence costs more than a verdict, so it is renewed once a second.
        if has_changed || now.since(self.explained) >= SECOND {
            self.explain(context, sample, &found);
        }
        self.learn(context, &found);
    }

    fn go_blind(&mut self, now: Time, why: Evidence) {
        self.start_afresh(now);
        (self.outage, self.errors, self.distress) = Default::default();
        self.baseline.note_trouble(now);
        let Verdict { state, since, usual, capacity, harmed, .. } = self.verdict;
        if state != State::Unknown || self.verdict.explanation.evidence.first() != Some(&why) {
            let explanation = Arc::new(Explanation {
                evidence: vec![why],
                advice: vec![Advice::CheckMirror],
                ..Explanation::default()
            });
            let since = if state == State::Unknown { since } else { now };
            self.verdict = Verdict {
                state: State::Unknown,
                since,
                explanation,
                usual,
                capacity,
                harmed,
                ..Verdict::default()
            };
        }
    }

    fn start_afresh(&mut self, from: Time) {
        (self.recent, self.causes) = (Recent::starting(from), Causes::default());
    }

    fn remember_names(&mut self, sample: Option<&Sample>) {
        if self.names.len() > 2 * MAX_ROUTES_PER_SERVER as usize {
            self.names.clear();
        }
        for tally in sample.iter().flat_map(|sample| &sample.routes) {
            self.names.entry(tally.route.key).or_insert_with(|| Arc::clone(&tally.route));
        }
    }

    /// The three questions.
    fn ask(&mut self, context: &Context<'_>, sample: Option<&Sample>) -> Findings {
        let view = view!(self, context);
        let late = harm::late(&view, self.causes.shortage.finding.is_some());
        let was_stopped = self.outage.stop.is_some();
        let around = Circumstances {
            is_saturated: self.causes.shortage.finding.is_some(),
            last_captured: context.last_captured,
        };
        self.outage.handle_tick(&view, sample, &late, &around);
        match self.outage.stop {
            Some(_) => self.causes = Causes::default(),
            None if was_stopped => {
                self.start_afresh(context.now - TICK);
                return Findings::default();
            }
            None => return self.causes.handle_tick(&view, late, self.outage.stall.is_some()),
        }
        Findings { late, ..Findings::default() }
    }

    fn conclude(&mut self, context: &Context<'_>, sample: Option<&Sample>, found: &Findings) {
        let (now, view) = (context.now, view!(self, context));
        let answers = self.recent.sum_since(now - TICK, |tick| tick.responses);
        let silence = self.outage.stop.or(self.outage.stall);
        // Connections that are closed for want of sockets fail their requests too.
        let failed =
            found.failed.as_ref().filter(|_| self.causes.shortage.finding != Some(State::SocketShortage));
        let excess = failed.map(|it| {
            (it.run.share() - it.usual.unwrap_or(0.0)).min(if it.displaces { 1.0 } else { MOST_ADDED_ERRORS })
        });
        // Errors that are only inferred lower a weight, but never to nothing.
        let lasting = excess
            .filter(|_| failed.is_some_and(|it| it.has_lasted(now)))
            .or(found.disguised.map(|_| MOST_ADDED_ERRORS));
        self.errors.update(now, lasting.map(|excess| (excess, excess)), answers);

        let onset = found
            .onset()
            .into_iter()
            .chain(silence.map(|stop| stop.since))
            .chain(found.disguised.map(|_| now))
            .min();
        if let Some(onset) = onset.filter(|_| self.distress.finding.is_none()) {
            self.episode = Episode { onset, before: Before::of(&view, onset), ..Episode::default() };
        }
        let is_held = self.causes.shortage.finding.is_some()
            || self.causes.degradation.finding.is_some()
            || self.errors.finding.is_some();
        self.distress.update(now, onset.map(|_| ((), 1.0)), answers);
        if is_held {
            self.distress.finding = Some(());
        }
        let stuck = found.harmed().filter(|late| {
            !self.recent.finished_since(now - SECOND).any(|call| late.class.holds(call) && call.is_served())
        });
        if let Some((sample, since)) = sample.zip(stuck.map(|late| late.run.since).min())
            && !context.kind.makes_pages()
            && self.episode.blocker.is_none()
            && now.since(since) >= SECOND
        {
            self.episode.blocker =
                self.episode.before.blocker(&view, sample, since).map(|(call, holds_locks)| Blocker {
                    host: call.caller,
                    statement: self.names.get(&call.route).and_then(|route| route.path.clone()),
                    holds_locks,
                });
        }

        // What waits behind one call or one transaction has neither crashed nor run short.
        let is_blocked = self.distress.finding.is_some() && self.episode.blocker.is_some();
        let stop = self.outage.stop.filter(|stop| !is_blocked || stop.manner != Manner::Hung);
        let shortage =
            self.causes.shortage.finding.filter(|&state| !is_blocked || state == State::SocketShortage);
        let state = stop.map(|stop| stop.state).or(shortage).unwrap_or(State::Running);
        let verdict = &mut self.verdict;
        if verdict.state != state {
            (verdict.state, verdict.since) = (state, now);
            if !state.is_shortage() || self.causes.shortage.since == now {
                self.gauge = Gauge::default();
            }
        }
        let degradation = if is_blocked { Some(Degradation::Slow) } else { self.causes.degradation.finding };
        verdict.degradation = degradation.filter(|_| state == State::Running);
        verdict.stalled = self.outage.stall.is_some();
        verdict.excess_errors = excess.or(self.errors.finding).unwrap_or(0.0);
    }

    fn measure(&mut self, context: &Context<'_>, sample: Option<&Sample>, found: &Findings) {
        let (now, view) = (context.now, view!(self, context));
        let is_troubled = self.distress.finding.is_some();
        let mut overdue = 0.0;
        if let Some(sample) = sample {
            let harmed = |reservoir: &crate::sensor::window::Reservoir| {
                reservoir.waits().iter().filter(|wait| self.is_harmed(wait)).count() as f64
                    * reservoir.weight()
            };
            let (counts, stop) = (&sample.counts, self.outage.stop);
            let unserved = (counts.refused + counts.unanswered) as f64;
            let is_check = stop.map_or_else(
                || self.baseline.beyond_checks(unserved, TICK) == 0.0 && !is_troubled,
                |stop| {
                    stop.is_planned
                        || stop.manner == Manner::Refuses
                            && self.baseline.beyond_checks(stop.count, now.since(stop.since)) == 0.0
                },
            );
            let rejected = sample
                .attempts
                .waits()
                .iter()
                .filter(|it| matches!(it.outcome, Outcome::Limited | Outcome::Failed))
                .count() as f64;
            let closed = counts.dropped.saturating_sub(counts.aborted) as f64;
            overdue = if is_troubled { harmed(&sample.waiting) } else { 0.0 };
            let is_disguised =
                |wait: &&Wait| found.disguised.is_some_and(|size| wait.size.abs_diff(size) <= size / 16);
            let disguised =
                sample.finished.waits().iter().filter(is_disguised).count() as f64 * sample.finished.weight();
            self.harmed += harmed(&sample.finished)
                + disguised
                + rejected
                + closed
                + if is_check { 0.0 } else { unserved };
        }
        let verdict = &mut self.verdict;
        verdict.harmed = verdict.harmed.max((self.harmed + overdue) as u64);
        verdict.slowdown = slowdown(&view, is_troubled);
        verdict.distress = is_troubled.then(|| {
            let failed = self.recent.finished_since(now - SECOND).filter(|call| harm::has_failed(call));
            let usual_work = self.baseline.usual(Class::All).map_or(0.0, |usual| usual.mean.as_seconds());
            Distress {
                since: self.episode.onset,
                is_down: self.outage.stop.is_some_and(|stop| stop.manner != Manner::Hung),
                is_planned: self.outage.stop.is_some_and(|stop| stop.is_planned),
                failures: total(failed)
                    + found
                        .disguised
                        .map_or(0.0, |_| self.recent.sum_since(now - SECOND, |tick| tick.responses)),
                stuck: total(self.recent.open.iter().filter(|call| call.is_late())),
                usually_busy: self
                    .baseline
                    .busy()
                    .max(self.recent.sum_since(now - SECOND, |tick| tick.responses) * usual_work),
            }
        });
        if verdict.state.is_shortage() && self.causes.shortage.found == now && !verdict.stalled {
            self.gauge.measure(&view, found, Software::of(context.kind, context.software));
            let is_earlier = |capacity: &Capacity| capacity.measured_at < self.episode.onset;
            verdict.capacity =
                self.gauge.capacity(&view, verdict.state).or(verdict.capacity.filter(is_earlier));
        } else if !is_troubled && now.since(verdict.since) > Span::seconds(10) {
            verdict.capacity.take_if(|capacity| context.response_rate > capacity.rate * OUTGROWN);
        }
        let unused = |rate: f64| {
            if verdict.state.is_fault() { 0.0 } else { (1.0 - context.response_rate / rate).clamp(0.0, 1.0) }
        };
        verdict.headroom = verdict.capacity.map(|capacity| unused(capacity.rate));
    }

    fn explain(&mut self, context: &Context<'_>, sample: Option<&Sample>, found: &Findings) {
        let verdict = &mut self.verdict;
        if self.errors.finding.is_none() {
            verdict.error_burst = None;
        }
        if self.distress.finding.is_none() {
            if !verdict.explanation.evidence.is_empty() {
                verdict.explanation = Arc::default();
            }
            return;
        }
        let witness = Witness {
            view: &view!(self, context),
            found,
            sample,
            kind: context.kind,
            software: Software::of(context.kind, context.software),
            names: &self.names,
            before: &self.episode.before,
            blocker: self.episode.blocker.as_ref(),
            onset: self.episode.onset,
        };
        let is_lasting = self
            .slower
            .is_some_and(|(since, _)| context.now.since(since) >= context.thresholds.crash_silence);
        let explanation = match (verdict.state, verdict.degradation) {
            (State::Restart | State::Crash, _) => self.outage.stop.map(|stop| witness.stop(&stop)),
            (State::SocketShortage, _) => {
                found.turned_away.as_ref().map(|found| witness.sockets(found, &self.gauge))
            }
            (State::ProcessShortage | State::SystemShortage, _) => witness.queue(verdict.state, &self.gauge),
            (_, Some(Degradation::PacketLoss)) => witness.loss(),
            (_, Some(Degradation::Slow)) => witness.slow(),
            _ => Some(
                witness.slow().filter(|_| is_lasting || context.kind != ServiceKind::Web).unwrap_or_default(),
            ),
        };
        // While a trouble is ending there is nothing new to say, and the last words stand.
        if let Some(explanation) = explanation {
            (verdict.explanation, self.explained) = (Arc::new(explanation), context.now);
        }
        let errors = found
            .failed
            .as_ref()
            .map(|failed| witness.errors(failed))
            .or_else(|| found.disguised.map(disguised_errors));
        if let Some(errors) = errors.filter(|_| self.errors.finding.is_some()) {
            verdict.error_burst = Some(Arc::new(errors));
        }
    }

    /// Slowness with no queue behind it is learnt once it has lasted, and a queue never is.
    fn learn(&mut self, context: &Context<'_>, found: &Findings) {
        let (now, view) = (context.now, view!(self, context));
        let is_fault = self.verdict.state.is_fault()
            || self.verdict.stalled
            || self.episode.blocker.is_some() && self.distress.finding.is_some();
        // A database whose every call is slow from the start is more likely in trouble than built so.
        let is_slow_at_first = context.kind != ServiceKind::Web
            && self.baseline.usual(Class::All).is_none()
            && found.late.iter().any(|late| late.class == Class::All);
        // Where calls are few, a hang or a queue would be learnt before it can be shown.
        let is_slower = self.baseline.usual(Class::All).is_some()
            && found.late.iter().any(|late| {
                late.class == Class::All
                    && (late.run.good == 0.0 || late.is_total && pile::is_rising(&view, late))
            })
            || found.harmed().next().is_some()
            || is_slow_at_first
            || self.verdict.degradation.is_some();
        self.slower.take_if(|(_, last)| is_fault || now.since(*last) > RELAPSE);
        if is_slower {
            self.slower = Some((self.slower.map_or(now, |(since, _)| since), now));
        }
        // One more client adds too little wait to be seen, but no throughput either.
        let is_creeping = |crowd: f64| {
            crowd > OUTGROWN * self.baseline.busy() + 0.5
                && view.throughput() < OUTGROWN * self.baseline.all_calls()
        };
        let has_settled = |since: Time| now.since(since) >= context.thresholds.settle_time.times(1.0 / 3.0);
        let has_always_failed = self.baseline.failure_share().is_none() && has_settled(self.errors.since);
        if is_fault
            || is_slower && !self.slower.is_some_and(|(since, _)| has_settled(since))
            || self.errors.finding.is_some() && !has_always_failed
            || now.since(self.learnt) >= SECOND
                && self.baseline.usual(Class::All).is_some()
                && pile::fixed_crowd(&view, harm::SURPRISE / 2.0)
                    .is_some_and(|crowd| is_creeping(crowd) || crowd >= 2.0 * self.baseline.busy() + 2.0)
        {
            self.baseline.note_trouble(now);
        }
        if !found.piles.is_empty() {
            self.baseline.distrust();
        }
        if now.since(self.learnt) >= SECOND {
            self.learnt = now;
            self.baseline.learn(now, &self.recent, context.thresholds);
            let was_new = std::mem::replace(&mut self.verdict.usual, self.baseline.percentiles()).is_none();
            if was_new && self.verdict.usual.is_some() {
                self.recent.judge_again(&self.baseline);
            }
        }
    }
}

fn least_wait(kind: ServiceKind, thresholds: &Thresholds) -> Span {
    thresholds.min_queue_wait.times(if kind.makes_pages() { 1.0 } else { BEHIND_A_PAGE })
}

/// The median of the latest calls' times over their usual ones. Open calls count only `in_trouble`: on a
/// healthy server they are long polls.
fn slowdown(view: &View<'_>, in_trouble: bool) -> Option<f64> {
    /// Added to both sides, so that 1 ms against 0.2 ms is no fivefold slowdown.
    const NOTICEABLE: Span = Span::millis(10);
    let finished =
        view.recent.finished_since(view.now - Span::seconds(10)).filter(|call| call.is_served()).take(64);
    let latest = finished
        .enumerate()
        .take_while(|(count, call)| *count < 9 || view.now.since(call.until) <= SECOND.times(2.0));
    let open = view.recent.open.iter().filter(|call| in_trouble && call.is_late());
    let ratios = latest.map(|(_, call)| call).chain(open).filter_map(|call| {
        let usual = view.baseline.usual_of(call).filter(|usual| call.span() >= usual.trivial)?;
        Some(
            (call.span() + NOTICEABLE).as_seconds()
                / (usual.median.max(usual.mean) + NOTICEABLE).as_seconds(),
        )
    });
    let ratios: Vec<f64> = ratios.collect();
    if ratios.len() >= 3 { quantile(ratios, 0.5) } else { None }
}

//! One server's state from tick to tick. The rules are asked in order: can the capture see it, has it
//! stopped, is it short of something.

use std::sync::Arc;

use super::advice::Software;
use super::baseline::{Baseline, SavedBaseline};
use super::capacity::Gauge;
use super::class::Class;
use super::explain::{self, Narrator};
use super::machine::{Machine, MachineReadings};
use super::recent::Recent;
use super::rules::View;
use super::rules::errors::{self, Burst};
use super::rules::one_way::{Missing, OneWay};
use super::rules::stopped::Stopped;
use super::shortage::{Findings, Shortage};
use super::{State, Thresholds, Verdict, explain_machine, strain};
use crate::base::time::{SECOND, Span, TICK, Time};
use crate::sensor::window::{Counts, RouteRanking, Sample};

/// A running server is said to be slower than usual after this long.
const LASTING: Span = Span::seconds(5);
/// A healthy server that carries this many times its measured capacity has outgrown the measurement.
const OUTGROWN: f64 = 1.2;

/// What the engine knows beside the server's own sample.
pub struct Context<'a> {
    pub now: Time,
    pub thresholds: &'a Thresholds,
    /// Why the capture cannot support any verdict now.
    pub capture_fault: Option<&'a str>,
    /// The time of the last packet, of whichever server.
    pub last_captured: Time,
    pub software: Option<&'a str>,
    pub ranking: &'a RouteRanking,
    /// Responses a second, over the last ten.
    pub response_rate: f64,
}

pub struct Diagnosis {
    baseline: Baseline,
    recent: Recent,
    inside: MachineReadings,
    /// Waits that began before this belong to an outage or a blind spell that is over.
    fresh_from: Time,
    one_way: OneWay,
    stopped: Stopped,
    shortage: Shortage,
    gauge: Gauge,
    burst: Option<Burst>,
    explained: Time,
    /// The last tick in which no class was slower than usual.
    last_usual: Time,
    harmed: f64,
}

impl Diagnosis {
    pub fn new(now: Time) -> Self {
        Self {
            baseline: Baseline::new(now),
            recent: Recent::default(),
            inside: MachineReadings::default(),
            fresh_from: Time(i64::MIN),
            one_way: OneWay::default(),
            stopped: Stopped::default(),
            shortage: Shortage::default(),
            gauge: Gauge::default(),
            burst: None,
            explained: now,
            last_usual: now,
            harmed: 0.0,
        }
    }

    pub fn save(&self, verdict: &Verdict) -> SavedBaseline {
        SavedBaseline::of(&self.baseline, verdict.capacity)
    }

    pub fn restore(&mut self, saved: &SavedBaseline, now: Time, verdict: &mut Verdict) {
        verdict.capacity = saved.restore(&mut self.baseline, now);
    }

    /// Takes the exporter's latest reading, or the lack of one, before a tick.
    pub fn look_inside(&mut self, now: Time, machine: Option<Machine>) {
        self.inside.observe(now, machine, self.baseline.is_calm(now));
    }

    pub fn handle_tick(&mut self, context: &Context<'_>, sample: Option<&Sample>, verdict: &mut Verdict) {
        let now = context.now;
        let missing =
            self.one_way.handle_tick(now, sample.map_or(&Counts::default(), |sample| &sample.counts));
        let blind = context.capture_fault.or(missing.map(|missing| match missing {
            Missing::Server => "The capture holds what its clients send, but not what it answers.",
            Missing::Clients => "The capture holds what it sends, but not what its clients do.",
        }));
        if let Some(why) = blind {
            return self.go_blind(now, why, verdict);
        }
        self.recent.add(now, sample, self.fresh_from);
        let before = verdict.state;
        let findings = self.judge(context, sample, verdict);
        if verdict.state.is_fault() || verdict.stalled || !findings.is_empty() || self.burst.is_some() {
            self.baseline.note_trouble(now);
        }
        if let Some(queue) =
            findings.proven().find(|queue| queue.usual.is_none() && queue.class != Class::Hello)
        {
            self.baseline.distrust(now, queue.floor);
        }
        self.measure(context, sample, &findings, verdict);
        self.explain(context, &findings, verdict, before);
        if now.floor(SECOND) == now {
            self.baseline.learn(now, &self.recent, context.thresholds);
            verdict.usual = self.baseline.usual(Class::All).map(|usual| (usual.median, usual.p95));
        }
    }

    fn go_blind(&mut self, now: Time, why: &str, verdict: &mut Verdict) {
        self.start_afresh(now);
        (self.stopped, self.burst) = (Stopped::default(), None);
        self.baseline.note_trouble(now);
        if verdict.state != State::Unknown
            || verdict.explanation.evidence.first().is_none_or(|said| *said != why.into())
        {
            verdict.explanation = Arc::new(explain::unknown(why));
        }
        set_state(verdict, State::Unknown, now);
        (verdict.error_burst, verdict.excess_errors, verdict.stalled) = (None, 0.0, false);
        (verdict.slowdown, verdict.headroom) = (None, None);
    }

    fn start_afresh(&mut self, from: Time) {
        (self.recent, self.fresh_from) = (Recent::default(), from);
        self.shortage.end();
    }

    fn judge(&mut self, context: &Context<'_>, sample: Option<&Sample>, verdict: &mut Verdict) -> Findings {
        let view = view(context, verdict.state, &self.recent, &self.baseline, &self.inside);
        self.stopped.handle_tick(&view, sample, context.last_captured);
        self.burst = errors::examine(&view, self.burst);
        verdict.stalled = self.stopped.is_stalled;
        let (state, findings) = match self.stopped.stop {
            Some(stop) => {
                self.shortage.end();
                (stop.state, Findings::default())
            }
            None if verdict.state.is_stopped() => {
                self.start_afresh(context.now - TICK);
                (State::Running, Findings::default())
            }
            None => {
                let findings = self.shortage.handle_tick(&view, verdict.stalled);
                (self.shortage.state.unwrap_or(State::Running), findings)
            }
        };
        if state != verdict.state {
            self.gauge = Gauge::default();
        }
        set_state(verdict, state, context.now);
        findings
    }

    fn measure(
        &mut self,
        context: &Context<'_>,
        sample: Option<&Sample>,
        findings: &Findings,
        verdict: &mut Verdict,
    ) {
        let view = view(context, verdict.state, &self.recent, &self.baseline, &self.inside);
        self.harmed += sample.map_or(0.0, |sample| strain::harmed(&view, sample));
        verdict.harmed = self.harmed as u64;
        verdict.excess_errors = errors::excess(&view);
        verdict.slowdown = strain::slowdown(&view, verdict.state.is_fault() || verdict.stalled);
        if verdict.state.is_shortage() && self.shortage.confirmed == context.now && !verdict.stalled {
            // Apache's worker stays with a connection until it has closed.
            let is_apache = Software::named(context.software) == Software::Apache;
            let holds_connections =
                findings.only_new_connections_wait() || is_apache && findings.new_connections_wait();
            verdict.capacity = self.gauge.measure(&view, findings, holds_connections).or(verdict.capacity);
        } else if verdict.state == State::Running && context.now.since(verdict.since) > Span::seconds(10) {
            verdict.capacity.take_if(|capacity| context.response_rate > capacity.rate * OUTGROWN);
        }
        let unused = |rate: f64| {
            if verdict.state.is_fault() { 0.0 } else { (1.0 - context.response_rate / rate).clamp(0.0, 1.0) }
        };
        verdict.headroom = verdict.capacity.map(|capacity| unused(capacity.rate));
    }

    /// Words cost more than rules, so they are renewed once a second, or when the state changes.
    fn explain(&mut self, context: &Context<'_>, findings: &Findings, verdict: &mut Verdict, before: State) {
        let has_changed = verdict.state != before || verdict.error_burst.is_some() != self.burst.is_some();
        if findings.queues.is_empty() {
            self.last_usual = context.now;
        }
        let is_lasting = context.now.since(self.last_usual) >= LASTING;
        let is_plain = verdict.state == State::Running && findings.is_empty() && self.burst.is_none();
        if !has_changed
            && (context.now.since(self.explained) < SECOND
                || is_plain && verdict.explanation.evidence.is_empty())
        {
            return;
        }
        let view = view(context, verdict.state, &self.recent, &self.baseline, &self.inside);
        let narrator =
            Narrator { view: &view, software: Software::named(context.software), ranking: context.ranking };
        let capacity = verdict.capacity.filter(|capacity| capacity.measured_at >= verdict.since);
        let explanation = match (verdict.state, self.stopped.stop) {
            (_, Some(stop)) => Some(narrator.stop(&stop)),
            (State::SocketShortage, _) => {
                findings.turned_away.map(|found| narrator.sockets(&found, capacity))
            }
            (State::ProcessShortage | State::SystemShortage, _) => narrator.queue(findings, capacity),
            _ => Some(narrator.slower(findings).filter(|_| is_lasting).unwrap_or_default()),
        };
        // While a shortage is ending there is nothing new to say, and the last words stand.
        if let Some(mut explanation) = explanation {
            explain_machine::add(&view, self.stopped.stop.map(|stop| stop.manner), &mut explanation);
            verdict.explanation = Arc::new(explanation);
            self.explained = context.now;
        }
        verdict.error_burst = self.burst.map(|burst| Arc::new(narrator.errors(&burst)));
    }
}

fn view<'a>(
    context: &Context<'a>,
    state: State,
    recent: &'a Recent,
    baseline: &'a Baseline,
    inside: &'a MachineReadings,
) -> View<'a> {
    View { now: context.now, state, recent, baseline, inside, thresholds: context.thresholds }
}

fn set_state(verdict: &mut Verdict, state: State, now: Time) {
    if verdict.state != state {
        (verdict.state, verdict.since) = (state, now);
    }
}

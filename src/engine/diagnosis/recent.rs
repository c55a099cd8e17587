//! A service's last minute, which is all that the three questions see beside its baseline.

use std::collections::VecDeque;
use std::ops::Deref;

use super::Thresholds;
use super::baseline::Baseline;
use super::machine::MachineReadings;
use crate::base::time::{Span, TICK, Time};
use crate::sensor::event::ServiceKind;
use crate::sensor::window::{MAX_WAITS, Outcome, Reservoir, Sample, Wait};

/// Long enough to gather a handful of calls where one comes every few seconds.
const MEMORY: Span = Span::seconds(60);
/// Of a busy service so many calls are kept, thinned so that they cover at least `BUSY_MEMORY`, and four
/// times what a late call takes.
const MOST_CALLS: usize = 1024;
const BUSY_MEMORY: Span = Span::seconds(8);

/// All that a question may look at.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub now: Time,
    pub kind: ServiceKind,
    pub recent: &'a Recent,
    pub baseline: &'a Baseline,
    pub machine: &'a MachineReadings,
    pub thresholds: &'a Thresholds,
}

impl View<'_> {
    /// Answers a second, of late.
    pub fn throughput(&self) -> f64 {
        const LATELY: Span = Span::seconds(4);
        self.recent.sum_since(self.now - LATELY, |tick| tick.responses) / LATELY.as_seconds()
    }

    /// Whether no client has been answered from `start` on.
    pub fn is_silent_since(&self, start: Time) -> bool {
        self.recent.ticks_since(start).all(|tick| tick.responses == 0.0)
    }
}

/// A sampled call, and how many it stands for.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    wait: Wait,
    pub weight: f64,
    /// It is late after this. `None` for a new route, which may be slow by design.
    pub limit: Option<Span>,
    /// The share of its class that is usually late.
    pub usually_late: f32,
    /// The calls that were open when it came.
    pub ahead: f32,
}

impl Deref for Call {
    type Target = Wait;
    fn deref(&self) -> &Wait {
        &self.wait
    }
}

impl Call {
    /// Whether its length tells how long the service took over real work.
    pub fn is_served(&self) -> bool {
        matches!(self.outcome, Outcome::Answered | Outcome::AnsweredTooLate)
    }

    pub fn is_late(&self) -> bool {
        self.limit.is_some_and(|limit| self.span() > limit)
    }
}

/// One tick's counts, which are exact where the calls are a sample.
#[derive(Clone, Copy, Debug)]
pub struct TickCounts {
    pub end: Time,
    pub responses: f32,
    pub concurrent: f32,
    /// Calls and hellos that are open at its end.
    pub open: f32,
    pub port_checks: f32,
    pub packets: f32,
    pub resent_in: f32,
    pub resent_out: f32,
}

#[derive(Default)]
pub struct Recent {
    /// Oldest first, like `finished` and `attempts`. Ticks in which nothing happened are left out.
    pub ticks: VecDeque<TickCounts>,
    pub finished: VecDeque<Call>,
    pub open: Vec<Call>,
    /// Attempts to connect, each at the tick of its outcome.
    pub attempts: VecDeque<Call>,
    /// Calls that ended before this are no longer kept.
    pub horizon: Time,
    /// Calls that began before this belong to an outage or a blind spell that is over.
    fresh_from: Time,
}

impl Recent {
    pub fn starting(fresh_from: Time) -> Self {
        Self { fresh_from, ..Self::default() }
    }

    pub fn add(&mut self, now: Time, sample: Option<&Sample>, baseline: &mut Baseline) {
        self.open.clear();
        if let Some(sample) = sample {
            self.add_calls(now, sample, baseline);
            self.add_attempts(now, &sample.attempts);
        }
        while self.ticks.pop_front_if(|tick| now.since(tick.end) > MEMORY).is_some() {}
        let forget = |calls: &mut VecDeque<Call>| {
            let old = calls.partition_point(|call| now.since(call.until) > MEMORY);
            calls.drain(..old.max(calls.len().saturating_sub(MOST_CALLS))).next_back()
        };
        forget(&mut self.attempts);
        self.horizon = forget(&mut self.finished).map_or(self.horizon, |last| last.until);
    }

    fn add_calls(&mut self, now: Time, sample: &Sample, baseline: &mut Baseline) {
        let counts = &sample.counts;
        self.ticks.push_back(TickCounts {
            end: now,
            responses: counts.responses as f32,
            concurrent: sample.concurrent as f32,
            open: sample.waiting.offered() as f32,
            port_checks: counts.port_checks as f32,
            packets: (counts.packets_in + counts.packets_out) as f32,
            resent_in: counts.retransmissions_in as f32,
            resent_out: counts.retransmissions_out as f32,
        });
        sample.finished.waits().iter().for_each(|wait| baseline.note_arrival(wait));
        let ticks = BUSY_MEMORY.max(baseline.limit().times(4.0)).as_seconds() / TICK.as_seconds();
        let thinned = sample.finished.thinned((MOST_CALLS / ticks as usize).clamp(4, MAX_WAITS));
        for (reservoir, is_open) in [(&*thinned, false), (&sample.waiting, true)] {
            for wait in reservoir.waits() {
                if wait.from < self.fresh_from {
                    continue;
                }
                let wait = baseline.recognise_check(*wait);
                let (limit, usually_late) = baseline.expectation(&wait);
                let call = Call {
                    wait,
                    weight: reservoir.weight(),
                    limit,
                    usually_late,
                    ahead: self.open_at(wait.from),
                };
                if is_open { self.open.push(call) } else { self.finished.push_back(call) }
            }
        }
    }

    /// A connection may be accepted and then turned away, or the other way round. It counts once, as failed.
    fn add_attempts(&mut self, now: Time, attempts: &Reservoir) {
        let attempts = attempts.thinned(MAX_WAITS / 2);
        for wait in attempts.waits() {
            let mut latest = self.attempts.iter().enumerate().rev().take(2 * MAX_WAITS);
            let same =
                latest.find(|(_, other)| (other.priority, other.caller) == (wait.priority, wait.caller));
            match same.map(|(place, other)| (place, other.is_served(), wait.outcome == Outcome::Answered)) {
                Some((_, false, true)) => continue,
                Some((place, true, false)) => drop(self.attempts.remove(place)),
                _ => {}
            }
            let wait = Wait { from: now, until: now, ..*wait };
            self.attempts.push_back(Call {
                wait,
                weight: attempts.weight(),
                limit: None,
                usually_late: 0.0,
                ahead: 0.0,
            });
        }
    }

    /// What was late for want of anything usual need not be so now.
    pub fn judge_again(&mut self, baseline: &Baseline) {
        for call in &mut self.finished {
            (call.limit, call.usually_late) = baseline.expectation(call);
        }
    }

    /// The calls that were open at the end of the last tick before `time`.
    pub fn open_at(&self, time: Time) -> f32 {
        let place = self.ticks.binary_search_by_key(&time.floor(TICK), |tick| tick.end);
        place.map_or(0.0, |place| self.ticks[place].open)
    }

    /// The calls that ended at or after `start`, the latest first.
    pub fn finished_since(&self, start: Time) -> impl Iterator<Item = &Call> + Clone {
        self.finished.iter().rev().take_while(move |call| call.until >= start)
    }

    /// Those, and the open ones.
    pub fn calls_since(&self, start: Time) -> impl Iterator<Item = &Call> + Clone {
        self.open.iter().chain(self.finished_since(start))
    }

    /// The ticks that ended after `start`, the latest first.
    pub fn ticks_since(&self, start: Time) -> impl Iterator<Item = &TickCounts> + Clone {
        self.ticks.iter().rev().take_while(move |tick| tick.end > start)
    }

    pub fn sum_since(&self, start: Time, count: fn(&TickCounts) -> f32) -> f64 {
        self.ticks_since(start).map(|tick| f64::from(count(tick))).sum()
    }
}

/// How many calls the sampled ones stand for.
pub fn total<'a>(calls: impl IntoIterator<Item = &'a Call>) -> f64 {
    calls.into_iter().map(|call| call.weight).sum()
}

//! One server's weight: the least of what its breaker, its capacity, its failures and its speed allow.

use super::breaker::{Breaker, Gate};
use super::failures::Failures;
use super::reason::Reason;
use super::share::{Peers, Share};
use super::{Action, NEUTRAL, Reading};
use crate::diagnose::State;
use crate::time::{Span, TICK, Time};

/// How long a silent server still counts as one of its pool. One in trouble is silent because it
/// was drained, so it counts for longer; but not for good, since it may have been retired.
const PRESENT_FOR: Span = Span::seconds(60);
const MISSED_FOR: Span = Span::seconds(600);
/// Slowness alone takes a weight no lower than this.
const SLOWEST: f64 = 25.0;

#[derive(Clone, Debug)]
pub struct Member {
    /// Set before each update of the pool.
    pub reading: Reading,
    pub(super) share: Share,
    pub(super) failures: Failures,
    pub(super) reason: Reason,
    breaker: Breaker,
    gate: Gate,
    /// What it may carry, the breaker apart. It falls at once and rises by the ramp.
    level: f64,
    weight: u8,
    /// Requests a second while it is in use, scaled to weight 100.
    full_rate: f64,
    last_traffic: Option<Time>,
}

impl Default for Member {
    fn default() -> Self {
        Self {
            reading: Reading::default(),
            share: Share::default(),
            failures: Failures::default(),
            reason: Reason::Healthy,
            breaker: Breaker::default(),
            gate: Gate::Open,
            level: 100.0,
            weight: NEUTRAL,
            full_rate: 0.0,
            last_traffic: None,
        }
    }
}

impl Member {
    pub fn weight(&self) -> u8 {
        self.weight
    }

    pub(super) fn observe(&mut self, now: Time, ramp: Span, pool_is_overloaded: bool) {
        if self.reading.has_traffic() {
            self.last_traffic = Some(now);
        }
        if self.reading.state == State::Unknown {
            // What was learnt from a faulty capture is not to be trusted afterwards either.
            *self = Self { reading: self.reading, last_traffic: self.last_traffic, ..Self::default() };
            return;
        }
        if self.gate == Gate::Open && self.weight > 0 {
            let rate = self.reading.offered as f64 / TICK.as_seconds() * 100.0 / f64::from(self.weight);
            self.full_rate += (rate - self.full_rate) * TICK.as_seconds() / 4.0;
        }
        self.share.observe(&self.reading);
        self.failures.observe(&self.reading);
        self.gate = self.breaker.update(now, &self.reading, self.full_rate, ramp);
        if pool_is_overloaded && self.reading.state.is_shortage() {
            // Its timeouts come of the pool's load, and would only move to the next server.
            (self.breaker, self.gate) = (Breaker::default(), Gate::Open);
        }
    }

    pub(super) fn weigh(&mut self, now: Time, ramp: Span, peers: &Peers) {
        let (weight, reason) = match self.gate {
            _ if self.reading.state == State::Unknown => (100.0, Reason::Blind),
            Gate::Shut(trip) => self.stand_aside(0.0, Reason::Out(trip)),
            Gate::Probing(trip, weight) => self.stand_aside(weight, Reason::Probing(trip)),
            Gate::Returning(most) => least([self.carry(now, ramp, peers), (most, Reason::Returning)]),
            Gate::Open => self.carry(now, ramp, peers),
        };
        match self.reading.order {
            Some(Action::Pin(weight)) => self.set(weight.min(NEUTRAL), Reason::Pinned),
            Some(Action::Drain) => self.set(0, Reason::Drained),
            None => self.set(weight.round() as u8, reason),
        }
        if self.reading.order.is_some() {
            // When the order ends, the weight returns by the ramp.
            self.level = self.level.min(f64::from(self.weight));
        }
    }

    fn stand_aside(&mut self, weight: f64, reason: Reason) -> (f64, Reason) {
        self.share.abandon_spell();
        self.failures = Failures::default();
        self.level = self.share.weight();
        (weight, reason)
    }

    fn carry(&mut self, now: Time, ramp: Span, peers: &Peers) -> (f64, Reason) {
        let reading = &self.reading;
        let carried = self.share.update(now, reading, f64::from(self.weight), peers);
        self.failures.judge(reading, peers.failures);
        let slowness = reading.slower_than_peers.unwrap_or(1.0);
        let limited =
            if self.share.is_queueing() { Reason::Queueing } else { Reason::Limited(self.share.capacity()) };
        let (level, reason) = least([
            (100.0, if reading.is_troubled() { Reason::NoBetterPeer } else { Reason::Healthy }),
            (carried, limited),
            (self.failures.weight(), Reason::Failing(self.failures.held())),
            ((100.0 / slowness).max(SLOWEST), Reason::Slow(slowness)),
        ]);
        self.level = level.min(self.level + 100.0 * TICK.as_seconds() / ramp.as_seconds());
        (self.level, if level == 100.0 && self.level < level { Reason::Returning } else { reason })
    }

    pub(super) fn set(&mut self, weight: u8, reason: Reason) {
        (self.weight, self.reason) = (weight, reason);
    }

    pub(super) fn is_out(&self) -> bool {
        matches!(self.gate, Gate::Shut(_) | Gate::Probing(..))
    }

    pub(super) fn is_impaired(&self) -> bool {
        self.is_out() || self.reading.is_troubled()
    }

    /// Whether the balancer is likely to be using it, or to want to.
    pub(super) fn is_present(&self, now: Time) -> bool {
        let patience = if self.is_impaired() { MISSED_FOR } else { PRESENT_FOR };
        let is_drained = matches!(self.reading.order, Some(Action::Drain | Action::Pin(0)));
        !is_drained && self.last_traffic.is_some_and(|last| now.since(last) <= patience)
    }
}

/// The first of the lowest weights.
fn least<const N: usize>(choices: [(f64, Reason); N]) -> (f64, Reason) {
    choices
        .into_iter()
        .fold((f64::INFINITY, Reason::Healthy), |low, next| if next.0 < low.0 { next } else { low })
}

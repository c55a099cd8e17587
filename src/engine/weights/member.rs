//! One server's weight: the least of what its breaker, its capacity, its failures and its speed allow.

use super::breaker::{Breaker, Gate};
use super::capacity::{Capacity, MARKEDLY};
use super::peers::Peers;
use super::reason::Reason;
use super::target::Target;
use super::{Action, NEUTRAL, Reading, STEP};
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::State;

/// How long a silent server still counts as one of its pool. One in trouble is silent because it
/// was drained, so it counts for longer; but not for good, since it may have been retired.
pub const PRESENT_FOR: Span = Span::seconds(60);
const MISSED_FOR: Span = Span::seconds(600);
/// Slowness alone takes a weight no lower than this.
const SLOWEST: f64 = 25.0;
/// The share of failures that halves a weight. That share is averaged over the time that it has lasted, up
/// to so many seconds. Each tick in which it has jumped shortens that time.
const HALVING_SHARE: f64 = 0.1;
const FAILING_MEMORY: f64 = 60.0;
/// A server that still works keeps this weight, so that its recovery is seen.
const TRICKLE: f64 = 5.0;

#[derive(Clone, Debug)]
pub struct Member {
    /// Set before each update of the pool.
    pub reading: Reading,
    pub(super) capacity: Capacity,
    pub(super) reason: Reason,
    /// A moving average of its requests in flight.
    pub(super) load: f64,
    /// The share of its work that fails, and how many times slower it is, as far as its peers do better.
    failing: f64,
    slowness: f64,
    failing_for: f64,
    breaker: Breaker,
    gate: Gate,
    /// What it may carry, the breaker apart, and the level that falls to that at once and rises
    /// to it by the ramp.
    target: Target,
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
            capacity: Capacity::default(),
            reason: Reason::Healthy,
            load: 0.0,
            failing: 0.0,
            slowness: 1.0,
            failing_for: 0.0,
            breaker: Breaker::default(),
            gate: Gate::Open,
            target: Target::default(),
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

    /// Takes back whatever was held against it for a trouble that has proved not to be its own.
    pub(super) fn forgive(&mut self) {
        let level = if self.reading.order.is_some() { self.level } else { 100.0 };
        *self = Self { level, full_rate: self.full_rate, last_traffic: self.last_traffic, ..Self::default() };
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
            let rate = self.reading.offered as f64 / STEP * 100.0 / f64::from(self.weight);
            self.full_rate += (rate - self.full_rate) * STEP / 4.0;
        }
        self.capacity.observe(&self.reading);
        self.gate = self.breaker.update(now, &self.reading, self.full_rate, ramp);
        if pool_is_overloaded && self.reading.state.is_shortage() {
            // Its timeouts come of the pool's load, and would only move to the next server.
            (self.breaker, self.gate) = (Breaker::default(), Gate::Open);
        }
    }

    pub(super) fn compare(&mut self, peers: Option<&Peers>) {
        // Moving traffic cures nothing that the peers suffer from too.
        let reading = &self.reading;
        let is_alone =
            |own: f64, theirs: fn(&Peers) -> f64| peers.is_none_or(|peers| own > MARKEDLY * theirs(peers));
        // Three standard errors of a share that is measured over ten seconds.
        let chance = peers
            .map_or(0.0, |peers| 3.0 * (peers.failures / (10.0 * self.capacity.load.answered + 1.0)).sqrt());
        let fails = reading.error_burst && is_alone(reading.excess_errors - chance, |peers| peers.failures);
        let has_jumped = reading.excess_errors > MARKEDLY * self.failing + HALVING_SHARE;
        self.failing_for = match () {
            () if !fails => 0.0,
            () if has_jumped => self.failing_for * 0.75,
            () => self.failing_for + STEP,
        };
        let gain = STEP / (self.failing_for / 2.0).clamp(STEP, FAILING_MEMORY);
        self.failing = if fails { self.failing + gain * (reading.excess_errors - self.failing) } else { 0.0 };
        let slowdown = reading
            .slowdown
            .filter(|&own| reading.is_slow && peers.is_some() && is_alone(own, |peers| peers.slowdown));
        self.slowness = slowdown.into_iter().chain(reading.slower_than_peers).fold(1.0, f64::max);
        if self.is_out() || matches!(self.gate, Gate::Hesitating(_)) {
            self.capacity.stand_aside(self.reading.state.is_stopped());
        } else {
            self.capacity.update(&self.reading, peers);
        }
    }

    /// The requests a second that it should be given at most, where that is what sets its weight.
    pub(super) fn allowance(&self) -> Option<f64> {
        self.capacity.allowance().filter(|_| !self.is_out() && self.reading.order.is_none())
    }

    /// `full_rate` is the requests a second that a weight of 100 brings in this pool.
    pub(super) fn weigh(&mut self, full_rate: Option<f64>, ramp: Span) {
        let carried = self.carry(full_rate, ramp);
        let (weight, reason) = match self.gate {
            _ if self.reading.state == State::Unknown => (100.0, Reason::Blind),
            Gate::Shut(trip) => (0.0, Reason::Out(trip)),
            Gate::Probing(trip, weight) => (weight, Reason::Probing(trip)),
            Gate::Returning(most) => least([carried, (most, Reason::Returning)]),
            Gate::Hesitating(most) => least([(most, Reason::Hesitating), carried]),
            Gate::Open => carried,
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

    fn carry(&mut self, full_rate: Option<f64>, ramp: Span) -> (f64, Reason) {
        // Equal servers near their limit queue by turns. Only one that cannot carry a full share is lowered.
        let full_rate = full_rate.filter(|&full| !self.target.is_full() || self.capacity.is_below(full));
        let share = self.allowance().zip(full_rate).map_or(1.0, |(own, full)| (own / full).min(1.0));
        let limited = match self.capacity.measured() {
            Some(rate) if !self.capacity.is_full() => Reason::Limited(rate),
            _ => Reason::Queueing,
        };
        let (wanted, reason) = least([
            (100.0 * share, limited),
            (100.0 / (1.0 + self.failing / HALVING_SHARE), Reason::Failing(self.failing)),
            ((100.0 / self.slowness).max(SLOWEST), Reason::Slow(self.slowness)),
        ]);
        let steady = self.target.follow(wanted, &self.capacity);
        let target = (steady * self.capacity.relief()).max(TRICKLE);
        self.level = target.min(self.level + 100.0 * STEP / ramp.as_seconds());
        let reason = match () {
            () if target < 100.0 && (wanted < 100.0 || self.capacity.allowance().is_some()) => reason,
            () if self.level < 100.0 => Reason::Returning,
            () if self.reading.is_victim => Reason::Victim,
            () if self.reading.is_troubled() => Reason::NoBetterPeer,
            () => Reason::Healthy,
        };
        (self.level, reason)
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

//! Takes a server that fails most of its work out of use, and finds out when it has mended.
//!
//! A steady trickle will not do for that. Under least-connections a server that fails quickly is
//! always the least busy, so any weight above 0 sends it most of the traffic. The breaker shuts
//! instead, and probes only when neither clients nor health checks have shown a failure for a while.

use super::Reading;
use crate::base::time::{Span, TICK, Time};

/// Failures count against a server as far as they exceed this share of its work.
const TOLERATED_FAILURES: f64 = 0.4;
/// A bad past excuses no more than this, or a long outage would become the habit.
const MOST_EXCUSED: f64 = 0.4;
/// The excess failures that shut the breaker, once the diagnosis has found as large a share to be the
/// server's fault: six in a row, or fewer for a server on probation.
const EXCESS_IN_USE: f64 = 3.5;
const EXCESS_RETURNING: f64 = 1.5;
const EXCESS_PROBING: f64 = 0.15;

/// The rest between probes is this share of the outage so far, within these bounds. The shortest is
/// longer than the gap between failing health checks (2 s to time out and 2 s of pause in HAProxy).
const REST_SHARE: f64 = 0.25;
const SHORTEST_REST: Span = Span::seconds(5);
const LONGEST_REST: Span = Span::seconds(30);
/// A failure this soon after a return continues the same outage.
const RELAPSE: Span = Span::seconds(30);

/// A probe opens for one tick, and waits this long for the outcome before it stays open.
const FIRST_LOOK: Span = Span::millis(1000);
/// Requests a second that a probe aims for, and the bounds of its weight.
const PROBE_RATE: f64 = 3.0;
const PROBE_WEIGHTS: (f64, f64) = (1.0, 15.0);
const PROBE_SUCCESSES: u64 = 3;
/// Without traffic a probe proves nothing, and the diagnosis decides after this long.
const QUIET_PROBE: Span = Span::seconds(3);
const SHORTEST_PATIENCE: Span = Span::millis(750);
/// A stall that ends without a verdict was a pause, and caches are still warm.
const RAMP_AFTER_PAUSE: Span = Span::seconds(1);
/// A server that is back from an outage often stalls once more, on cold caches or on the connections
/// that its balancer kept. Its ramp then waits at no more than this weight, and only failures or a new
/// verdict shut it again.
const HESITANT_WEIGHT: f64 = 25.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Phase {
    #[default]
    InUse,
    Shut,
    Probing {
        since: Time,
        served: u64,
        /// The requests already in flight, which are not the probe's.
        stuck: u64,
        waiting_since: Option<Time>,
    },
    Returning {
        weight: f64,
        /// From an outage, and not from a mere pause.
        is_cold: bool,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Trip {
    #[default]
    Stalled,
    Stopped,
    Failing,
}

/// What the breaker allows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gate {
    Open,
    Shut(Trip),
    Probing(Trip, f64),
    Returning(f64),
    /// Returning, but not answering at the moment.
    Hesitating(f64),
}

#[derive(Clone, Debug, Default)]
pub struct Breaker {
    phase: Phase,
    trip: Trip,
    excess: f64,
    outage_began: Time,
    last_shut: Option<Time>,
    last_failure: Time,
    was_stopped: bool,
    was_stalled: bool,
    probe_weight: f64,
}

impl Breaker {
    /// `full_rate` is the requests a second that the server would get at weight 100.
    pub fn update(&mut self, now: Time, reading: &Reading, full_rate: f64, ramp: Span) -> Gate {
        let tolerated = TOLERATED_FAILURES + reading.usual_failures.min(MOST_EXCUSED);
        self.excess = (self.excess + reading.failed() as f64 - tolerated * reading.outcomes() as f64)
            .clamp(0.0, 4.0 * EXCESS_IN_USE);

        if self.phase == Phase::Shut {
            self.rest(now, reading);
        } else if let Some(trip) = self.reason_to_shut(now, reading) {
            self.shut(now, trip, full_rate);
        } else {
            self.advance(now, reading, ramp);
        }
        (self.was_stopped, self.was_stalled) = (reading.state.is_stopped(), reading.stalled);
        self.gate(now)
    }

    fn reason_to_shut(&self, now: Time, reading: &Reading) -> Option<Trip> {
        let (allowed, stopped, stalled) = match self.phase {
            // A probe is there to test an old verdict, so only a new one ends it.
            Phase::Probing { waiting_since, .. } => {
                let patience = reading.usual_wait.unwrap_or(Span::seconds(1)).times(5.0);
                let hangs = waiting_since.is_some_and(|t| now.since(t) > patience.max(SHORTEST_PATIENCE));
                let stalled = hangs || (reading.stalled && !self.was_stalled);
                (EXCESS_PROBING, reading.state.is_stopped() && !self.was_stopped, stalled)
            }
            Phase::Returning { is_cold, .. } => {
                (EXCESS_RETURNING, reading.state.is_stopped(), reading.stalled && !is_cold)
            }
            _ => (
                if reading.excess_errors > TOLERATED_FAILURES { EXCESS_IN_USE } else { f64::INFINITY },
                reading.state.is_stopped(),
                reading.stalled,
            ),
        };
        let failing = self.excess > allowed;
        [(stopped, Trip::Stopped), (failing, Trip::Failing), (stalled, Trip::Stalled)]
            .into_iter()
            .find_map(|(holds, trip)| holds.then_some(trip))
    }

    fn shut(&mut self, now: Time, trip: Trip, full_rate: f64) {
        if self.phase == Phase::InUse {
            if self.last_shut.is_none_or(|last| now.since(last) > RELAPSE) {
                self.outage_began = now;
            }
            self.probe_weight = (100.0 * PROBE_RATE / full_rate).clamp(PROBE_WEIGHTS.0, PROBE_WEIGHTS.1);
        }
        (self.phase, self.trip, self.last_failure) = (Phase::Shut, trip, now);
    }

    fn rest(&mut self, now: Time, reading: &Reading) {
        let stopped = reading.state.is_stopped();
        let answers = reading.served + reading.checks_passed > 0;
        self.last_shut = Some(now);
        if stopped {
            self.trip = Trip::Stopped;
        }
        // Where the balancer goes on sending, the odd failure among successes is not the outage.
        if self.excess > 0.0 || reading.checks_failed > 0 {
            self.last_failure = now;
        }
        self.excess = 0.0;

        let rest =
            self.last_failure.since(self.outage_began).times(REST_SHARE).clamp(SHORTEST_REST, LONGEST_REST);
        let revived = match self.trip {
            Trip::Stopped => !stopped || (answers && self.last_failure < now),
            Trip::Stalled | Trip::Failing => false,
        };
        if self.trip == Trip::Stalled && !reading.stalled && answers {
            self.phase = Phase::Returning { weight: self.probe_weight, is_cold: false };
        } else if revived || now.since(self.last_failure) >= rest {
            self.phase =
                Phase::Probing { since: now, served: 0, stuck: reading.in_flight, waiting_since: None };
        }
    }

    fn advance(&mut self, now: Time, reading: &Reading, ramp: Span) {
        match &mut self.phase {
            Phase::Probing { since, served, stuck, waiting_since } => {
                *served += reading.served;
                *stuck = reading.in_flight.min(*stuck);
                let waits = reading.in_flight > *stuck && reading.served == 0;
                *waiting_since = waits.then(|| waiting_since.unwrap_or(now));

                let age = now.since(*since);
                let proved = *served >= PROBE_SUCCESSES && age >= FIRST_LOOK;
                let cleared = age >= QUIET_PROBE && !waits && !reading.is_troubled();
                if (proved || cleared) && !reading.state.is_stopped() && !reading.stalled {
                    self.phase = Phase::Returning { weight: self.probe_weight, is_cold: true };
                }
            }
            Phase::Returning { weight, .. } if reading.stalled => *weight = weight.min(HESITANT_WEIGHT),
            Phase::Returning { weight, is_cold } => {
                let ramp = if *is_cold { ramp } else { RAMP_AFTER_PAUSE };
                *weight += (100.0 - self.probe_weight) * TICK.as_seconds() / ramp.as_seconds();
                if weight.round() >= 100.0 {
                    self.phase = Phase::InUse;
                }
            }
            _ => {}
        }
    }

    fn gate(&self, now: Time) -> Gate {
        match self.phase {
            Phase::InUse => Gate::Open,
            Phase::Shut => Gate::Shut(self.trip),
            Phase::Probing { since, .. } => {
                let looking = (TICK..FIRST_LOOK).contains(&now.since(since));
                Gate::Probing(self.trip, if looking { 0.0 } else { self.probe_weight })
            }
            Phase::Returning { weight, .. } if self.was_stalled => Gate::Hesitating(weight),
            Phase::Returning { weight, .. } => Gate::Returning(weight),
        }
    }
}

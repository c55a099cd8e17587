//! All that the weighing knows of a server.

use super::Action;
use crate::base::time::Span;
use crate::engine::ServerStatus;
use crate::engine::diagnosis::State;
use crate::sensor::window::Counts;

/// Fewer outcomes than this say nothing about a server's habits.
const HABIT_SAMPLE: u64 = 50;

/// One server in one tick. The default is a healthy, idle server.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reading {
    pub state: State,
    pub stalled: bool,
    pub error_burst: bool,
    /// Much slower than usual, with no queue.
    pub is_slow: bool,
    /// It waits for the same service as its peers, so the rest is as for a healthy server.
    pub is_victim: bool,
    /// The recent share of calls that fail, beyond the usual one.
    pub excess_errors: f64,
    /// The share of its work that it has always failed.
    pub usual_failures: f64,
    /// The present waits as a multiple of the usual ones.
    pub slowdown: Option<f64>,
    /// About the mean response time when healthy.
    pub usual_wait: Option<Span>,
    pub headroom: Option<f64>,
    /// Its usual response time as a multiple of its peers', where that is clearly above 1.
    pub slower_than_peers: Option<f64>,
    /// Requests that arrived, and connections that were turned away before they could send one.
    pub offered: u64,
    /// Responses without a 5xx status.
    pub served: u64,
    /// Responses with a 5xx status.
    pub errors: u64,
    /// Requests and connections that got no response at all.
    pub lost: u64,
    pub checks_passed: u64,
    /// Health checks that failed or could not connect.
    pub checks_failed: u64,
    /// Health checks that only opened a connection.
    pub port_checks: u64,
    pub in_flight: u64,
    pub order: Option<Action>,
}

impl Reading {
    /// All but `slower_than_peers` and `order`, which are not facts of the server alone.
    pub(super) fn of(status: &ServerStatus) -> Self {
        let (verdict, tick) = (&status.verdict, &status.tick);
        let turned_away = tick.refused + tick.unanswered;
        let errors = tick.errors() + if verdict.excess_errors > 0.0 { tick.status_429 } else { 0 };
        Self {
            // The balancer has taken it out already, and will want it back whole.
            state: if verdict.distress.is_some_and(|it| it.is_planned) {
                State::Running
            } else {
                verdict.state
            },
            is_slow: verdict.degradation.is_some(),
            is_victim: false,
            stalled: verdict.stalled,
            error_burst: verdict.error_burst.is_some(),
            excess_errors: verdict.excess_errors,
            usual_failures: usual_failures(&status.totals, &status.recent.counts),
            slowdown: verdict.slowdown,
            usual_wait: verdict.usual.map(|(median, tail)| (median + tail).times(0.5)),
            headroom: verdict.headroom,
            slower_than_peers: None,
            offered: tick.requests + turned_away,
            served: tick.responses.saturating_sub(errors),
            errors,
            lost: tick.failures() - tick.errors(),
            checks_passed: tick.checks_passed,
            checks_failed: tick.checks_failed,
            port_checks: tick.port_checks,
            in_flight: status.recent.in_flight,
            order: None,
        }
    }

    pub(super) fn answered(&self) -> u64 {
        self.served + self.errors
    }

    pub(super) fn failed(&self) -> u64 {
        self.errors + self.lost
    }

    pub(super) fn outcomes(&self) -> u64 {
        self.served + self.failed()
    }

    /// Whether anybody, a health check included, has dealt with the server.
    pub(super) fn has_traffic(&self) -> bool {
        self.offered + self.outcomes() + self.checks_passed + self.checks_failed + self.port_checks > 0
    }

    /// Whether the diagnosis has found something to wake a person for.
    pub(super) fn is_troubled(&self) -> bool {
        self.state.is_fault() || self.error_burst
    }
}

fn usual_failures(totals: &Counts, recent: &Counts) -> f64 {
    if totals.failures() == 0 {
        return 0.0;
    }
    // A server that is too new to have a past is taken as it is found.
    let earlier = totals.since(recent);
    let past = if earlier.responses >= HABIT_SAMPLE { &earlier } else { totals };
    let served = past.responses.saturating_sub(past.status_5xx);
    past.failures() as f64 / (served + past.failures()).max(1) as f64
}

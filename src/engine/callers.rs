//! The edges that lead to one service: each calling host's rate, time, failures and stuck calls.

use std::sync::Arc;

use super::Caller;
use super::diagnosis::Diagnosis;
use crate::base::endpoint::Host;
use crate::base::time::{Span, TICK, Time};
use crate::sensor::window::{Outcome, Sample, Wait, WaitKind};

/// Beyond these the quietest caller gives way, so a site's tiers stay and its visitors come and go.
const MOST_CALLERS: usize = 32;
/// In seconds: the averages that are shown, and those that the search for a root reads.
const SHOWN: f64 = 10.0;
const PRESENT: f64 = 1.0;

/// Decaying sums.
#[derive(Clone, Copy, Default)]
struct Edge {
    host: Host,
    calls: f64,
    seconds: f64,
    failures: f64,
    present_failures: f64,
    /// The seconds that calls have spent beyond their limits.
    overtime: f64,
    open: f64,
}

#[derive(Default)]
pub(super) struct Callers {
    edges: Vec<Edge>,
    /// The seconds that the shown sums cover.
    covered: f64,
    last_tick: Time,
}

impl Callers {
    pub fn handle_tick(&mut self, now: Time, sample: Option<&Sample>, diagnosis: &Diagnosis) {
        let elapsed = now.since(std::mem::replace(&mut self.last_tick, now)).as_seconds();
        let [shown, present] = [SHOWN, PRESENT].map(|memory| (-elapsed / memory).exp());
        self.covered = self.covered * shown
            + if self.edges.is_empty() { TICK.as_seconds() } else { SHOWN * (1.0 - shown) };
        for edge in &mut self.edges {
            (edge.calls, edge.seconds, edge.failures) =
                (edge.calls * shown, edge.seconds * shown, edge.failures * shown);
            (edge.present_failures, edge.overtime, edge.open) =
                (edge.present_failures * present, edge.overtime * present, 0.0);
        }
        let Some(sample) = sample else { return };
        let is_troubled = diagnosis.verdict().distress.is_some();
        for reservoir in [&sample.finished, &sample.waiting, &sample.attempts] {
            let counts = |wait: &&Wait| {
                wait.kind != WaitKind::HealthCheck
                    && (wait.kind, wait.outcome) != (WaitKind::Connection, Outcome::Answered)
            };
            for wait in reservoir.waits().iter().filter(counts) {
                let (weight, edge) = (reservoir.weight(), self.edge(wait.caller));
                if let Some(overtime) = is_troubled.then(|| diagnosis.overtime(wait)).flatten() {
                    edge.overtime += weight * overtime.min(wait.until.since(now - TICK)).as_seconds();
                }
                let has_failed = matches!(
                    wait.outcome,
                    Outcome::Failed
                        | Outcome::Limited
                        | Outcome::Closed
                        | Outcome::Refused
                        | Outcome::GivenUp
                );
                if has_failed {
                    (edge.failures, edge.present_failures) =
                        (edge.failures + weight, edge.present_failures + weight);
                }
                match (wait.kind, wait.outcome) {
                    (WaitKind::Connection, Outcome::GivenUp) => {
                        edge.overtime += weight * SYN_RETRY.as_seconds()
                    }
                    (WaitKind::Connection | WaitKind::Hello, _) | (_, Outcome::AnsweredTooLate) => {}
                    (_, Outcome::Waiting) => edge.open += weight,
                    _ => {
                        (edge.calls, edge.seconds) =
                            (edge.calls + weight, edge.seconds + weight * wait.span().as_seconds())
                    }
                }
            }
        }
    }

    fn edge(&mut self, host: Host) -> &mut Edge {
        let place = self.edges.iter().position(|edge| edge.host == host).unwrap_or_else(|| {
            if self.edges.len() == MOST_CALLERS {
                let quietest =
                    (0..MOST_CALLERS).min_by(|&a, &b| self.edges[a].size().total_cmp(&self.edges[b].size()));
                self.edges.swap_remove(quietest.unwrap_or_default());
            }
            self.edges.push(Edge { host, ..Edge::default() });
            self.edges.len() - 1
        });
        &mut self.edges[place]
    }

    /// The busiest first.
    pub fn list(&mut self) -> Arc<[Caller]> {
        self.edges.sort_by(|a, b| b.size().total_cmp(&a.size()));
        let covered = self.covered.max(PRESENT);
        let caller = |edge: &Edge| Caller {
            host: edge.host,
            rate: edge.calls / covered,
            failure_rate: edge.failures / covered,
            mean: Span::from_seconds(edge.seconds / edge.calls.max(1e-9)),
            in_flight: edge.open,
            stuck: edge.overtime / PRESENT,
            failing: edge.present_failures / PRESENT,
        };
        self.edges.iter().map(caller).collect()
    }
}

/// A caller whose SYN goes unanswered is stuck for at least this long.
const SYN_RETRY: Span = Span::seconds(1);

impl Edge {
    fn size(&self) -> f64 {
        self.calls + self.failures + self.open
    }
}

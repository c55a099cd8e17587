//! What a server carries while it is saturated, and how many workers that implies.

use super::class::Class;
use super::recent::Seen;
use super::rules::View;
use super::rules::signs::Sign;
use super::shortage::Findings;
use super::statistics::MovingAverage;
use super::{Capacity, State};
use crate::base::time::{Span, TICK};
use crate::sensor::window::{Outcome, WaitKind};

/// The figures follow about this many seconds of saturation, and are given after `LEAST`.
const MEMORY: f64 = 30.0;
const LEAST: Span = Span::seconds(1);
/// No pool's size is given where this share of ticks finished work of unknown length, or where the known
/// work cannot keep even one worker busy: then something else holds them.
const UNKNOWN_WORK: f64 = 0.25;
const LEAST_WORKERS: f64 = 0.7;
const FALLEN: f64 = 0.95;

#[derive(Default)]
pub struct Gauge {
    measured: Span,
    responses: MovingAverage,
    workers: MovingAverage,
    unknown_work: MovingAverage,
    connections: f32,
}

impl Gauge {
    /// Takes one tick of saturation. `holds_connections` says that a worker stays with its connection
    /// between requests.
    pub fn measure(
        &mut self,
        view: &View<'_>,
        findings: &Findings,
        holds_connections: bool,
    ) -> Option<Capacity> {
        let moment = view.recent.moments.back().filter(|moment| moment.end == view.now)?;
        // Work for clients that have left gets no answer, and would count as none.
        let is_hidden =
            view.recent.finished_since(view.now - TICK).any(|seen| seen.outcome == Outcome::GivenUp)
                && moment.responses == 0.0;
        if is_hidden || findings.proven().any(|queue| queue.sign == Some(Sign::Stuck)) {
            return None;
        }
        let (seconds, kept) = (TICK.as_seconds(), (-TICK.as_seconds() / MEMORY).exp());
        self.measured = self.measured + TICK;
        self.responses.add(moment.responses.into(), seconds, kept);
        self.connections = self.connections.max(moment.concurrent);

        let lingering =
            if holds_connections { f64::from((moment.concurrent - moment.waiting).max(0.0)) } else { 0.0 };
        let work = work_done(view, findings)
            .filter(|_| self.measured < LEAST || !has_fallen(view, self.responses.ratio()));
        self.unknown_work.add(work.is_none().into(), 1.0, kept);
        if let Some(work) = work {
            self.workers.add(work + lingering * seconds, seconds, kept);
        }
        let knows_workers = view.state == State::ProcessShortage && self.unknown_work.ratio() < UNKNOWN_WORK;
        (self.measured >= LEAST && self.responses.ratio() > 0.0).then(|| Capacity {
            measured_at: view.now,
            rate: self.responses.ratio(),
            workers: Some(self.workers.ratio()).filter(|&workers| knows_workers && workers >= LEAST_WORKERS),
            connections: (view.state == State::SocketShortage).then_some(self.connections as u64),
        })
    }
}

/// Whether a saturated server carries less than it did when healthy. Then the load is not what changed:
/// each request holds its worker for longer, or workers were lost.
pub fn has_fallen(view: &View<'_>, rate: f64) -> bool {
    rate < FALLEN * view.baseline.rate(Class::All)
}

/// Little's law: the workers are as many as the seconds of work that they finish in a second, and a
/// request's work is what it took before there was a queue.
fn work_done(view: &View<'_>, findings: &Findings) -> Option<f64> {
    findings.proven().find(|queue| queue.usual.is_some())?;
    let holds_up_all = findings.proven().any(|queue| !matches!(queue.class, Class::Route(_)));
    let finished = view.recent.finished_since(view.now - TICK).filter(|seen| seen.is_served());
    let queued =
        finished.filter(|seen| holds_up_all || findings.queues.iter().any(|queue| queue.class.holds(seen)));
    // A route with no baseline of its own leaves the sum unknown.
    let work = |seen: &Seen| {
        let (class, usual) = view.baseline.narrowest(seen)?;
        (class != Class::All).then(|| usual.mean.as_seconds() * seen.weight)
    };
    queued.filter(|seen| seen.kind != WaitKind::HealthCheck).map(work).sum()
}

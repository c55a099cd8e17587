//! What a service carries while it is saturated, and how many workers that implies.

use super::cause::Findings;
use super::class::Class;
use super::recent::{View, total};
use super::statistics::MovingAverage;
use super::{Capacity, Software, State};
use crate::base::time::{SECOND, Span, TICK};
use crate::sensor::window::Outcome;

/// The figures follow about this many seconds of saturation.
const MEMORY: f64 = 30.0;
/// The work is not the usual work where this share of it is on new routes, or where the usual work of
/// its answers could not keep even one worker busy: then something else holds them.
const UNKNOWN_WORK: f64 = 0.25;
const LEAST_WORKERS: f64 = 0.7;
/// Throughput has fallen below this share of the healthy rate.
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
    /// Takes one tick of saturation.
    pub fn measure(&mut self, view: &View<'_>, found: &Findings, software: Software) {
        let Some(tick) = view.recent.ticks_since(view.now - TICK).next() else { return };
        let finished = view.recent.finished_since(view.now - TICK).filter(|call| Class::All.holds(call));
        // Work for clients that have left gets no answer, and would count as none.
        if tick.responses == 0.0 && finished.clone().any(|call| call.outcome == Outcome::GivenUp) {
            return;
        }
        let (seconds, kept) = (TICK.as_seconds(), (-TICK.as_seconds() / MEMORY).exp());
        self.measured = self.measured + TICK;
        self.responses.add(tick.responses.into(), seconds, kept);
        self.connections = self.connections.max(tick.concurrent);

        // Little's law: the workers are as many as the seconds of work that they finish in a second, and a
        // call's work is what it took before there was a queue.
        let served = finished.filter(|call| call.is_served());
        let work = served
            .clone()
            .filter_map(|call| Some(view.baseline.usual_of(call)?.mean.as_seconds() * call.weight));
        let idle =
            if holds_connections(found, software) { (tick.concurrent - tick.open).max(0.0) } else { 0.0 };
        self.workers.add(work.sum::<f64>() + f64::from(idle) * seconds, seconds, kept);
        let unknown = served.clone().filter(|call| view.baseline.usual_of(call).is_none());
        self.unknown_work.add(total(unknown), total(served), kept);
    }

    /// Responses a second.
    pub fn throughput(&self) -> Option<f64> {
        (self.measured >= SECOND).then(|| self.responses.ratio())
    }

    /// Whether it carries less than it did when healthy. Then the load is not what changed: each call
    /// holds its worker for longer, or workers were lost.
    pub fn has_fallen(&self, view: &View<'_>) -> bool {
        self.throughput().is_some_and(|rate| rate < FALLEN * view.baseline.all_calls())
    }

    /// What was carried under unusual work says nothing of what can be carried under the usual.
    pub fn capacity(&self, view: &View<'_>, state: State) -> Option<Capacity> {
        let (rate, workers) = (self.throughput().filter(|&rate| rate > 0.0)?, self.workers.ratio());
        let is_usual_work = !self.has_fallen(view) && self.unknown_work.ratio() < UNKNOWN_WORK;
        let capacity = Capacity { measured_at: view.now, rate, workers: None, connections: None };
        match state {
            State::SocketShortage => {
                Some(Capacity { connections: Some(self.connections as u64), ..capacity })
            }
            State::ProcessShortage => (is_usual_work && workers >= LEAST_WORKERS)
                .then_some(Capacity { workers: Some(workers), ..capacity }),
            _ => is_usual_work.then_some(capacity),
        }
    }
}

/// Whether a worker stays with its connection between requests, as Apache's does until it has closed.
pub fn holds_connections(found: &Findings, software: Software) -> bool {
    let waits = |class| found.harmed().any(|late| late.class == class);
    (waits(Class::Hello) || waits(Class::First)) && (software == Software::Apache || !waits(Class::All))
}

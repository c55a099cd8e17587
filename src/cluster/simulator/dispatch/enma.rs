//! Weighted round robin under enma's own weighting: the very code that steers a real balancer.
//!
//! There are no packets to diagnose here, so a node's slowdown is taken directly: its responses'
//! time over what they would have taken on an idle node.

use super::weighted_round_robin::Wheel;
use super::{Build, Cluster, Dispatch, Entry, Job, NodeId, Request, Timer};
use crate::base::time::{Span, TICK, Time};
use crate::engine::diagnosis::State;
use crate::engine::weights::{Pool, Reading, Settings};

/// Seconds over which a node's waits are averaged.
const MEMORY: f64 = 2.0;

/// The slowdown that stands in for a verdict of a shortage: about where even the quickest calls are late.
const SHORTAGE: f64 = 3.0;

pub const ENTRY: Entry<Build> = Entry {
    name: "enma",
    summary: "round robin under the weights that `enma watch` would set",
    parameters: &[],
    build: |setting| {
        let nodes = setting.cluster.nodes.len();
        Box::new(Enma {
            pool: Pool::new(nodes),
            settings: Settings::default(),
            seen: vec![Seen::default(); nodes],
            wheel: Wheel::new(vec![100.0; nodes]),
            tick: Timer::new(TICK.as_seconds()),
        })
    },
};

struct Enma {
    pool: Pool,
    settings: Settings,
    seen: Vec<Seen>,
    wheel: Wheel,
    tick: Timer,
}

#[derive(Clone, Copy, Default)]
struct Seen {
    offered: u64,
    served: u64,
    /// Fading sums over recent responses.
    responses: f64,
    seconds: f64,
    seconds_alone: f64,
}

impl Enma {
    fn reweigh(&mut self, elapsed: f64, cluster: &Cluster<'_>) {
        let fade = (-elapsed / MEMORY).exp();
        for ((member, seen), node) in self.pool.members.iter_mut().zip(&mut self.seen).zip(&cluster.nodes) {
            let is_known = seen.responses >= 1.0 && seen.seconds_alone > 0.0;
            let slowdown = is_known.then(|| seen.seconds / seen.seconds_alone);
            member.reading = Reading {
                state: match node.is_up {
                    true if slowdown >= Some(SHORTAGE) => State::ProcessShortage,
                    true => State::Running,
                    false => State::Crash,
                },
                offered: seen.offered,
                served: seen.served,
                in_flight: node.in_flight as u64,
                checks_passed: node.is_up.into(),
                checks_failed: (!node.is_up).into(),
                slowdown,
                usual_wait: is_known.then(|| Span::from_seconds(seen.seconds_alone / seen.responses)),
                ..Reading::default()
            };
            *seen = Seen {
                responses: seen.responses * fade,
                seconds: seen.seconds * fade,
                seconds_alone: seen.seconds_alone * fade,
                ..Seen::default()
            };
        }
        self.pool.update(Time::from_seconds(cluster.now), &self.settings);
        for (weight, member) in self.wheel.weights.iter_mut().zip(&self.pool.members) {
            *weight = member.weight().into();
        }
    }
}

impl Dispatch for Enma {
    fn pick(&mut self, _: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        if let Some(elapsed) = self.tick.poll(cluster.now) {
            self.reweigh(elapsed, cluster);
        }
        self.wheel.turn(cluster)
    }

    fn placed(&mut self, _: &Request, node: NodeId, _: &mut Cluster<'_>) {
        self.seen[node].offered += 1;
    }

    fn finished(&mut self, job: &Job, seconds: f64) {
        let seen = &mut self.seen[job.node];
        seen.served += 1;
        seen.responses += 1.0;
        seen.seconds += seconds;
        seen.seconds_alone += job.alone;
    }
}

//! Round robin with weights: each node's speed, and if adaptive, over its load at the last poll.

use super::{Build, Cluster, Dispatch, Entry, Kind, NodeId, Parameter, Request, Timer};

pub const ENTRY: Entry<Build> = Entry {
    name: "weighted-round-robin",
    summary: "in turn, by weights that follow --speeds",
    parameters: &[
        Parameter::new("adaptive", Kind::Switch, "off", "also divide each weight by the node's polled load"),
        Parameter::new("period", Kind::Duration, "1s", "time between polls"),
    ],
    build: |setting| {
        Box::new(WeightedRoundRobin {
            wheel: Wheel::new(setting.cluster.nodes.iter().map(|node| node.speed).collect()),
            poll: setting.values.is_on("adaptive").then(|| Timer::new(setting.values.number("period"))),
        })
    },
};

/// Turns in proportion to the weights, interleaved and not in bursts.
pub struct Wheel {
    pub weights: Vec<f64>,
    credits: Vec<f64>,
}

impl Wheel {
    pub fn new(weights: Vec<f64>) -> Self {
        Self { credits: vec![0.0; weights.len()], weights }
    }

    pub fn turn(&mut self, cluster: &mut Cluster<'_>) -> NodeId {
        cluster.up.iter().for_each(|&node| self.credits[node] += self.weights[node]);
        let richest = cluster.least_by(|node, _| (self.weights[node] == 0.0, -self.credits[node]));
        self.credits[richest] -= cluster.up.iter().map(|&node| self.weights[node]).sum::<f64>();
        richest
    }
}

struct WeightedRoundRobin {
    wheel: Wheel,
    poll: Option<Timer>,
}

impl Dispatch for WeightedRoundRobin {
    fn pick(&mut self, _: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        if self.poll.as_mut().and_then(|timer| timer.poll(cluster.now)).is_some() {
            // The mean is added so that a stale poll cannot send nearly everything to one node.
            let mean = cluster.in_flight as f64 / cluster.up.len() as f64;
            for (weight, node) in self.wheel.weights.iter_mut().zip(&cluster.nodes) {
                *weight = node.speed * (1.0 + mean) / (1.0 + mean + node.in_flight as f64);
            }
        }
        self.wheel.turn(cluster)
    }
}

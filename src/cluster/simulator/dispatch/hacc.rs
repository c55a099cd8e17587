//! HACC (Zhang and others, 1999): each object has one node. The router polls how busy the nodes
//! are, and moves a share of the busiest one's objects to the idlest.

use rand::RngExt;

use super::{Assignments, Build, Cluster, Dispatch, Entry, Kind, NodeId, Parameter, Request, Setting, Timer};
use crate::cluster::random::{Random, Stream, random};
use crate::cluster::trace::ObjectId;

pub const ENTRY: Entry<Build> = Entry {
    name: "hacc",
    summary: "each object has one node, and a busy node sheds a share of its objects",
    parameters: &[
        Parameter::new("period", Kind::Duration, "1s", "time between polls"),
        Parameter::new("gap", Kind::Number(0.0, 1.0), "0.2", "difference in utilisation that is an overload"),
        Parameter::new("share", Kind::Number(0.0, 1.0), "0.1", "share of its objects that the node sheds"),
    ],
    build: |setting| Box::new(Hacc::new(setting)),
};

struct Hacc {
    poll: Timer,
    gap: f64,
    share: f64,
    assignments: Assignments,
    objects: Vec<Vec<ObjectId>>,
    /// Each node's work at the last poll, and at the one before.
    polled: Vec<(f64, f64)>,
    random: Random,
}

impl Hacc {
    fn new(setting: &Setting<'_>) -> Self {
        let nodes = setting.cluster.nodes.len();
        Self {
            poll: Timer::new(setting.values.number("period")),
            gap: setting.values.number("gap"),
            share: setting.values.number("share"),
            assignments: Assignments::new(setting.cluster),
            objects: vec![Vec::new(); nodes],
            polled: vec![(0.0, 0.0); nodes],
            random: random(setting.conditions.seed, Stream::Dispatch),
        }
    }

    fn rebalance(&mut self, seconds: f64, cluster: &mut Cluster<'_>) {
        for (polled, node) in self.polled.iter_mut().zip(&cluster.nodes) {
            *polled = (node.work, polled.0);
        }
        let utilisation = |node: NodeId| (self.polled[node].0 - self.polled[node].1) / seconds;
        let busiest = cluster.least_by(|node, _| -utilisation(node));
        let idlest = cluster.least_by(|node, _| utilisation(node));
        if utilisation(busiest) - utilisation(idlest) <= self.gap {
            return;
        }
        for _ in 0..(self.objects[busiest].len() as f64 * self.share).ceil() as usize {
            let place = self.random.random_range(0..self.objects[busiest].len());
            let object = self.objects[busiest].swap_remove(place);
            // It may have found another node while this one was down.
            if self.assignments.get(object, cluster) == Some(busiest) {
                self.assign(object, idlest);
            }
        }
    }

    fn assign(&mut self, object: ObjectId, node: NodeId) -> NodeId {
        self.objects[node].push(object);
        self.assignments.set(object, node)
    }
}

impl Dispatch for Hacc {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        if let Some(seconds) = self.poll.poll(cluster.now) {
            self.rebalance(seconds, cluster);
        }
        self.assignments.get(request.object, cluster).unwrap_or_else(|| {
            // Work since the last poll counts too, or all new objects would go to one node until the next.
            let idlest = cluster.least_by(|id, node| node.work - self.polled[id].1);
            self.assign(request.object, idlest)
        })
    }
}

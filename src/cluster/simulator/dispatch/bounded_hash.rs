//! Consistent hashing with bounded loads: HAProxy's `hash-balance-factor`.

use super::{Build, Cluster, Dispatch, Entry, Kind, NodeId, Parameter, Request};
use crate::cluster::random::highest_score;

pub const ENTRY: Entry<Build> = Entry {
    name: "bounded-hash",
    summary: "consistent hashing of the URL that passes over a node far above the mean load",
    parameters: &[Parameter::new(
        "factor",
        Kind::Number(101.0, 1e4),
        "150",
        "the bound, in percent of the mean",
    )],
    build: |setting| Box::new(BoundedHash { factor: setting.values.number("factor") / 100.0 }),
};

struct BoundedHash {
    factor: f64,
}

impl Dispatch for BoundedHash {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        let bound = self.factor * (cluster.in_flight + 1) as f64 / cluster.up.len() as f64;
        let with_room = cluster.up.iter().copied().filter(|&node| (cluster.load(node) as f64) < bound);
        highest_score(cluster.trace.object(request.object).url_hash, with_room).unwrap_or(cluster.up[0])
    }

    fn home(&self, request: &Request, cluster: &Cluster<'_>) -> Option<NodeId> {
        highest_score(cluster.trace.object(request.object).url_hash, 0..cluster.nodes.len())
    }
}

//! The node with the fewest requests in flight: Bunt and others' Load, and a balancer's least connections.

use super::{Build, Cluster, Dispatch, Entry, NodeId, Request};

pub const ENTRY: Entry<Build> = Entry {
    name: "least-load",
    summary: "the node with the fewest requests in flight",
    parameters: &[],
    build: |_| Box::new(LeastLoad),
};

struct LeastLoad;

impl Dispatch for LeastLoad {
    fn pick(&mut self, _: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        cluster.least_loaded()
    }
}

//! Round-Robin/Affinity (Bunt and others, 1999): the node that has the object, or else the one that
//! has been sent the fewest requests.

use super::{Build, Cluster, Dispatch, Entry, NodeId, Request};

pub const ENTRY: Entry<Build> = Entry {
    name: "round-robin-affinity",
    summary: "the node that has the object, else the one that has had the fewest requests",
    parameters: &[],
    build: |_| Box::new(RoundRobinAffinity),
};

struct RoundRobinAffinity;

impl Dispatch for RoundRobinAffinity {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        cluster.best_holder(request.object).unwrap_or_else(|| cluster.least_by(|_, node| node.requests))
    }
}

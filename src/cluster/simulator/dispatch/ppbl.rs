//! Parallel Pull-Based LRU (Cecchet, 2001): the node that owns an object claims its requests, and
//! passes them on when it has too many bytes left to serve.

use ahash::AHashMap;
use smallvec::SmallVec;

use super::{Assignments, Build, Cluster, Dispatch, Entry, Kind, NodeId, ObjectId, Parameter, Request};

/// How many of the nodes that last served an object its owner remembers.
const SERVING_SLOTS: usize = 3;

pub const ENTRY: Entry<Build> = Entry {
    name: "ppbl",
    summary: "each object's owner claims it, and when overloaded passes it to a recent helper",
    parameters: &[Parameter::new("overload", Kind::Size, "1MiB", "bytes left to serve that are too many")],
    build: |setting| {
        Box::new(Ppbl {
            overload: setting.values.number("overload") as u64,
            owners: Assignments::new(setting.cluster),
            serving: AHashMap::new(),
        })
    },
};

struct Ppbl {
    overload: u64,
    owners: Assignments,
    /// The most recent first.
    serving: AHashMap<ObjectId, SmallVec<[NodeId; SERVING_SLOTS]>>,
}

impl Dispatch for Ppbl {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        let Some(owner) = self.owners.get(request.object, cluster) else {
            return self.owners.set(request.object, cluster.least_by(|_, node| node.pending_bytes));
        };
        let pending = |node: NodeId| cluster.nodes[node].pending_bytes;
        if pending(owner) <= self.overload || cluster.up.iter().all(|&other| pending(other) >= pending(owner))
        {
            return owner;
        }
        let serving = self.serving.entry(request.object).or_default();
        let recent =
            serving.iter().copied().find(|&node| cluster.nodes[node].is_up && pending(node) <= self.overload);
        let helper = recent.unwrap_or_else(|| cluster.least_by(|_, node| node.pending_bytes));
        serving.retain(|node| *node != helper);
        serving.truncate(SERVING_SLOTS - 1);
        serving.insert(0, helper);
        helper
    }
}

//! LARD with replication: an object has a set of nodes, which grows under overload and shrinks
//! after a quiet while.

use smallvec::SmallVec;

use super::lard::{HIGH, LOW, Thresholds};
use super::{Build, Cluster, Dispatch, Entry, Kind, NodeId, Parameter, Request};

pub const ENTRY: Entry<Build> = Entry {
    name: "lard-replication",
    summary: "LARD in which a hot object is served by several nodes",
    parameters: &[
        LOW,
        HIGH,
        Parameter::new("shrink", Kind::Duration, "20s", "quiet time before a set loses a node"),
    ],
    build: |setting| {
        Box::new(LardReplication {
            thresholds: Thresholds::new(setting.values),
            shrink_after: setting.values.number("shrink"),
            sets: vec![ServerSet::default(); setting.cluster.trace.objects.len()],
        })
    },
};

struct LardReplication {
    thresholds: Thresholds,
    shrink_after: f64,
    sets: Vec<ServerSet>,
}

#[derive(Clone, Default)]
struct ServerSet {
    nodes: SmallVec<[u16; 4]>,
    changed: f64,
}

impl Dispatch for LardReplication {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        let set = &mut self.sets[request.object as usize];
        set.nodes.retain(|node| cluster.nodes[NodeId::from(*node)].is_up);
        set.nodes.sort_by_key(|&node| cluster.load(node.into()));
        let lightest = set.nodes.first().map(|&node| NodeId::from(node));
        let Some(node) = lightest.filter(|&node| !self.thresholds.is_overloaded(node, cluster)) else {
            let added = cluster.least_loaded();
            if !set.nodes.contains(&(added as u16)) {
                set.nodes.push(added as u16);
                set.changed = cluster.now;
            }
            return added;
        };
        if set.nodes.len() > 1 && cluster.now - set.changed > self.shrink_after {
            set.nodes.pop();
            set.changed = cluster.now;
        }
        node
    }

    fn limit(&self, cluster: &Cluster<'_>) -> usize {
        self.thresholds.limit(cluster)
    }
}

//! Load/Affinity (Bunt and others, 1999): the node that has the object, if its load is within
//! epsilon percent of the lightest; else the lightest.

use super::{Build, Cluster, Dispatch, Entry, Kind, NodeId, Parameter, Request};
use crate::cluster::random::highest_score;

const PARAMETERS: &[Parameter] = &[Parameter::new(
    "epsilon",
    Kind::Number(0.0, f64::INFINITY),
    "100",
    "percent of extra load that a cache hit is worth; `inf` for any",
)];

pub const ENTRY: Entry<Build> = Entry {
    name: "load-affinity",
    summary: "Load/Affinity, knowing each cache's contents",
    parameters: PARAMETERS,
    build: |setting| Box::new(LoadAffinity { epsilon: setting.values.number("epsilon"), by_hash: false }),
};

pub const HASH_ENTRY: Entry<Build> = Entry {
    name: "load-affinity-hash",
    summary: "Load/Affinity, guessing the contents from a static hash of the URL",
    parameters: PARAMETERS,
    build: |setting| Box::new(LoadAffinity { epsilon: setting.values.number("epsilon"), by_hash: true }),
};

struct LoadAffinity {
    epsilon: f64,
    by_hash: bool,
}

impl Dispatch for LoadAffinity {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        let favourite = if self.by_hash {
            highest_score(cluster.trace.object(request.object).url_hash, cluster.up.iter().copied())
        } else {
            cluster.best_holder(request.object)
        };
        // Loads count the new request, since no percentage of an idle node's zero allows anything.
        let allowed = (cluster.lightest_load() + 1) as f64 * (1.0 + self.epsilon / 100.0);
        let is_allowed = |&node: &NodeId| self.epsilon > 0.0 && (cluster.load(node) + 1) as f64 <= allowed;
        favourite.filter(is_allowed).unwrap_or_else(|| cluster.least_loaded())
    }
}

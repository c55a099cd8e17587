//! Hash routing: each object is cached at the one node that its URL names.

use super::{Build, Cluster, Cooperation, Entry, NodeId, Request};
use crate::cluster::random::highest_score;
use crate::cluster::simulator::model::Fetch;
use crate::cluster::spec::{Kind, Parameter};

pub const LOCAL_CACHING: Parameter =
    Parameter::new("local-caching", Kind::Switch, "off", "a node also caches what its own clients ask for");

pub const SIMPLE_ENTRY: Entry<Build> = Entry {
    name: "simple-hash",
    summary: "hash routing; a failed node's objects go uncached",
    parameters: &[LOCAL_CACHING],
    build: |values, _| {
        Box::new(HashRouting { is_robust: false, local_caching: values.is_on("local-caching") })
    },
};

pub const ROBUST_ENTRY: Entry<Build> = Entry {
    name: "robust-hash",
    summary: "hash routing; a failed node's objects go to the next highest score",
    parameters: &[LOCAL_CACHING],
    build: |values, _| {
        Box::new(HashRouting { is_robust: true, local_caching: values.is_on("local-caching") })
    },
};

pub struct HashRouting {
    pub is_robust: bool,
    pub local_caching: bool,
}

impl HashRouting {
    /// The fetch, and the object's primary node.
    pub fn route(&self, request: &Request, node: NodeId, cluster: &mut Cluster<'_>) -> (Fetch, NodeId) {
        let (object, key) = (request.object, cluster.trace.object(request.object).url_hash);
        let primary = highest_score(key, 0..cluster.nodes.len()).unwrap_or(node);
        let is_displaced = !cluster.nodes[primary].is_up;
        let owner = match (is_displaced, self.is_robust) {
            (false, _) => Some(primary),
            (true, true) => highest_score(key, cluster.up.iter().copied()),
            (true, false) => None,
        };
        let caches = &mut cluster.caches;
        let fetch = if self.local_caching && owner != Some(node) && caches.access(node, object, request.time)
        {
            Fetch::at(node, true)
        } else {
            Fetch::at(
                owner.unwrap_or(node),
                owner.is_some_and(|owner| caches.access(owner, object, request.time)),
            )
        };
        (Fetch { is_displaced, ..fetch }, primary)
    }
}

impl Cooperation for HashRouting {
    fn fetch(&mut self, request: &Request, node: NodeId, cluster: &mut Cluster<'_>) -> Fetch {
        self.route(request, node, cluster).0
    }

    fn assigns_objects(&self) -> bool {
        true
    }
}

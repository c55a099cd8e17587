//! Where the node that got a request finds the object. Any scheme goes with any dispatch policy.

mod duplicated_hash;
mod hash_routing;
mod neighbours;

use super::model::{Cluster, Fetch, NodeId};
use crate::cluster::spec::{Entry, Spec, Values};
use crate::cluster::trace::Request;

type Build = fn(&Values, &Cluster<'_>) -> Box<dyn Cooperation>;
pub type Scheme = Spec<Build>;

pub static SCHEMES: &[Entry<Build>] = &[
    Entry {
        name: "stand-alone",
        summary: "each node has only its own cache",
        parameters: &[],
        build: |_, _| Box::new(StandAlone),
    },
    neighbours::COOPERATIVE_ENTRY,
    neighbours::ICP_ENTRY,
    hash_routing::SIMPLE_ENTRY,
    hash_routing::ROBUST_ENTRY,
    duplicated_hash::ENTRY,
];

/// A query or its reply: ICP's header and a URL, in UDP and IPv4.
const QUERY_BYTES: u64 = 100;

pub trait Cooperation {
    /// Looks for a cacheable object on behalf of `node`, and updates the caches.
    fn fetch(&mut self, request: &Request, node: NodeId, cluster: &mut Cluster<'_>) -> Fetch;

    /// Whether each object has a node of its own, so that the scheme says what is displaced.
    fn assigns_objects(&self) -> bool {
        false
    }
}

struct StandAlone;

impl Cooperation for StandAlone {
    fn fetch(&mut self, request: &Request, node: NodeId, cluster: &mut Cluster<'_>) -> Fetch {
        Fetch::at(node, cluster.caches.access(node, request.object, request.time))
    }
}

//! Which node gets a request. A new policy is one file and one line in [`POLICIES`].

mod bounded_hash;
mod cap;
mod enma;
mod flex;
mod hacc;
mod hash;
mod lard;
mod lard_replication;
mod least_load;
mod load_affinity;
mod ppbl;
mod prord;
mod random;
mod round_robin;
mod round_robin_affinity;
mod weighted_round_robin;

use super::conditions::Conditions;
use super::model::{Cluster, Job, NodeId};
use crate::cluster::spec::{Entry, Kind, Parameter, Spec, Values};
use crate::cluster::trace::{ObjectId, Request};

type Build = fn(&Setting<'_>) -> Box<dyn Dispatch>;
pub type Policy = Spec<Build>;

/// The simplest first: of two that do equally well, the earlier is recommended.
pub static POLICIES: &[Entry<Build>] = &[
    round_robin::ENTRY,
    least_load::ENTRY,
    random::ENTRY,
    weighted_round_robin::ENTRY,
    hash::CLIENT_ENTRY,
    bounded_hash::ENTRY,
    hash::URL_ENTRY,
    enma::ENTRY,
    flex::ENTRY,
    load_affinity::ENTRY,
    load_affinity::HASH_ENTRY,
    round_robin_affinity::ENTRY,
    lard::ENTRY,
    lard_replication::ENTRY,
    hacc::ENTRY,
    cap::ENTRY,
    ppbl::ENTRY,
    prord::ENTRY,
];

/// What a policy is built from.
pub struct Setting<'a> {
    pub values: &'a Values,
    pub cluster: &'a Cluster<'a>,
    pub conditions: &'a Conditions,
}

pub trait Dispatch {
    /// One of the running nodes, of which there is at least one.
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId;

    /// The request has reached its node, picked for it or for its connection.
    fn placed(&mut self, _request: &Request, _node: NodeId, _cluster: &mut Cluster<'_>) {}

    fn finished(&mut self, _job: &Job, _seconds: f64) {}

    /// The most requests that the policy lets into the cluster at once.
    fn limit(&self, _cluster: &Cluster<'_>) -> usize {
        usize::MAX
    }

    /// The node that the request would go to with all running, where that is fixed.
    fn home(&self, _request: &Request, _cluster: &Cluster<'_>) -> Option<NodeId> {
        None
    }
}

/// A dispatcher's table of which node serves which object.
struct Assignments(Vec<Option<u16>>);

impl Assignments {
    fn new(cluster: &Cluster<'_>) -> Self {
        Self(vec![None; cluster.trace.objects.len()])
    }

    /// A node that is down has lost its objects.
    fn get(&self, object: ObjectId, cluster: &Cluster<'_>) -> Option<NodeId> {
        self.0[object as usize].map(NodeId::from).filter(|&node| cluster.nodes[node].is_up)
    }

    fn set(&mut self, object: ObjectId, node: NodeId) -> NodeId {
        self.0[object as usize] = Some(node as u16);
        node
    }
}

/// Something done every so many simulated seconds, when the first request after that comes.
struct Timer {
    period: f64,
    last: f64,
}

impl Timer {
    fn new(period: f64) -> Self {
        Self { period, last: 0.0 }
    }

    /// The seconds since it was last due, if it is due again.
    fn poll(&mut self, now: f64) -> Option<f64> {
        (now - self.last >= self.period).then(|| now - std::mem::replace(&mut self.last, now))
    }
}

//! Duplicated Hash Routing (WIDE Project): a hit at an object's primary node copies it to the
//! secondary one, which takes over when the primary fails.

use super::hash_routing::{HashRouting, LOCAL_CACHING};
use super::{Build, Cluster, Cooperation, Entry, NodeId, QUERY_BYTES, Request, Values};
use crate::cluster::random::highest_score;
use crate::cluster::simulator::model::Fetch;
use crate::cluster::spec::{Kind, Parameter};

pub const ENTRY: Entry<Build> = Entry {
    name: "duplicated-hash",
    summary: "robust hash routing in which a hit copies the object to a second node",
    parameters: &[
        Parameter::new(
            "copy-factor",
            Kind::Number(0.0, 1e6),
            "4",
            "cacheloads of requests between two copies",
        ),
        Parameter::new("query", Kind::Switch, "off", "ask the second node before copying"),
        LOCAL_CACHING,
    ],
    build: |values, cluster| Box::new(DuplicatedHash::new(values, cluster)),
};

struct DuplicatedHash {
    routing: HashRouting,
    queries: bool,
    /// Each node's clock: the requests of its own clients.
    received: Vec<u64>,
    interval: u64,
    /// For each object, when it may next be copied, on its primary's clock.
    next_copy: Vec<u64>,
}

impl DuplicatedHash {
    fn new(values: &Values, cluster: &Cluster<'_>) -> Self {
        let trace = cluster.trace;
        let mean_size = trace.working_set() as f64 / trace.cacheable_objects().count() as f64;
        Self {
            routing: HashRouting { is_robust: true, local_caching: values.is_on("local-caching") },
            queries: values.is_on("query"),
            received: vec![0; cluster.nodes.len()],
            interval: (values.number("copy-factor") * cluster.caches.capacity as f64 / mean_size) as u64,
            next_copy: vec![0; trace.objects.len()],
        }
    }

    fn copy(&mut self, request: &Request, primary: NodeId, cluster: &mut Cluster<'_>) {
        let (object, now) = (request.object, self.received[primary]);
        if now < self.next_copy[object as usize] {
            return;
        }
        let others = (0..cluster.nodes.len()).filter(|&node| node != primary);
        let secondary = highest_score(cluster.trace.object(object).url_hash, others);
        let Some(secondary) = secondary.filter(|&node| cluster.nodes[node].is_up) else { return };
        self.next_copy[object as usize] = now.saturating_add(self.interval);
        let was_there = cluster.caches.access(secondary, object, request.time);
        if self.queries {
            cluster.overhead.peer_bytes += 2 * QUERY_BYTES;
        }
        if !(self.queries && was_there) {
            cluster.send_to_peer(object);
        }
    }
}

impl Cooperation for DuplicatedHash {
    fn fetch(&mut self, request: &Request, node: NodeId, cluster: &mut Cluster<'_>) -> Fetch {
        self.received[node] += 1;
        let (fetch, primary) = self.routing.route(request, node, cluster);
        if fetch.is_hit && fetch.from == primary {
            self.copy(request, primary, cluster);
        }
        fetch
    }

    fn assigns_objects(&self) -> bool {
        true
    }
}

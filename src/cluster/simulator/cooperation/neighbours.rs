//! Cooperative caching and ICP: a miss is served from any other cache that has the object, and the
//! node keeps a copy. The first knows who has what; the second asks everybody.

use super::{Build, Cluster, Cooperation, Entry, NodeId, QUERY_BYTES, Request};
use crate::cluster::simulator::model::Fetch;

pub const COOPERATIVE_ENTRY: Entry<Build> = Entry {
    name: "cooperative",
    summary: "a miss is served from another node's cache, found at no cost",
    parameters: &[],
    build: |_, _| Box::new(Neighbours { asks: false }),
};

pub const ICP_ENTRY: Entry<Build> = Entry {
    name: "icp",
    summary: "a miss is served from another node's cache, found by asking every node",
    parameters: &[],
    build: |_, _| Box::new(Neighbours { asks: true }),
};

struct Neighbours {
    asks: bool,
}

impl Cooperation for Neighbours {
    fn fetch(&mut self, request: &Request, node: NodeId, cluster: &mut Cluster<'_>) -> Fetch {
        if cluster.caches.look_up(node, request.object, request.time) {
            return Fetch::at(node, true);
        }
        let asked = if self.asks { cluster.up.len() as u64 - 1 } else { 0 };
        cluster.overhead.peer_bytes += 2 * QUERY_BYTES * asked;
        let holder = cluster.best_holder(request.object);
        let holder = holder.filter(|&holder| cluster.caches.look_up(holder, request.object, request.time));
        cluster.caches.store(node, request.object);
        Fetch { asked_peers: asked > 0, ..Fetch::at(holder.unwrap_or(node), holder.is_some()) }
    }
}

//! Consistent hashing of the URL or of the client's address, with no regard for load.

use super::{Build, Cluster, Dispatch, Entry, NodeId, Request};
use crate::cluster::random::highest_score;

pub const URL_ENTRY: Entry<Build> = Entry {
    name: "url-hash",
    summary: "consistent hashing of the URL",
    parameters: &[],
    build: |_| Box::new(Hash(|request, cluster| cluster.trace.object(request.object).url_hash)),
};

pub const CLIENT_ENTRY: Entry<Build> = Entry {
    name: "client-hash",
    summary: "consistent hashing of the client's address, so each client has a local node",
    parameters: &[],
    build: |_| Box::new(Hash(|request, _| request.client.into())),
};

struct Hash(fn(&Request, &Cluster<'_>) -> u64);

impl Dispatch for Hash {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        highest_score(self.0(request, cluster), cluster.up.iter().copied()).unwrap_or(cluster.up[0])
    }

    fn home(&self, request: &Request, cluster: &Cluster<'_>) -> Option<NodeId> {
        highest_score(self.0(request, cluster), 0..cluster.nodes.len())
    }
}

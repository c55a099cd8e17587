//! FLEX (Cherkasova, 1999): whole sites are placed on nodes, as `enma plan` would place them.

use std::collections::HashMap;

use super::{Build, Cluster, Dispatch, Entry, Kind, NodeId, Parameter, Request, Setting};
use crate::cluster::placement::{self, Method, Placement};

pub const ENTRY: Entry<Build> = Entry {
    name: "flex",
    summary: "each site has its own nodes, planned from this same trace",
    parameters: &[Parameter::new("method", Kind::OneOf(&Method::NAMES), "advanced+", "as in `enma plan`")],
    build: |setting| {
        let placement = setting.conditions.placement.clone().unwrap_or_else(|| place(setting));
        Box::new(Flex::new(placement))
    },
};

fn place(setting: &Setting<'_>) -> Placement {
    let cluster = setting.cluster;
    let method = Method::ALL[setting.values.number("method") as usize];
    let defaults = placement::Options::new(cluster.nodes.len(), cluster.caches.capacity);
    let options = placement::Options { method, seed: setting.conditions.seed, ..defaults };
    placement::make(&placement::profiles(cluster.trace), &options, None).placement
}

/// As in the backends that `enma plan` writes, the sites that share their nodes share one round robin. So
/// a placement that divides nothing is round robin exactly.
struct Flex {
    backend_of_site: Vec<usize>,
    /// Each one's nodes, and the place of the next.
    backends: Vec<(Vec<NodeId>, usize)>,
}

impl Flex {
    fn new(placement: Placement) -> Self {
        let (mut known, mut backends) = (HashMap::new(), Vec::new());
        let backend = |nodes: Vec<NodeId>| {
            *known.entry(nodes).or_insert_with_key(|nodes| {
                backends.push((nodes.clone(), 0));
                backends.len() - 1
            })
        };
        Self { backend_of_site: placement.into_iter().map(backend).collect(), backends }
    }
}

impl Dispatch for Flex {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        let site = cluster.trace.object(request.object).site as usize;
        let (nodes, next) = &mut self.backends[self.backend_of_site[site]];
        for _ in 0..nodes.len() {
            let node = nodes[*next];
            *next = (*next + 1) % nodes.len();
            if cluster.nodes[node].is_up {
                return node;
            }
        }
        // Every node can reach all content, so a site whose nodes are down is served by any other.
        cluster.least_loaded()
    }
}

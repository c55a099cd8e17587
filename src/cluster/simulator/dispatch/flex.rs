//! FLEX (Cherkasova, 1999): whole sites are placed on nodes, as `enma plan` would place them.

use rand::seq::IteratorRandom;

use super::{Build, Cluster, Dispatch, Entry, Kind, NodeId, Parameter, Request, Setting};
use crate::cluster::placement::{self, Method, Placement};
use crate::cluster::random::{Random, Stream, random};

pub const ENTRY: Entry<Build> = Entry {
    name: "flex",
    summary: "each site has its own nodes, planned from this same trace",
    parameters: &[Parameter::new("method", Kind::OneOf(&Method::NAMES), "advanced+", "as in `enma plan`")],
    build: |setting| {
        let placement = setting.conditions.placement.clone().unwrap_or_else(|| place(setting));
        Box::new(Flex { placement, random: random(setting.conditions.seed, Stream::Dispatch) })
    },
};

fn place(setting: &Setting<'_>) -> Placement {
    let cluster = setting.cluster;
    let method = Method::ALL[setting.values.number("method") as usize];
    let defaults = placement::Options::new(cluster.nodes.len(), cluster.caches.capacity);
    let options = placement::Options { method, seed: setting.conditions.seed, ..defaults };
    placement::make(&placement::profiles(cluster.trace), &options, None).placement
}

struct Flex {
    placement: Placement,
    random: Random,
}

impl Dispatch for Flex {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        let servers = &self.placement[cluster.trace.object(request.object).site as usize];
        let running = servers.iter().copied().filter(|&node| cluster.nodes[node].is_up);
        // Every node can reach all content, so a site whose nodes are down is served by any other.
        running.choose(&mut self.random).unwrap_or_else(|| cluster.least_loaded())
    }
}

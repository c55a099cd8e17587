//! Any running node, with equal chances.

use rand::RngExt;

use super::{Build, Cluster, Dispatch, Entry, NodeId, Request};
use crate::cluster::random::{Random, Stream, random};

pub const ENTRY: Entry<Build> = Entry {
    name: "random",
    summary: "any node, with equal chances",
    parameters: &[],
    build: |setting| Box::new(Uniform(random(setting.conditions.seed, Stream::Dispatch))),
};

struct Uniform(Random);

impl Dispatch for Uniform {
    fn pick(&mut self, _: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        cluster.up[self.0.random_range(0..cluster.up.len())]
    }
}

//! Each running node in turn.

use super::{Build, Cluster, Dispatch, Entry, NodeId, Request};

pub const ENTRY: Entry<Build> = Entry {
    name: "round-robin",
    summary: "each node in turn",
    parameters: &[],
    build: |_| Box::<RoundRobin>::default(),
};

#[derive(Clone, Copy, Default)]
pub struct RoundRobin {
    turns: usize,
}

impl Dispatch for RoundRobin {
    fn pick(&mut self, _: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        self.turns += 1;
        cluster.up[(self.turns - 1) % cluster.up.len()]
    }
}

//! The Client-Aware Policy (Casalicchio and Colajanni, 2001): one round robin for each class of request.

use super::round_robin::RoundRobin;
use super::{Build, Cluster, Dispatch, Entry, NodeId, Request};
use crate::cluster::trace::Kind;

pub const ENTRY: Entry<Build> = Entry {
    name: "cap",
    summary: "a round robin each for light, disk-bound, CPU-bound and doubly bound requests",
    parameters: &[],
    build: |_| Box::<Cap>::default(),
};

#[derive(Default)]
struct Cap {
    light: RoundRobin,
    disk_bound: RoundRobin,
    cpu_bound: RoundRobin,
    disk_and_cpu_bound: RoundRobin,
}

impl Dispatch for Cap {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        let class = match cluster.trace.object(request.object).kind {
            Kind::Page | Kind::Embedded => &mut self.light,
            Kind::Download => &mut self.disk_bound,
            Kind::Script => &mut self.cpu_bound,
            Kind::Write => &mut self.disk_and_cpu_bound,
        };
        class.pick(request, cluster)
    }
}

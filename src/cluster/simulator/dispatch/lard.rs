//! Locality-Aware Request Distribution (Pai and others, 1998): an object stays with its node until
//! that node is overloaded.

use super::{
    Assignments, Build, Cluster, Dispatch, Entry, Kind, NodeId, Parameter, Request, Setting, Values,
};

pub const LOW: Parameter =
    Parameter::new("low", Kind::Number(1.0, 1e6), "25", "load below which a node has room");
pub const HIGH: Parameter =
    Parameter::new("high", Kind::Number(1.0, 1e6), "65", "load above which it is slow");

pub const ENTRY: Entry<Build> = Entry {
    name: "lard",
    summary: "each object stays with one node until that node is overloaded",
    parameters: &[LOW, HIGH],
    build: |setting| Box::new(Lard::new(setting)),
};

pub struct Thresholds {
    low: usize,
    high: usize,
}

impl Thresholds {
    pub fn new(values: &Values) -> Self {
        Self { low: values.number("low") as usize, high: values.number("high") as usize }
    }

    pub fn is_overloaded(&self, node: NodeId, cluster: &Cluster<'_>) -> bool {
        let load = cluster.load(node);
        load >= 2 * self.high || (load > self.high && cluster.lightest_load() < self.low)
    }

    /// The paper's S. One node has nothing to be balanced against, and is not held below `high`.
    pub fn limit(&self, cluster: &Cluster<'_>) -> usize {
        (cluster.up.len().saturating_sub(1) * self.high + self.low - 1).max(self.high)
    }
}

pub struct Lard {
    pub thresholds: Thresholds,
    assignments: Assignments,
}

impl Lard {
    pub fn new(setting: &Setting<'_>) -> Self {
        Self { thresholds: Thresholds::new(setting.values), assignments: Assignments::new(setting.cluster) }
    }
}

impl Dispatch for Lard {
    fn pick(&mut self, request: &Request, cluster: &mut Cluster<'_>) -> NodeId {
        let assigned = self.assignments.get(request.object, cluster);
        let usable = assigned.filter(|&node| !self.thresholds.is_overloaded(node, cluster));
        usable.unwrap_or_else(|| self.assignments.set(request.object, cluster.least_loaded()))
    }

    fn limit(&self, cluster: &Cluster<'_>) -> usize {
        self.thresholds.limit(cluster)
    }
}

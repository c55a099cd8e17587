//! The paper's Algorithm 3: once a period, each object gets copies by its recent share of requests.

use std::collections::BTreeMap;

use ahash::AHashMap;

use crate::cluster::simulator::dispatch::Timer;
use crate::cluster::simulator::model::{Cluster, NodeId};
use crate::cluster::spec::Values;
use crate::cluster::trace::ObjectId;

/// A round waits until the lowest rank that matters, an eighth of the top one, is this many requests.
const LEAST_EVIDENCE: f64 = 1.0;

pub struct Replication {
    timer: Timer,
    popular: f64,
    requests: AHashMap<ObjectId, u64>,
    total: u64,
    /// The copies that were made here, and may be taken back.
    replicas: BTreeMap<ObjectId, Vec<NodeId>>,
}

impl Replication {
    pub fn new(values: &Values) -> Self {
        Self {
            timer: Timer::new(values.number("period")),
            popular: values.number("popular"),
            requests: AHashMap::new(),
            total: 0,
            replicas: BTreeMap::new(),
        }
    }

    pub fn count(&mut self, object: ObjectId, cluster: &mut Cluster<'_>) {
        *self.requests.entry(object).or_default() += 1;
        self.total += 1;
        let top = self.popular * self.total as f64;
        if top / 8.0 >= LEAST_EVIDENCE && self.timer.poll(cluster.now).is_some() {
            self.round(top, cluster);
        }
    }

    fn round(&mut self, top: f64, cluster: &mut Cluster<'_>) {
        let ranks = self.requests.drain().map(|(object, count)| (object, count as f64 / top));
        let ranks: BTreeMap<_, _> = ranks.filter(|&(_, rank)| rank > 0.125).collect();
        self.total = 0;
        self.replicas.retain(|object, nodes| {
            let is_kept = ranks.contains_key(object);
            nodes.iter().filter(|_| !is_kept).for_each(|&node| cluster.caches.remove(node, *object));
            is_kept
        });
        for (object, rank) in ranks {
            let share = match rank {
                ..=0.25 => continue,
                ..=0.5 => 0.5,
                ..=1.0 => 0.75,
                _ => 1.0,
            };
            self.replicate(object, (share * cluster.up.len() as f64).ceil() as usize, cluster);
        }
    }

    fn replicate(&mut self, object: ObjectId, copies: usize, cluster: &mut Cluster<'_>) {
        let mut lacking = cluster.up.clone();
        lacking.retain(|&node| !cluster.caches.holds(node, object));
        lacking.sort_by_key(|&node| cluster.load(node));
        lacking.truncate(copies.saturating_sub(cluster.up.len() - lacking.len()));
        let replicas = self.replicas.entry(object).or_default();
        for node in lacking {
            cluster.preload(node, object);
            if !replicas.contains(&node) {
                replicas.push(node);
            }
        }
    }
}

//! Every node's cache: who holds what, and how full each is. The order of eviction is `replacement`'s.

use super::NodeId;
use crate::cluster::simulator::replacement::{CachePolicy, Replacement};
use crate::cluster::trace::{ObjectId, Trace};

pub struct Caches<'t> {
    trace: &'t Trace,
    policy: &'t CachePolicy,
    pub capacity: u64,
    nodes: Vec<Cache>,
    /// For each object, one bit for each node.
    holders: Vec<u8>,
    stride: usize,
}

struct Cache {
    replacement: Box<dyn Replacement>,
    used: u64,
}

impl Cache {
    fn new(policy: &CachePolicy, trace: &Trace) -> Self {
        Self { replacement: (policy.entry.build)(&policy.values, trace), used: 0 }
    }
}

impl<'t> Caches<'t> {
    pub fn new(trace: &'t Trace, nodes: usize, capacity: u64, policy: &'t CachePolicy) -> Self {
        let stride = nodes.div_ceil(8);
        let nodes = (0..nodes).map(|_| Cache::new(policy, trace)).collect();
        Self { trace, policy, capacity, nodes, holders: vec![0; trace.objects.len() * stride], stride }
    }

    #[inline]
    pub fn holds(&self, node: NodeId, object: ObjectId) -> bool {
        self.holders[object as usize * self.stride + node / 8] & (1 << (node % 8)) != 0
    }

    fn flip(&mut self, node: NodeId, object: ObjectId) {
        self.holders[object as usize * self.stride + node / 8] ^= 1 << (node % 8);
    }

    /// A request's look into a cache, at `time` on the trace's clock.
    #[inline]
    pub fn look_up(&mut self, node: NodeId, object: ObjectId, time: f64) -> bool {
        if let Some(contents) = self.nodes[node].replacement.reload(time, self.capacity) {
            while self.evict(node, 0) {}
            contents.into_iter().for_each(|object| self.insert(node, object));
        }
        let is_hit = self.holds(node, object);
        self.nodes[node].replacement.request(object, self.trace.object(object).size, is_hit);
        is_hit
    }

    /// Looks up, and stores on a miss.
    #[inline]
    pub fn access(&mut self, node: NodeId, object: ObjectId, time: f64) -> bool {
        let is_hit = self.look_up(node, object, time);
        if !is_hit {
            self.store(node, object);
        }
        is_hit
    }

    /// Says whether the object is new in the cache. One that could never fit evicts nothing.
    pub fn store(&mut self, node: NodeId, object: ObjectId) -> bool {
        let about = self.trace.object(object);
        let is_wanted =
            about.cacheable && about.size <= self.capacity && self.nodes[node].replacement.admits();
        if !is_wanted || self.holds(node, object) {
            return false;
        }
        while self.capacity - self.nodes[node].used < about.size && self.evict(node, about.size) {}
        self.insert(node, object);
        true
    }

    pub fn remove(&mut self, node: NodeId, object: ObjectId) {
        if self.holds(node, object) {
            let size = self.trace.object(object).size;
            self.flip(node, object);
            self.nodes[node].used -= size;
            self.nodes[node].replacement.remove(object, size);
        }
    }

    pub fn clear(&mut self, node: NodeId) {
        while self.evict(node, 0) {}
        self.nodes[node] = Cache::new(self.policy, self.trace);
    }

    fn insert(&mut self, node: NodeId, object: ObjectId) {
        let size = self.trace.object(object).size;
        self.flip(node, object);
        self.nodes[node].used += size;
        self.nodes[node].replacement.insert(object, size);
    }

    fn evict(&mut self, node: NodeId, incoming_size: u64) -> bool {
        let victim = self.nodes[node].replacement.victim(incoming_size);
        victim.inspect(|&victim| self.remove(node, victim)).is_some()
    }
}

//! The one cluster model. A request uses a core, and on a miss the disk; then it shares the link.
//!
//! The cores and the disk serve in order, so their work is booked on arrival. That leaves two kinds
//! of event: a response is ready to be sent, and a response has been sent.

mod balance;
mod caches;
mod costs;
mod fetch;
mod node;
mod queue;

pub use caches::Caches;
pub use costs::{Model, Preset, WorkerSource, Workers};
pub use node::Node;

pub use self::fetch::Fetch;
use crate::cluster::trace::{Kind, ObjectId, Request, Trace};
use balance::Balance;
use queue::Queue;

pub type NodeId = usize;

/// A request in the cluster.
#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub node: NodeId,
    pub bytes: u64,
    /// When the client began to wait.
    pub arrived: f64,
    /// How long it would take with nothing else going on.
    pub alone: f64,
    /// False during the warm-up.
    pub is_measured: bool,
}

/// Work that is done besides answering.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overhead {
    pub peer_bytes: u64,
    pub disk_reads: u64,
}

/// How a request reaches its node.
pub struct Arrival {
    pub node: NodeId,
    pub since: f64,
    pub is_handed_off: bool,
    pub is_measured: bool,
}

pub struct Cluster<'t> {
    pub trace: &'t Trace,
    pub caches: Caches<'t>,
    pub nodes: Vec<Node>,
    /// The nodes that are running, in order.
    pub up: Vec<NodeId>,
    /// Simulated seconds.
    pub now: f64,
    pub in_flight: usize,
    pub overhead: Overhead,
    pub(super) balance: Balance,
    model: &'t Model,
    preparing: Queue<Job>,
    /// The node whose link will be the first to finish a response.
    first_link: NodeId,
    /// The node that wins the next tie.
    turn: NodeId,
}

impl<'t> Cluster<'t> {
    pub fn new(trace: &'t Trace, model: &'t Model, nodes: usize, caches: Caches<'t>) -> Self {
        let mut balance = Balance::default();
        (0..nodes).for_each(|_| balance.change(0.0, None, Some(0)));
        let speed = |node| model.speeds.get(node).copied().unwrap_or(1.0);
        Self {
            trace,
            caches,
            nodes: (0..nodes).map(|node| Node::new(model, speed(node))).collect(),
            up: (0..nodes).collect(),
            now: 0.0,
            in_flight: 0,
            overhead: Overhead::default(),
            balance,
            model,
            preparing: Queue::new(),
            first_link: 0,
            turn: 0,
        }
    }

    #[inline]
    pub fn load(&self, node: NodeId) -> usize {
        self.nodes[node].in_flight
    }

    pub fn lightest_load(&self) -> usize {
        self.up.iter().map(|&node| self.load(node)).min().unwrap_or(0)
    }

    /// The running node with the least `key`. Ties go round in turn, or an idle cluster would give
    /// everything to its first node. A policy is asked only while some node runs.
    pub fn least_by<K: PartialOrd>(&mut self, key: impl Fn(NodeId, &Node) -> K) -> NodeId {
        let (before, after) = self.up.split_at(self.up.partition_point(|&node| node < self.turn));
        let keyed = after.iter().chain(before).map(|&node| (node, key(node, &self.nodes[node])));
        let least =
            keyed.reduce(|best, next| if next.1 < best.1 { next } else { best }).map_or(0, |(node, _)| node);
        self.turn = least + 1;
        least
    }

    pub fn least_loaded(&mut self) -> NodeId {
        self.least_by(|_, node| node.in_flight)
    }

    /// The least loaded of the running nodes that have the object in their cache.
    pub fn best_holder(&self, object: ObjectId) -> Option<NodeId> {
        let holders = self.up.iter().copied().filter(|&node| self.caches.holds(node, object));
        holders.min_by_key(|&node| (self.load(node), node < self.turn))
    }

    /// Brings an object into a cache before it is asked for: from a node that has it, or else from disk.
    pub fn preload(&mut self, node: NodeId, object: ObjectId) {
        let holder = self.best_holder(object);
        if self.caches.store(node, object) {
            let ready_at = match holder {
                Some(holder) => {
                    self.nodes[holder].loading.ready_at(self.now, object) + self.send_to_peer(object)
                }
                None => self.produce(node, object).0,
            };
            self.nodes[node].loading.begin(self.now, object, ready_at);
        }
    }

    /// Counts an object's passage between two nodes, and says how long it takes.
    pub fn send_to_peer(&mut self, object: ObjectId) -> f64 {
        let size = self.trace.object(object).size;
        self.overhead.peer_bytes = self.overhead.peer_bytes.saturating_add(size);
        self.model.peer_latency + size as f64 / self.model.peer_bandwidth
    }

    /// Books the making of a response that no cache has: when it is done, and its time if alone.
    fn produce(&mut self, node: NodeId, object: ObjectId) -> (f64, f64) {
        let (about, model, node) = (self.trace.object(object), self.model, &mut self.nodes[node]);
        // A measured duration has the making of the page in it.
        let dynamic_cost = if model.workers.is_some() { 0.0 } else { model.dynamic_cost };
        let (cpu, disk) = match about.kind {
            Kind::Script => (dynamic_cost, None),
            Kind::Write => (dynamic_cost, Some(model.disk_latency)),
            _ if about.cacheable => {
                (0.0, Some(model.disk_latency + about.size as f64 / model.disk_bandwidth))
            }
            _ => (0.0, None),
        };
        self.overhead.disk_reads += u64::from(disk.is_some() && about.kind != Kind::Write);
        let read_at = disk.map_or(self.now, |cost| node.use_disk(self.now, cost));
        (node.use_cpu(self.now, cpu).max(read_at), cpu.max(disk.unwrap_or(0.0)) / node.speed)
    }

    /// When the object will be at the node that answers, and how long that would take if alone.
    fn obtain(&mut self, entry: NodeId, object: ObjectId, fetch: Fetch) -> (f64, f64) {
        let (ready_at, alone) = if fetch.is_hit {
            let ready_at = self.nodes[fetch.from].loading.ready_at(self.now, object);
            (ready_at, ready_at - self.now)
        } else {
            let made = self.produce(fetch.from, object);
            if self.caches.holds(fetch.from, object) {
                self.nodes[fetch.from].loading.begin(self.now, object, made.0);
            }
            made
        };
        let passage = if fetch.from == entry { 0.0 } else { self.send_to_peer(object) };
        let delay = passage + if fetch.asked_peers { self.model.peer_latency } else { 0.0 };
        (ready_at + delay, alone + delay)
    }

    pub(super) fn admit(&mut self, request: &Request, arrival: &Arrival, fetch: Fetch) {
        let (model, bytes) = (self.model, self.trace.object(request.object).size);
        let cpu = model.request_cost
            + if request.opens_connection { model.connection_cost } else { 0.0 }
            + if arrival.is_handed_off { model.handoff_cost } else { 0.0 };
        let parsed_at = self.nodes[arrival.node].use_cpu(self.now, cpu);
        let (obtained_at, obtaining) = self.obtain(arrival.node, request.object, fetch);

        let node = &mut self.nodes[arrival.node];
        let (served_at, service) = match model.workers.zip(self.trace.durations.as_ref()) {
            Some((workers, durations)) => {
                let service = request.service.map_or(durations.service_seconds, f64::from);
                (node.use_worker(self.now, service, workers.hold), service)
            }
            None => (self.now, 0.0),
        };
        self.balance.change(self.now, Some(node.in_flight), Some(node.in_flight + 1));
        self.in_flight += 1;
        node.in_flight += 1;
        node.requests += 1;
        node.pending_bytes += bytes;
        node.work += bytes as f64 * node.link.each_other;
        let alone = obtaining.max(cpu.max(service) / node.speed) + bytes as f64 * node.link.alone;
        let job = Job {
            node: arrival.node,
            bytes,
            arrived: arrival.since,
            alone,
            is_measured: arrival.is_measured,
        };
        self.preparing.push(parsed_at.max(obtained_at).max(served_at), job);
    }

    /// Runs the clock to the next request that finishes, if one does by `deadline`.
    pub(super) fn finish_next(&mut self, deadline: f64) -> Option<Job> {
        loop {
            let (ready_at, done_at) =
                (self.preparing.first_due(), self.nodes[self.first_link].link.next_done);
            if self.in_flight == 0 || ready_at.min(done_at) > deadline {
                return None;
            }
            if done_at <= ready_at {
                self.now = done_at;
                return self.finish_first();
            }
            self.now = ready_at;
            let job = self.preparing.pop()?;
            self.nodes[job.node].link.start(ready_at, job);
            if job.node == self.first_link {
                self.find_first_link();
            } else if self.nodes[job.node].link.next_done < done_at {
                self.first_link = job.node;
            }
        }
    }

    fn finish_first(&mut self) -> Option<Job> {
        let node = &mut self.nodes[self.first_link];
        let job = node.link.finish()?;
        self.balance.change(self.now, Some(node.in_flight), Some(node.in_flight - 1));
        self.in_flight -= 1;
        node.in_flight -= 1;
        node.pending_bytes -= job.bytes;
        self.find_first_link();
        Some(job)
    }

    fn find_first_link(&mut self) {
        let done_at = self.nodes.iter().map(|node| node.link.next_done).enumerate();
        self.first_link = done_at.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(node, _)| node);
    }

    /// Stops a running node, and says how many requests were lost with it.
    pub(super) fn fail(&mut self, node: NodeId) -> usize {
        let old = &self.nodes[node];
        let (lost, requests, work) = (old.in_flight, old.requests, old.work);
        let mut stopped = Node::new(self.model, old.speed);
        (stopped.is_up, stopped.requests, stopped.work) = (false, requests, work);
        self.nodes[node] = stopped;
        self.up.retain(|&other| other != node);
        self.preparing.retain(|job| job.node != node);
        self.in_flight -= lost;
        self.balance.change(self.now, Some(lost), None);
        self.find_first_link();
        lost
    }

    pub(super) fn recover(&mut self, node: NodeId) {
        self.nodes[node].is_up = true;
        self.up.insert(self.up.partition_point(|&other| other < node), node);
        self.balance.change(self.now, None, Some(0));
    }
}

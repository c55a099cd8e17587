//! One pass of a trace through one cluster.

use std::io;

use super::conditions::Conditions;
use super::cooperation::{Cooperation, Scheme};
use super::dispatch::{Dispatch, Policy, Setting};
use super::failures::Schedule;
use super::measures::{Hits, Measures};
use super::model::{Arrival, Caches, Cluster, Fetch, Job, NodeId, Overhead};
use super::replacement::CachePolicy;
use crate::cluster::trace::{Request, Trace};

/// Beyond this many for each node, requests wait at the balancer, which takes no memory: they are
/// simply not read yet.
const MOST_IN_FLIGHT: usize = 10_000;
/// A throughput means little unless the trace fills the cluster this many times over.
pub const FILLS_FOR_THROUGHPUT: u64 = 4;

/// What a sweep varies.
#[derive(Clone, PartialEq)]
pub struct Setup {
    pub nodes: usize,
    /// For each node.
    pub cache_size: u64,
    pub cache_policy: CachePolicy,
    pub cooperation: Scheme,
    pub policy: Policy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    /// At the trace's own times, sped up by this factor.
    Timed(f64),
    /// A new request whenever one finishes.
    Saturated,
}

pub fn run(trace: &Trace, setup: &Setup, conditions: &Conditions, pace: Pace) -> io::Result<Measures> {
    let mut run = Run::new(trace, setup, conditions, pace);
    trace.replay(|request| run.handle(&request))?;
    Ok(run.finish())
}

/// The hits of one cache as large as all of the setup's together.
pub fn single_cache(trace: &Trace, setup: &Setup, conditions: &Conditions) -> io::Result<Hits> {
    let capacity = setup.cache_size.saturating_mul(setup.nodes as u64);
    let mut caches = Caches::new(trace, 1, capacity, &setup.cache_policy);
    let (warm_at, mut hits) = (conditions.warm_up.of(trace.seconds), Hits::default());
    trace.replay(|request| {
        let object = trace.object(request.object);
        if object.cacheable {
            let is_hit = caches.access(0, request.object, request.time);
            if request.time >= warm_at {
                hits.record(object.size, is_hit);
            }
        }
    })?;
    Ok(hits)
}

struct Run<'t> {
    conditions: &'t Conditions,
    pace: Pace,
    limit: usize,
    cluster: Cluster<'t>,
    dispatch: Box<dyn Dispatch>,
    cooperation: Box<dyn Cooperation>,
    schedule: Schedule,
    connection_nodes: Vec<Option<NodeId>>,
    /// When the warm-up ended, in simulated time.
    measured_from: Option<f64>,
    finished: u64,
    measures: Measures,
}

impl<'t> Run<'t> {
    fn new(trace: &'t Trace, setup: &'t Setup, conditions: &'t Conditions, pace: Pace) -> Self {
        let caches = Caches::new(trace, setup.nodes, setup.cache_size, &setup.cache_policy);
        let cluster = Cluster::new(trace, &conditions.model, setup.nodes, caches);
        let setting = Setting { values: &setup.policy.values, cluster: &cluster, conditions };
        let dispatch = (setup.policy.entry.build)(&setting);
        let each = if pace == Pace::Saturated { conditions.concurrency } else { MOST_IN_FLIGHT };
        Self {
            conditions,
            pace,
            limit: each * setup.nodes,
            dispatch,
            cooperation: (setup.cooperation.entry.build)(&setup.cooperation.values, &cluster),
            cluster,
            schedule: Schedule::new(&conditions.failures, setup.nodes, trace.seconds, conditions.seed),
            connection_nodes: vec![None; trace.connection_slots],
            measured_from: None,
            finished: 0,
            measures: Measures::default(),
        }
    }

    fn handle(&mut self, request: &Request) {
        let since = self.wait_for(request);
        if self.measured_from.is_none()
            && request.time >= self.conditions.warm_up.of(self.cluster.trace.seconds)
        {
            self.begin_measuring();
        }
        if let Some(down) = self.schedule.poll(request.time) {
            self.apply_failures(&down);
        }
        let object = self.cluster.trace.object(request.object);
        let fetch = if self.cluster.up.is_empty() {
            self.measures.failed += 1;
            Fetch { is_displaced: true, ..Fetch::at(0, false) }
        } else {
            self.serve(request, since)
        };
        if object.cacheable {
            self.measures.hits.record(object.size, fetch.is_hit);
            if self.cluster.up.len() < self.cluster.nodes.len() {
                self.measures.hits_during_failure.record(object.size, fetch.is_hit);
            }
            if fetch.is_displaced {
                self.measures.displaced_hits.record(object.size, fetch.is_hit);
            }
        }
    }

    /// Runs the clock until the request is due and has room. Returns when its client began to wait.
    fn wait_for(&mut self, request: &Request) -> f64 {
        let due = match self.pace {
            Pace::Timed(factor) => request.time / factor,
            Pace::Saturated => self.cluster.now,
        };
        let limit = self.dispatch.limit(&self.cluster).min(self.limit);
        while let Some(job) =
            self.cluster.finish_next(if self.cluster.in_flight < limit { due } else { f64::MAX })
        {
            self.record(&job);
        }
        self.cluster.now = self.cluster.now.max(due);
        if self.pace == Pace::Saturated { self.cluster.now } else { due }
    }

    fn serve(&mut self, request: &Request, since: f64) -> Fetch {
        let previous = &mut self.connection_nodes[request.connection as usize];
        let current = previous.filter(|&node| !request.opens_connection && self.cluster.nodes[node].is_up);
        let bound = current.filter(|_| self.conditions.per_connection);
        let node = bound.unwrap_or_else(|| self.dispatch.pick(request, &mut self.cluster));
        *previous = Some(node);

        let mut fetch = if self.cluster.trace.object(request.object).cacheable {
            self.cooperation.fetch(request, node, &mut self.cluster)
        } else {
            Fetch::at(node, false)
        };
        if !self.cooperation.assigns_objects() && self.cluster.up.len() < self.cluster.nodes.len() {
            let home = self.dispatch.home(request, &self.cluster);
            fetch.is_displaced = home.is_some_and(|home| !self.cluster.nodes[home].is_up);
        }
        let is_handed_off = current != Some(node);
        self.measures.handoffs += u64::from(is_handed_off);
        self.measures.requests_by_node.resize(self.cluster.nodes.len(), 0);
        self.measures.requests_by_node[node] += 1;
        let arrival = Arrival { node, since, is_handed_off, is_measured: self.measured_from.is_some() };
        self.cluster.admit(request, &arrival, fetch);
        self.dispatch.placed(request, node, &mut self.cluster);
        fetch
    }

    fn record(&mut self, job: &Job) {
        let seconds = self.cluster.now - job.arrived;
        self.dispatch.finished(job, seconds);
        self.finished += 1;
        if job.is_measured {
            self.measures.response.record(seconds);
            if job.alone > 0.0 {
                self.measures.inflation.record((seconds / job.alone).max(1.0));
            }
        }
    }

    fn begin_measuring(&mut self) {
        self.measured_from = Some(self.cluster.now);
        (self.measures, self.finished) = (Measures::default(), 0);
        self.cluster.overhead = Overhead::default();
        self.cluster.balance.restart(self.cluster.now);
    }

    fn apply_failures(&mut self, down: &[bool]) {
        for (node, &is_down) in down.iter().enumerate() {
            match (self.cluster.nodes[node].is_up, is_down) {
                (true, true) => {
                    self.measures.failed += self.cluster.fail(node) as u64;
                    if !self.conditions.failures.cache_survives {
                        self.cluster.caches.clear(node);
                    }
                }
                (false, false) => self.cluster.recover(node),
                _ => {}
            }
        }
    }

    fn finish(mut self) -> Measures {
        // Taken before the cluster drains, since one last download would otherwise set them.
        let seconds = self.cluster.now - self.measured_from.unwrap_or(self.cluster.now);
        let is_telling = seconds > 0.0 && self.finished >= (FILLS_FOR_THROUGHPUT - 1) * self.limit as u64;
        self.measures.rate = is_telling.then(|| self.finished as f64 / seconds);
        let model = &self.conditions.model;
        let share = (model.request_bandwidth / model.server_bandwidth).min(1.0);
        self.measures.balance_by_requests = self.cluster.balance.by_requests();
        self.measures.balance_by_bandwidth = self.cluster.balance.by_bandwidth(share);
        while let Some(job) = self.cluster.finish_next(f64::MAX) {
            self.record(&job);
        }
        Measures { overhead: self.cluster.overhead, ..self.measures }
    }
}

//! What a node can do, and what each step of a request costs. Times are seconds, rates bytes a second.

use crate::cluster::trace::Durations;

#[derive(Clone, Debug)]
pub struct Model {
    /// The most that one response can get: the client's link, or TCP's own pace.
    pub request_bandwidth: f64,
    pub server_bandwidth: f64,
    pub cores: usize,
    /// CPU time for every request.
    pub request_cost: f64,
    /// CPU time to open and close a connection.
    pub connection_cost: f64,
    /// CPU time to hand a connection to a node, at first and whenever it changes nodes.
    pub handoff_cost: f64,
    /// CPU time to make a dynamic response that no cache holds.
    pub dynamic_cost: f64,
    pub disk_latency: f64,
    pub disk_bandwidth: f64,
    pub peer_latency: f64,
    pub peer_bandwidth: f64,
    /// Each node's CPU, disk and bandwidth as a multiple of the above; 1 for those not listed.
    pub speeds: Vec<f64>,
    /// Where the trace's own durations are used, what serves them.
    pub workers: Option<Workers>,
}

/// A node's pool, of which each request takes one for as long as it took on the real server.
#[derive(Clone, Copy, Debug)]
pub struct Workers {
    pub count: usize,
    /// How much longer than that a worker stays taken. It makes up for rounding `count` up.
    pub hold: f64,
    pub source: WorkerSource,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum WorkerSource {
    Given,
    /// From the rate at which the real servers were saturated.
    Measured,
    Assumed,
}

impl Workers {
    pub const MOST: usize = 4096;

    /// For each of the `nodes` that the trace came from.
    pub fn of(durations: &Durations, given: Option<usize>, nodes: usize, cores: usize) -> Self {
        let (each, source) = match (given, durations.capacity) {
            (Some(count), _) => (count as f64, WorkerSource::Given),
            // Little's law.
            (None, Some(rate)) => (rate * durations.service_seconds / nodes as f64, WorkerSource::Measured),
            // Enough to make no queue where the real servers had none.
            (None, None) => {
                let ample = (2.0 * durations.most_in_service / nodes as f64).ceil();
                (ample.max(cores as f64), WorkerSource::Assumed)
            }
        };
        let count = (each.ceil() as usize).clamp(1, Self::MOST);
        Self { count, hold: count as f64 / each, source }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Preset {
    /// Eight cores, TLS, an SSD and 10 Gbit/s, with clients at 100 Mbit/s
    #[default]
    Today,
    /// Bunt and others (1999): 700 KiB/s a server, half of it a request, and no other cost
    Bunt,
    /// The FLEX paper: 14.5 KiB in 1 ms from memory and in 10 ms from disk
    Flex,
    /// The PRORD paper: 18 ms a disk read, 200 µs a handoff and Fast Ethernet
    Prord,
}

const KIB: f64 = 1024.0;

impl Model {
    /// About what LARD admits for each node. Where a request gets less than a hundredth of the link,
    /// it takes that many more to keep a node as busy.
    pub fn usual_concurrency(&self) -> usize {
        let for_link = (0.64 * self.server_bandwidth / self.request_bandwidth).clamp(64.0, 10_000.0) as usize;
        for_link.max(self.workers.map_or(0, |workers| 2 * workers.count))
    }

    /// Nothing costs anything but sending.
    pub fn network_only(request_bandwidth: f64, server_bandwidth: f64) -> Self {
        Self {
            request_bandwidth,
            server_bandwidth,
            cores: 1,
            request_cost: 0.0,
            connection_cost: 0.0,
            handoff_cost: 0.0,
            dynamic_cost: 0.0,
            disk_latency: 0.0,
            disk_bandwidth: f64::INFINITY,
            peer_latency: 0.0,
            peer_bandwidth: f64::INFINITY,
            speeds: Vec::new(),
            workers: None,
        }
    }
}

impl From<Preset> for Model {
    fn from(preset: Preset) -> Self {
        match preset {
            Preset::Today => Self {
                cores: 8,
                request_cost: 200e-6,
                connection_cost: 1e-3,
                dynamic_cost: 10e-3,
                disk_latency: 200e-6,
                disk_bandwidth: 500e6,
                peer_latency: 200e-6,
                peer_bandwidth: 1.25e9,
                ..Self::network_only(12.5e6, 1.25e9)
            },
            Preset::Bunt => Self::network_only(350.0 * KIB, 700.0 * KIB),
            Preset::Flex => {
                Self { disk_bandwidth: 1450.0 * KIB, ..Self::network_only(14_500.0 * KIB, 14_500.0 * KIB) }
            }
            Preset::Prord => Self {
                connection_cost: 150e-6,
                handoff_cost: 200e-6,
                dynamic_cost: 18.215e-3,
                disk_latency: 18.215e-3,
                disk_bandwidth: KIB / 15.5e-6,
                peer_bandwidth: KIB / 80e-6,
                ..Self::network_only(KIB / 80e-6, KIB / 80e-6)
            },
        }
    }
}

//! The engine's view of the world at one moment.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::incident::Subject;
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::{State, Verdict};
use crate::engine::{PoolStatus, Weight};
use crate::sensor::PacketCounts;
use crate::sensor::event::{ServiceKind, Totals};
use crate::sensor::window::{Counts, Detail, Identity, Indices, Rankings};

#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    /// The end of the last tick, on the capture's clock.
    pub time: Time,
    pub capture: CaptureStatus,
    /// Ordered by address and port.
    pub servers: Vec<ServerStatus>,
    /// Whatever else answers calls, in the same order. These have no pool, and their weight stays neutral.
    pub services: Vec<ServerStatus>,
    /// Ordered by name.
    pub pools: Vec<PoolStatus>,
}

impl Snapshot {
    pub fn server(&self, server: Endpoint) -> Option<&ServerStatus> {
        let place = self.servers.binary_search_by_key(&server, |status| status.server).ok()?;
        self.servers.get(place)
    }

    pub fn service(&self, service: Endpoint) -> Option<&ServerStatus> {
        let place = self.services.binary_search_by_key(&service, |status| status.server).ok()?;
        self.services.get(place)
    }

    pub fn server_or_service(&self, endpoint: Endpoint) -> Option<&ServerStatus> {
        self.server(endpoint).or_else(|| self.service(endpoint))
    }

    /// Whether a balancer could use its weight: it shares its pool, or an operator has set it.
    pub fn is_weighed(&self, status: &ServerStatus) -> bool {
        status.weight.order.is_some()
            || self.pools.iter().any(|pool| pool.name == status.pool && pool.servers.len() > 1)
    }

    pub fn servers_and_services(&self) -> impl Iterator<Item = &ServerStatus> + Clone {
        self.servers.iter().chain(&self.services)
    }
}

#[derive(Clone, Debug, Default)]
pub struct ServerStatus {
    pub server: Endpoint,
    pub kind: ServiceKind,
    /// From the configuration.
    pub name: Option<Arc<str>>,
    /// From the configuration, or else `port 80`.
    pub pool: Arc<str>,
    pub first_seen: Time,
    /// The last tick with a packet to or from it.
    pub last_seen: Time,
    pub identity: Identity,
    pub verdict: Verdict,
    pub weight: Weight,
    /// Since `first_seen`.
    pub totals: Counts,
    /// The last tick alone.
    pub tick: Counts,
    /// The last whole second: one point of a chart.
    pub second: Indices,
    /// Of the last whole second. It is replaced once for each second in which anything happened.
    pub detail: Arc<Detail>,
    /// The last ten seconds. Its timings move once a second.
    pub recent: Indices,
    /// Over the last minute or two.
    pub rankings: Arc<Rankings>,
    /// The edges that lead to it, the busiest first: a few dozen at most. A host that runs a followed
    /// server or service is a tier of the site, and any other a visitor or a job.
    pub callers: Arc<[Caller]>,
    /// Errors that no HTTP status shows, by kind, since `first_seen`.
    pub errors: Arc<BTreeMap<Arc<str>, u64>>,
}

/// One host's calls to one service. Above 250 calls a second the figures are from a sample.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Caller {
    pub host: Host,
    /// Over about the last ten seconds: calls and failures a second, and the mean time of a call.
    pub rate: f64,
    pub failure_rate: f64,
    pub mean: Span,
    /// The calls that are open now.
    pub in_flight: f64,
    /// Over about the last second: the open calls that are late, and the failures a second.
    pub stuck: f64,
    pub failing: f64,
}

impl ServerStatus {
    /// `web-1 (192.0.2.10:80)`, `Redis at 192.0.2.21:6379`, or the address alone.
    pub fn label(&self) -> String {
        match (self.name.as_deref(), self.kind) {
            (None, kind) if kind > ServiceKind::Web => format!("{} at {}", kind.title(), self.server),
            (name, _) => label(name, self.server),
        }
    }

    pub fn subject(&self) -> Subject {
        if self.kind == ServiceKind::Web {
            Subject::Server(self.server)
        } else {
            Subject::Service(self.server)
        }
    }

    /// Whether the diagnosis has named a trouble.
    pub fn has_verdict(&self) -> bool {
        self.verdict.state.is_fault()
            || self.verdict.degradation.is_some()
            || self.verdict.error_burst.is_some()
    }

    /// Orders the moments of one state, so that the worst one's evidence can be kept. Only waiting has
    /// a worst moment; the evidence for the other states adds up, and the latest is best.
    pub fn severity(&self) -> f64 {
        let is_queue = matches!(self.verdict.state, State::ProcessShortage | State::SystemShortage);
        if is_queue || self.verdict.degradation.is_some() && self.kind == ServiceKind::Web {
            self.recent.in_flight as f64
        } else {
            0.0
        }
    }
}

pub fn label(name: Option<&str>, server: Endpoint) -> String {
    name.map_or_else(|| server.to_string(), |name| format!("{name} ({server})"))
}

#[derive(Clone, Debug, Default)]
pub struct CaptureStatus {
    /// Since the start.
    pub packets: PacketCounts,
    /// Since the start.
    pub totals: Totals,
    pub tracked_connections: u64,
    /// Over the last ten seconds.
    pub packet_rate: f64,
    /// The recent share of traffic that the mirror or the kernel lost, where there is enough to tell.
    pub loss: Option<f64>,
    pub last_packet: Option<Time>,
    /// Why the capture cannot support any verdict now. Weights are neutral meanwhile.
    pub fault: Option<String>,
    /// A sentence for each problem with the capture: the present ones when live.
    pub warnings: Vec<String>,
}

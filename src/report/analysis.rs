//! A whole capture's states and incidents, gathered tick by tick.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::baseline::Change;
use crate::base::endpoint::Endpoint;
use crate::base::text::counted;
use crate::base::time::{TICK, Time};
use crate::engine::diagnosis::{Explanation, State};
use crate::engine::{CaptureStatus, Changes, Engine, Impact, Impacts, Incident, ServerStatus, Snapshot};
use crate::sensor::window::{Detail, Timings};

/// The routes that a server keeps by each measure, over the whole capture.
const PLACES: usize = 300;

/// A stretch of time in one state.
pub struct Stretch {
    pub state: State,
    pub from: Time,
    pub to: Time,
    /// As it stood at the worst moment.
    pub explanation: Arc<Explanation>,
    pub lowest_weight: u8,
    worst: f64,
}

#[derive(Default)]
pub struct Chronicle {
    start: Option<Time>,
    timelines: HashMap<Endpoint, Vec<Stretch>, ahash::RandomState>,
    incidents: BTreeMap<u64, Incident>,
    details: HashMap<Endpoint, Detail, ahash::RandomState>,
    follower: Impacts,
    impacts: BTreeMap<u64, Impact>,
}

pub struct ServerReport<'a> {
    pub status: &'a ServerStatus,
    pub timings: Timings,
    /// Over the whole capture.
    pub detail: Detail,
    /// Whether a balancer could use its weight.
    pub is_weighed: bool,
    /// Its most harmful incident; one of its own goes before one in which it is a victim.
    pub worst_incident: Option<Incident>,
    pub stretches: Vec<Stretch>,
}

pub struct Analysis<'a> {
    /// `None` where the capture holds no packet.
    pub period: Option<(Time, Time)>,
    pub capture: CaptureStatus,
    /// The busiest first.
    pub servers: Vec<ServerReport<'a>>,
    /// The busiest first.
    pub services: Vec<ServerReport<'a>>,
    /// The oldest first.
    pub incidents: Vec<Incident>,
    /// By the incident's id.
    pub impacts: BTreeMap<u64, Impact>,
    /// Against a baseline, if one was given.
    pub changes: Option<Vec<Change>>,
}

impl Chronicle {
    pub fn handle_tick(&mut self, snapshot: &Snapshot, changes: &Changes) {
        self.start.get_or_insert(snapshot.time - TICK);
        for server in snapshot.servers_and_services() {
            extend(self.timelines.entry(server.server).or_default(), server, snapshot.time);
        }
        for server in &changes.dropped {
            self.timelines.remove(server);
            self.details.remove(server);
        }
        self.impacts.extend(self.follower.follow(snapshot, changes, |server, detail| {
            let sum = self.details.entry(server).or_default();
            sum.add(detail);
            sum.bound(PLACES);
        }));
        self.incidents.extend(changes.incidents.iter().map(|incident| (incident.id, incident.clone())));
    }

    pub fn close(mut self, engine: &Engine) -> Analysis<'_> {
        let snapshot = engine.snapshot();
        let mut by_harm: Vec<_> = self.incidents.values().collect();
        by_harm.sort_by_key(|incident| (incident.caused_by.is_none(), incident.harmed));
        let mut worst: HashMap<_, _> = by_harm
            .into_iter()
            .filter_map(|incident| Some((incident.subject.endpoint()?, incident)))
            .collect();
        let [servers, services] = [&snapshot.servers, &snapshot.services].map(|statuses| {
            let mut reports: Vec<_> = statuses
                .iter()
                .map(|status| ServerReport {
                    status,
                    timings: engine.lifetime(status.server),
                    detail: self.details.remove(&status.server).unwrap_or_default(),
                    worst_incident: worst.remove(&status.server).cloned(),
                    is_weighed: snapshot.is_weighed(status),
                    stretches: self.timelines.remove(&status.server).unwrap_or_default(),
                })
                .collect();
            reports.sort_by_key(|report| {
                Reverse((report.status.totals.requests.max(report.connections()), report.connections()))
            });
            reports
        });
        let mut capture = snapshot.capture.clone();
        if servers.is_empty() && services.is_empty() {
            capture.warnings.insert(0, no_web_traffic(&capture));
        }
        let period = self.start.filter(|_| capture.packets.packets > 0).map(|start| (start, snapshot.time));
        Analysis {
            period,
            capture,
            servers,
            services,
            incidents: self.incidents.into_values().collect(),
            impacts: self.impacts,
            changes: None,
        }
    }
}

impl Analysis<'_> {
    /// Each root with its victims, the oldest first.
    pub fn outages(&self) -> Vec<(&Incident, Vec<&Incident>)> {
        let find =
            |id| self.incidents.binary_search_by_key(&id, |it| it.id).ok().map(|at| &self.incidents[at]);
        let mut outages: BTreeMap<u64, (&Incident, Vec<&Incident>)> = BTreeMap::new();
        for incident in &self.incidents {
            // A root may itself have turned out to be a victim.
            let chain = std::iter::successors(Some(incident), |it| find(it.caused_by?));
            let root = chain.take(self.incidents.len()).last().unwrap_or(incident);
            let (_, victims) = outages.entry(root.id).or_insert((root, Vec::new()));
            victims.extend((root.id != incident.id).then_some(incident));
        }
        outages.into_values().collect()
    }

    pub fn servers_and_services(&self) -> impl Iterator<Item = &ServerReport<'_>> {
        self.servers.iter().chain(&self.services)
    }
}

impl ServerReport<'_> {
    /// Error replies of any kind, the callers' own included.
    pub fn errors(&self) -> u64 {
        self.status.errors.values().sum::<u64>() + self.status.totals.status_5xx
    }

    /// Connections and attempts of clients, those picked up mid-stream included.
    pub fn connections(&self) -> u64 {
        let totals = &self.status.totals;
        totals.arrivals.max(totals.opened)
    }

    pub fn worst_state(&self) -> State {
        self.stretches.iter().map(|stretch| stretch.state).max().unwrap_or_default()
    }

    /// Its worst state in words, unless that was another's fault or does not show its trouble.
    pub fn worst_cause(&self) -> String {
        match &self.worst_incident {
            Some(incident) if incident.caused_by.is_some() => "victim".into(),
            Some(incident) if !self.worst_state().is_fault() => incident.cause.to_string(),
            _ => self.worst_state().to_string(),
        }
    }

    pub fn lowest_weight(&self) -> u8 {
        self.stretches.iter().map(|stretch| stretch.lowest_weight).min().unwrap_or(100)
    }
}

fn extend(stretches: &mut Vec<Stretch>, server: &ServerStatus, now: Time) {
    let (verdict, weight) = (&server.verdict, server.weight.value);
    let from = match stretches.last_mut() {
        None => server.first_seen,
        Some(last) => {
            last.to = now;
            if last.state == verdict.state {
                last.lowest_weight = last.lowest_weight.min(weight);
                let severity = server.severity();
                if severity >= last.worst && !verdict.explanation.evidence.is_empty() {
                    (last.explanation, last.worst) = (Arc::clone(&verdict.explanation), severity);
                }
                return;
            }
            now
        }
    };
    let explanation = Arc::clone(&verdict.explanation);
    stretches.push(Stretch {
        state: verdict.state,
        from,
        to: now,
        explanation,
        lowest_weight: weight,
        worst: f64::MIN,
    });
}

/// Says what was there instead, and what to try.
fn no_web_traffic(capture: &CaptureStatus) -> String {
    let (packets, totals) = (&capture.packets, &capture.totals);
    let mut ports: Vec<_> = totals.other_ports.iter().collect();
    ports.sort_by_key(|&(_, &count)| Reverse(count));
    let listed: Vec<_> = ports.iter().take(5).map(|(port, _)| port.to_string()).collect();
    let seen = counted(packets.packets, "packet");
    let connections = counted(totals.connections, "TCP connection");
    let reason = match ports.first() {
        _ if packets.packets == 0 => {
            "no packet was read. Check the capture, and any --from, --to or --filter".into()
        }
        _ if packets.unread_kinds(0.5).is_some() => {
            format!("the capture holds {seen}, most of them in frames that enma cannot read")
        }
        Some((port, _)) => format!(
            "the capture holds {seen} and {connections}, most to port {}. If that is a web server, try --port {port}",
            listed.join(", ")
        ),
        None if packets.tcp == 0 => {
            format!(
                "the capture holds {seen}, none of them TCP. Capture the servers' TCP ports, or widen --filter"
            )
        }
        None => format!(
            "the capture holds {seen} and {connections}, none with a chosen web server. Name one with --port or --server"
        ),
    };
    format!("No web traffic was found: {reason}.")
}

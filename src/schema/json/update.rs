//! The dashboard's stream: only what changed since the message before.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::server::{StateJson, degradation_name};
use super::{OverrideJson, ReplayJson, StatusJson, Unix, shortened, time_of};
use crate::base::endpoint::Endpoint;
use crate::engine::diagnosis::State;
use crate::engine::{ServerStatus, Snapshot};
use crate::schema::second_of;

#[derive(Serialize)]
#[serde(tag = "type", rename = "update")]
pub struct UpdateJson {
    full: bool,
    status: StatusJson,
    servers: Vec<RowJson>,
    services: Vec<RowJson>,
    removed: Vec<Endpoint>,
    second: Option<SecondJson>,
}

#[derive(Clone, PartialEq, Serialize)]
struct RowJson {
    server: Endpoint,
    protocol: Option<&'static str>,
    name: Option<Arc<str>>,
    pool: Arc<str>,
    state: StateJson,
    since: Unix,
    degradation: Option<&'static str>,
    waits_for: Option<Endpoint>,
    weight: u8,
    weight_reason: Arc<str>,
    #[serde(rename = "override")]
    order: Option<OverrideJson>,
    error_burst: bool,
    /// Whether any of its response times have been estimates.
    estimated: bool,
    summary: Option<String>,
}

impl RowJson {
    fn of(status: &ServerStatus) -> Self {
        let verdict = &status.verdict;
        let trouble = match verdict.state {
            State::Running if verdict.degradation.is_none() => verdict.error_burst.as_ref(),
            _ => Some(&verdict.explanation),
        };
        Self {
            server: status.server,
            protocol: status.kind.name(),
            degradation: verdict.degradation.map(degradation_name),
            waits_for: verdict.waits_for,
            name: status.name.clone(),
            pool: status.pool.clone(),
            state: StateJson(verdict.state),
            since: Unix(verdict.since),
            weight: status.weight.value,
            weight_reason: status.weight.reason.clone(),
            order: status.weight.order.as_ref().map(OverrideJson::of),
            error_burst: verdict.error_burst.is_some(),
            estimated: status.totals.estimated > 0,
            summary: trouble.and_then(|explanation| explanation.evidence.first().map(ToString::to_string)),
        }
    }
}

#[derive(Serialize)]
struct SecondJson {
    time: i64,
    /// The request rate, the response's p95, the failure rate and the requests in flight.
    servers: BTreeMap<Endpoint, (f64, Option<f64>, f64, u64)>,
    services: BTreeMap<Endpoint, (f64, Option<f64>, f64, u64)>,
    /// The response's p95 over the last ten seconds, which no mean of the seconds' own can give.
    recent_p95: BTreeMap<Endpoint, f64>,
}

impl SecondJson {
    fn new(time: i64, snapshot: &Snapshot) -> Self {
        let figures = |ServerStatus { server, second, .. }: &ServerStatus| {
            let p95 = second.timings.response.map(|response| shortened(response.p95.as_seconds()));
            let [requests, failures] =
                [second.counts.requests, second.counts.failures()].map(|n| second.rate(n));
            (*server, (shortened(requests), p95, shortened(failures), second.in_flight))
        };
        let [servers, services] =
            [&snapshot.servers, &snapshot.services].map(|list| list.iter().map(figures).collect());
        let p95 =
            |it: &ServerStatus| Some((it.server, shortened(it.recent.timings.response?.p95.as_seconds())));
        Self {
            time,
            servers,
            services,
            recent_p95: snapshot.servers_and_services().filter_map(p95).collect(),
        }
    }
}

/// What one client has been told. A new one starts with a full update.
#[derive(Default)]
pub struct Updates {
    run: Option<u64>,
    rows: BTreeMap<Endpoint, RowJson>,
    second: Option<i64>,
    replay: Option<ReplayJson>,
}

impl Updates {
    /// The next message, if there is news or one `is_due` anyway.
    pub fn next(&mut self, snapshot: &Snapshot, status: StatusJson, is_due: bool) -> Option<UpdateJson> {
        let full = self.run != Some(status.run);
        if full {
            *self = Self { run: Some(status.run), ..Self::default() };
        }
        let removed: Vec<Endpoint> = self
            .rows
            .keys()
            .copied()
            .filter(|&server| snapshot.server_or_service(server).is_none())
            .collect();
        for server in &removed {
            self.rows.remove(server);
        }
        let [servers, services] = [&snapshot.servers, &snapshot.services].map(|list| {
            let mut rows: Vec<RowJson> = list.iter().map(RowJson::of).collect();
            rows.retain(|row| self.rows.get(&row.server) != Some(row));
            self.rows.extend(rows.iter().map(|row| (row.server, row.clone())));
            rows
        });

        let newest = time_of(snapshot).map(|time| second_of(time) - 1);
        let is_new = std::mem::replace(&mut self.second, newest) != newest;
        let second = newest.filter(|_| is_new).map(|time| SecondJson::new(time, snapshot));
        let replay_changed = std::mem::replace(&mut self.replay, status.replay) != status.replay;

        let has_news =
            full || replay_changed || second.is_some() || servers.len() + services.len() + removed.len() > 0;
        (has_news || is_due).then_some(UpdateJson { full, status, servers, services, removed, second })
    }
}

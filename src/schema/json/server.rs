//! A server, to JSON and back.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::detail::PackedDetail;
use super::figures::{CountsJson, IndicesJson, RankingsJson, Zeros};
use super::tiers::{CallerJson, CulpritJson, DistressJson};
use super::{SCHEMA, Seconds, Unix, time_of};
use crate::base::endpoint::Endpoint;
use crate::engine::diagnosis::{Capacity, Confidence, Degradation, Explanation, State, Verdict};
use crate::engine::{Action, Override, ServerStatus, Snapshot, Weight};
use crate::schema::wording::{quoted, sentences};
use crate::sensor::event::ServiceKind;
use crate::sensor::window::Identity;

#[derive(Serialize, JsonSchema)]
pub struct ServersJson {
    schema: u32,
    time: Option<Unix>,
    servers: Vec<ServerJson>,
}

impl ServersJson {
    pub fn of(snapshot: &Snapshot) -> Self {
        let servers = snapshot.servers.iter().map(|server| ServerJson::new(server, Zeros::Shown)).collect();
        Self { schema: SCHEMA, time: time_of(snapshot).map(Unix), servers }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct ServicesJson {
    schema: u32,
    time: Option<Unix>,
    services: Vec<ServerJson>,
}

impl ServicesJson {
    pub fn of(snapshot: &Snapshot) -> Self {
        let services = snapshot.services.iter().map(|it| ServerJson::new(it, Zeros::Shown)).collect();
        Self { schema: SCHEMA, time: time_of(snapshot).map(Unix), services }
    }
}

/// A released sensor knows web servers alone, and names no protocol.
fn http() -> Option<String> {
    ServiceKind::Web.name().map(Into::into)
}

/// The name that an incident with this cause has.
pub(super) fn degradation_name(degradation: Degradation) -> &'static str {
    match degradation {
        Degradation::Slow => "slow",
        Degradation::PacketLoss => "packet_loss",
    }
}

/// A web server or a service. What a released sensor does not send is optional.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ServerJson {
    pub(super) server: Endpoint,
    #[serde(default = "http")]
    protocol: Option<String>,
    name: Option<Arc<str>>,
    pool: Arc<str>,
    state: StateJson,
    since: Unix,
    degradation: Option<String>,
    distress: Option<DistressJson>,
    waits_for: Option<Endpoint>,
    weight: u8,
    weight_reason: Arc<str>,
    probing: bool,
    #[serde(rename = "override")]
    order: Option<OverrideJson>,
    explanation: ExplanationJson,
    error_burst: Option<ExplanationJson>,
    excess_errors: f64,
    stalled: bool,
    slowdown: Option<f64>,
    baseline: Option<BaselineJson>,
    capacity: Option<CapacityJson>,
    headroom: Option<f64>,
    harmed: u64,
    first_seen: Unix,
    last_seen: Unix,
    software: Option<Arc<str>>,
    tls_version: Option<Arc<str>>,
    alpn: Option<Arc<str>>,
    totals: CountsJson,
    recent: IndicesJson,
    #[serde(skip_serializing_if = "Option::is_none")]
    tick: Option<CountsJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    second: Option<IndicesJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rankings: Option<RankingsJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    callers: Option<Vec<CallerJson>>,
    #[serde(default)]
    errors_by_kind: Arc<BTreeMap<Arc<str>, u64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<PackedDetail>,
}

impl ServerJson {
    pub fn with_rankings(status: &ServerStatus) -> Self {
        Self {
            rankings: Some(RankingsJson::of(&status.rankings)),
            callers: Some(callers(status)),
            ..Self::new(status, Zeros::Shown)
        }
    }

    /// All of the server, less what a hub has from the message `before`.
    pub(super) fn for_hub(status: &ServerStatus, before: Option<&ServerStatus>) -> Self {
        let has_new_second = before.is_none_or(|before| before.second != status.second);
        let has_new_rankings = before.is_none_or(|before| before.rankings != status.rankings);
        let has_new_callers = before.is_none_or(|before| before.callers != status.callers);
        let has_new_detail = before.is_none_or(|before| !Arc::ptr_eq(&before.detail, &status.detail));
        Self {
            callers: has_new_callers.then(|| callers(status)),
            detail: has_new_detail.then(|| (&*status.detail).into()),
            tick: Some(CountsJson(status.tick, Zeros::Omitted)),
            second: has_new_second.then(|| IndicesJson::new(&status.second, Zeros::Omitted)),
            rankings: has_new_rankings.then(|| RankingsJson::of(&status.rankings)),
            ..Self::new(status, Zeros::Omitted)
        }
    }

    fn new(status: &ServerStatus, zeros: Zeros) -> Self {
        let verdict = &status.verdict;
        Self {
            server: status.server,
            protocol: status.kind.name().map(Into::into),
            degradation: verdict.degradation.map(|it| degradation_name(it).into()),
            distress: verdict.distress.map(Into::into),
            waits_for: verdict.waits_for,
            errors_by_kind: status.errors.clone(),
            callers: None,
            detail: None,
            name: status.name.clone(),
            pool: status.pool.clone(),
            state: StateJson(verdict.state),
            since: Unix(verdict.since),
            weight: status.weight.value,
            weight_reason: status.weight.reason.clone(),
            probing: status.weight.probing,
            order: status.weight.order.as_ref().map(OverrideJson::of),
            explanation: ExplanationJson::of(&verdict.explanation),
            error_burst: verdict.error_burst.as_deref().map(ExplanationJson::of),
            excess_errors: verdict.excess_errors,
            stalled: verdict.stalled,
            slowdown: verdict.slowdown,
            baseline: verdict.usual.map(|(p50, p95)| BaselineJson { p50: Seconds(p50), p95: Seconds(p95) }),
            capacity: verdict.capacity.map(CapacityJson::from),
            headroom: verdict.headroom,
            harmed: verdict.harmed,
            first_seen: Unix(status.first_seen),
            last_seen: Unix(status.last_seen),
            software: status.identity.software.clone(),
            tls_version: status.identity.tls_version.clone(),
            alpn: status.identity.alpn.clone(),
            totals: CountsJson(status.totals, zeros),
            recent: IndicesJson::new(&status.recent, zeros),
            tick: None,
            second: None,
            rankings: None,
        }
    }

    /// The inverse of [`Self::for_hub`].
    pub(super) fn into_status(self, before: Option<&ServerStatus>) -> ServerStatus {
        let rankings = self.rankings.map(|rankings| Arc::new(rankings.into()));
        let callers = self.callers.map(|callers| callers.into_iter().map(Into::into).collect());
        let detail = self.detail.map(|detail| Arc::new(detail.into()));
        let is_named = |it: &Degradation| self.degradation.as_deref() == Some(degradation_name(*it));
        let degradation = [Degradation::Slow, Degradation::PacketLoss].into_iter().find(is_named);
        ServerStatus {
            server: self.server,
            kind: ServiceKind::from_name(self.protocol.as_deref()),
            callers: callers.or_else(|| before.map(|before| before.callers.clone())).unwrap_or_default(),
            detail: detail.or_else(|| before.map(|before| before.detail.clone())).unwrap_or_default(),
            errors: self.errors_by_kind,
            name: self.name,
            pool: self.pool,
            first_seen: self.first_seen.0,
            last_seen: self.last_seen.0,
            identity: Identity {
                software: self.software,
                tls_version: self.tls_version,
                alpn: self.alpn,
                host: None,
            },
            verdict: Verdict {
                state: self.state.0,
                since: self.since.0,
                explanation: self.explanation.into(),
                error_burst: self.error_burst.map(Into::into),
                excess_errors: self.excess_errors,
                stalled: self.stalled,
                slowdown: self.slowdown,
                usual: self.baseline.map(|baseline| (baseline.p50.0, baseline.p95.0)),
                capacity: self.capacity.map(Into::into),
                headroom: self.headroom,
                harmed: self.harmed,
                degradation,
                distress: self.distress.map(Into::into),
                waits_for: self.waits_for,
            },
            weight: Weight {
                value: self.weight,
                reason: self.weight_reason,
                probing: self.probing,
                order: self.order.map(Into::into),
            },
            totals: self.totals.0,
            tick: self.tick.map(|tick| tick.0).unwrap_or_default(),
            second: self.second.map(Into::into).or(before.map(|before| before.second)).unwrap_or_default(),
            recent: self.recent.into(),
            rankings: rankings.or_else(|| before.map(|before| before.rankings.clone())).unwrap_or_default(),
        }
    }
}

fn callers(status: &ServerStatus) -> Vec<CallerJson> {
    status.callers.iter().map(Into::into).collect()
}

/// A state that only a newer sensor knows reads as `unknown`.
#[derive(Clone, Copy, PartialEq)]
pub struct StateJson(pub State);

impl Serialize for StateJson {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.0.name())
    }
}

impl<'de> Deserialize<'de> for StateJson {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(String::deserialize(deserializer)?.parse().unwrap_or(State::Unknown)))
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct OverrideJson {
    action: String,
    weight: u8,
    until: Unix,
    note: Arc<str>,
}

impl OverrideJson {
    pub fn of(order: &Override) -> Self {
        let (action, weight) = match order.action {
            Action::Pin(weight) => ("pin", weight),
            Action::Drain => ("drain", 0),
        };
        Self { action: action.to_owned(), weight, until: Unix(order.until), note: order.note.clone() }
    }
}

impl From<OverrideJson> for Override {
    fn from(json: OverrideJson) -> Self {
        let action = if json.action == "drain" { Action::Drain } else { Action::Pin(json.weight) };
        Self { action, until: json.until.0, note: json.note }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ExplanationJson {
    confidence: String,
    evidence: Vec<String>,
    advice: Vec<String>,
    alternative: Option<StateJson>,
    routes: Vec<String>,
    #[serde(default)]
    clients: Vec<CulpritJson>,
}

impl ExplanationJson {
    pub fn of(explanation: &Explanation) -> Self {
        Self {
            confidence: explanation.confidence.name().to_owned(),
            evidence: sentences(&explanation.evidence),
            advice: sentences(&explanation.advice),
            alternative: explanation.alternative.map(StateJson),
            routes: explanation.routes.clone(),
            clients: explanation.clients.iter().cloned().map(Into::into).collect(),
        }
    }
}

impl From<ExplanationJson> for Arc<Explanation> {
    fn from(json: ExplanationJson) -> Self {
        Self::new(Explanation {
            confidence: Confidence::from_name(&json.confidence).unwrap_or(Confidence::Low),
            evidence: quoted(json.evidence),
            advice: quoted(json.advice),
            alternative: json.alternative.map(|state| state.0),
            routes: json.routes,
            clients: json.clients.into_iter().map(Into::into).collect(),
        })
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct BaselineJson {
    p50: Seconds,
    p95: Seconds,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CapacityJson {
    measured_at: Unix,
    rate: f64,
    workers: Option<f64>,
    connections: Option<u64>,
}

impl From<Capacity> for CapacityJson {
    fn from(Capacity { measured_at, rate, workers, connections }: Capacity) -> Self {
        Self { measured_at: Unix(measured_at), rate, workers, connections }
    }
}

impl From<CapacityJson> for Capacity {
    fn from(CapacityJson { measured_at, rate, workers, connections }: CapacityJson) -> Self {
        Self { measured_at: measured_at.0, rate, workers, connections }
    }
}

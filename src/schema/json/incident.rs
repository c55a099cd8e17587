//! Incidents, with the weights and alerts that followed.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use super::ranking::ImpactJson;
use super::server::{CapacityJson, ExplanationJson};
use super::{CulpritJson, SCHEMA, Unix};
use crate::base::endpoint::Endpoint;
use crate::engine::{Incident, Subject, WeightChange};
use crate::schema::{Alert, IncidentFilter, IncidentRecord, Past};

#[derive(Serialize, JsonSchema)]
pub struct IncidentsJson {
    schema: u32,
    incidents: Vec<IncidentJson>,
    more: bool,
}

impl IncidentsJson {
    pub fn read(history: &mut dyn Past, filter: IncidentFilter<'_>) -> anyhow::Result<Self> {
        let found = history.incidents(&IncidentFilter { limit: filter.limit.saturating_add(1), ..filter })?;
        let more = found.len() > filter.limit;
        let incidents = found.into_iter().take(filter.limit).map(IncidentJson::from).collect();
        Ok(Self { schema: SCHEMA, incidents, more })
    }
}

#[derive(Serialize, JsonSchema)]
pub struct IncidentJson {
    id: u64,
    subject: &'static str,
    server: Option<Endpoint>,
    pool: Option<Arc<str>>,
    sensor: Option<Arc<str>>,
    label: String,
    cause: &'static str,
    caused_by: Option<u64>,
    clients: Vec<CulpritJson>,
    from: Unix,
    to: Option<Unix>,
    interrupted: bool,
    explanation: ExplanationJson,
    capacity: Option<CapacityJson>,
    harmed: u64,
    impact: Option<ImpactJson>,
    weights: Vec<WeightJson>,
    alerts: Vec<AlertJson>,
    /// The size of its saved packets. Only the route of one incident gives it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub packet_bytes: Option<u64>,
}

#[derive(Serialize, JsonSchema)]
struct WeightJson {
    time: Unix,
    weight: u8,
    reason: Arc<str>,
}

#[derive(Serialize, JsonSchema)]
struct AlertJson {
    time: Unix,
    receiver: String,
    kind: String,
    outcome: String,
}

impl From<Incident> for IncidentJson {
    fn from(incident: Incident) -> Self {
        IncidentRecord { incident, interrupted: false, alerts: Vec::new(), impact: None }.into()
    }
}

impl From<IncidentRecord> for IncidentJson {
    fn from(IncidentRecord { incident, interrupted, alerts, impact }: IncidentRecord) -> Self {
        let (subject, server, pool, sensor) = match incident.subject {
            Subject::Server(server) => ("server", Some(server), incident.pool, None),
            Subject::Service(service) => ("service", Some(service), None, None),
            Subject::Pool(pool) => ("pool", None, Some(pool), None),
            Subject::Sensor(sensor) => ("sensor", None, None, sensor),
        };
        let weight = |WeightChange { time, weight, reason }| WeightJson { time: Unix(time), weight, reason };
        let alert =
            |Alert { time, receiver, kind, outcome }| AlertJson { time: Unix(time), receiver, kind, outcome };
        Self {
            id: incident.id,
            subject,
            server,
            pool,
            sensor,
            label: incident.label,
            cause: incident.cause.name(),
            caused_by: incident.caused_by,
            clients: incident.explanation.clients.iter().cloned().map(Into::into).collect(),
            from: Unix(incident.from),
            to: incident.to.map(Unix),
            interrupted,
            explanation: ExplanationJson::of(&incident.explanation),
            capacity: incident.capacity.map(CapacityJson::from),
            harmed: incident.harmed,
            impact: impact.as_ref().map(Into::into),
            weights: incident.weights.into_iter().map(weight).collect(),
            alerts: alerts.into_iter().map(alert).collect(),
            packet_bytes: None,
        }
    }
}

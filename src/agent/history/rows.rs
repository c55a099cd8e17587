//! Incidents and alerts as they are stored. A change here needs a new schema version.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::agent::bus::Delivery;
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::diagnosis::{Capacity, Confidence, Explanation};
use crate::engine::{Cause, Incident, Subject, WeightChange};
use crate::schema::Alert;
use crate::schema::wording::{quoted, sentences};

impl From<Delivery> for Alert {
    fn from(delivery: Delivery) -> Self {
        let Delivery { time, receiver, kind, outcome, .. } = delivery;
        Self { time, receiver, kind: kind.to_owned(), outcome: outcome.to_owned() }
    }
}

/// The `details` column of an incident.
#[derive(Serialize, Deserialize)]
pub struct Details {
    subject: StoredSubject,
    label: String,
    pool: Option<Arc<str>>,
    cause: String,
    #[serde(default)]
    caused_by: Option<u64>,
    confidence: String,
    evidence: Vec<String>,
    advice: Vec<String>,
    alternative: Option<String>,
    routes: Vec<String>,
    capacity: Option<StoredCapacity>,
    harmed: u64,
    /// Time, weight and reason.
    weights: Vec<(i64, u8, Arc<str>)>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum StoredSubject {
    Server(Endpoint),
    Service(Endpoint),
    Pool(Arc<str>),
    Sensor(Option<Arc<str>>),
}

#[derive(Serialize, Deserialize)]
struct StoredCapacity {
    measured_at: i64,
    rate: f64,
    workers: Option<f64>,
    connections: Option<u64>,
}

impl Details {
    pub fn of(incident: &Incident) -> Self {
        let explanation = &incident.explanation;
        Self {
            subject: match incident.subject.clone() {
                Subject::Server(server) => StoredSubject::Server(server),
                Subject::Service(service) => StoredSubject::Service(service),
                Subject::Pool(pool) => StoredSubject::Pool(pool),
                Subject::Sensor(sensor) => StoredSubject::Sensor(sensor),
            },
            label: incident.label.clone(),
            pool: incident.pool.clone(),
            cause: incident.cause.name().to_owned(),
            caused_by: incident.caused_by,
            confidence: explanation.confidence.name().to_owned(),
            evidence: sentences(&explanation.evidence),
            advice: sentences(&explanation.advice),
            alternative: explanation.alternative.map(|state| state.name().to_owned()),
            routes: explanation.routes.clone(),
            capacity: incident.capacity.map(|capacity| StoredCapacity {
                measured_at: capacity.measured_at.0,
                rate: capacity.rate,
                workers: capacity.workers,
                connections: capacity.connections,
            }),
            harmed: incident.harmed,
            weights: incident
                .weights
                .iter()
                .map(|step| (step.time.0, step.weight, step.reason.clone()))
                .collect(),
        }
    }

    pub fn into_incident(self, id: u64, from: Time, to: Option<Time>) -> Option<Incident> {
        let step = |(time, weight, reason)| WeightChange { time: Time(time), weight, reason };
        Some(Incident {
            id,
            subject: match self.subject {
                StoredSubject::Server(server) => Subject::Server(server),
                StoredSubject::Service(service) => Subject::Service(service),
                StoredSubject::Pool(pool) => Subject::Pool(pool),
                StoredSubject::Sensor(sensor) => Subject::Sensor(sensor),
            },
            label: self.label,
            pool: self.pool,
            cause: Cause::from_name(&self.cause)?,
            caused_by: self.caused_by,
            from,
            to,
            explanation: Arc::new(Explanation {
                confidence: Confidence::from_name(&self.confidence)?,
                evidence: quoted(self.evidence),
                advice: quoted(self.advice),
                alternative: self.alternative.and_then(|name| name.parse().ok()),
                routes: self.routes,
                clients: Vec::new(),
            }),
            capacity: self.capacity.map(|capacity| Capacity {
                measured_at: Time(capacity.measured_at),
                rate: capacity.rate,
                workers: capacity.workers,
                connections: capacity.connections,
            }),
            harmed: self.harmed,
            weights: self.weights.into_iter().map(step).collect(),
        })
    }
}

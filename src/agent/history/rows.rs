//! Incidents and alerts as they are stored. A change here needs a new schema version.

use std::cell::RefCell;
use std::sync::Arc;

use rusqlite::types::ValueRef;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zstd::bulk::{Compressor, Decompressor};

use crate::agent::bus::Delivery;
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::Time;
use crate::engine::diagnosis::{Capacity, Confidence, Culprit, Explanation};
use crate::engine::{Aspect, Cause, Comparison, Difference, Impact, Incident, Subject, WeightChange};
use crate::schema::Alert;
use crate::schema::json::PackedRanking;
use crate::schema::wording::{quoted, sentences};
use crate::sensor::window::Name;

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
    /// The client, its proxy, its share and its route.
    #[serde(default)]
    clients: Vec<StoredCulprit>,
    capacity: Option<StoredCapacity>,
    harmed: u64,
    /// Time, weight and reason.
    weights: Vec<(i64, u8, Arc<str>)>,
}

type StoredCulprit = (Host, Option<Host>, f64, Option<String>);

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
            clients: explanation
                .clients
                .iter()
                .map(|it| (it.client, it.proxy, it.share, it.route.clone()))
                .collect(),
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
        let culprit = |(client, proxy, share, route)| Culprit { client, proxy, share, route };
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
                clients: self.clients.into_iter().map(culprit).collect(),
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

/// The `impact` column.
#[derive(Serialize, Deserialize)]
pub struct StoredImpact {
    /// Routes, hosts and clients.
    rankings: [PackedRanking; 3],
    /// Routes and clients.
    new: [Vec<StoredRise>; 2],
    harmed_clients: u64,
}

/// The name, the host, and the share of the calls before and during the incident.
type StoredRise = (Arc<str>, Option<Arc<str>>, f64, f64);

impl From<&Impact> for StoredImpact {
    fn from(impact: &Impact) -> Self {
        let rise = |it: &Difference| (it.name.name.clone(), it.name.host.clone(), it.before, it.after);
        Self {
            rankings: [&impact.routes, &impact.hosts, &impact.clients].map(Into::into),
            new: [&impact.new.routes, &impact.new.clients].map(|list| list.iter().map(rise).collect()),
            harmed_clients: impact.harmed_clients,
        }
    }
}

impl From<StoredImpact> for Impact {
    fn from(stored: StoredImpact) -> Self {
        let rise = |(name, host, before, after)| Difference {
            name: Name { name, host },
            aspect: Aspect::Calls,
            before,
            after,
        };
        let [routes, clients] = stored.new.map(|list| list.into_iter().map(rise).collect());
        let new = Comparison { routes, clients };
        let [routes, hosts, clients] = stored.rankings.map(Into::into);
        Self { routes, hosts, clients, new, harmed_clients: stored.harmed_clients }
    }
}

/// The routes that suffered or were new, one on each line.
pub fn searchable_routes(impact: &Impact) -> String {
    let rows = impact.routes.rows.iter().chain(&impact.hosts.rows);
    let suffered = rows.filter(|(_, usage)| usage.harmed > 0).map(|(name, _)| name);
    let names = suffered.chain(impact.new.routes.iter().map(|it| &it.name));
    names.map(ToString::to_string).collect::<Vec<_>>().join("\n").to_ascii_lowercase()
}

thread_local! {
    // A new context asks the CPU for its features, which on a virtual machine costs more than packing a row.
    static COMPRESSOR: RefCell<Compressor<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// JSON, compressed.
pub fn pack(value: &impl Serialize) -> rusqlite::Result<Vec<u8>> {
    let packed = serde_json::to_vec(value)
        .map_err(Into::into)
        .and_then(|json| COMPRESSOR.with_borrow_mut(|it| it.compress(&json)));
    packed.map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}

pub fn unpack<T: DeserializeOwned>(column: ValueRef<'_>) -> Option<T> {
    /// Far above any row, and no danger where a damaged one claims more.
    const LARGEST: u64 = 4 << 20;
    let packed = column.as_blob().ok()?;
    let size = zstd::zstd_safe::get_frame_content_size(packed).ok()?.filter(|&size| size <= LARGEST)?;
    serde_json::from_slice(&DECOMPRESSOR.with_borrow_mut(|it| it.decompress(packed, size as usize)).ok()?)
        .ok()
}

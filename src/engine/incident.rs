//! A stretch of trouble, from its start to the recovery.

use std::sync::Arc;

use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::diagnosis::{Capacity, Explanation, State};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    Server(Endpoint),
    /// Whatever else answers calls: a database, a cache, DNS.
    Service(Endpoint),
    Pool(Arc<str>),
    /// The capture itself; on a hub, the named sensor.
    Sensor(Option<Arc<str>>),
}

impl Subject {
    pub fn endpoint(&self) -> Option<Endpoint> {
        match *self {
            Self::Server(endpoint) | Self::Service(endpoint) => Some(endpoint),
            Self::Pool(_) | Self::Sensor(_) => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cause {
    /// A server's fault. It may be revised while the incident lasts, as when a restart becomes a crash.
    State(State),
    ErrorBurst,
    /// Much slower than usual, with no queue.
    Slow,
    PacketLoss,
    /// So much of a pool is in trouble that moving traffic cannot help.
    PoolTrouble,
    BlindSensor,
}

impl Cause {
    /// The name in JSON, alerts and stored rows.
    pub fn name(self) -> &'static str {
        match self {
            Self::State(state) => state.name(),
            Self::ErrorBurst => "error_burst",
            Self::Slow => "slow",
            Self::PacketLoss => "packet_loss",
            Self::PoolTrouble => "pool_trouble",
            Self::BlindSensor => "blind_sensor",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        let others = [Self::ErrorBurst, Self::Slow, Self::PacketLoss, Self::PoolTrouble, Self::BlindSensor];
        State::ALL.into_iter().map(Self::State).chain(others).find(|cause| cause.name() == name)
    }
}

/// In words: `error burst`.
impl std::fmt::Display for Cause {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(&self.name().replace('_', " "))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Incident {
    /// Its start in Unix microseconds, raised until unique: ordered, safe in JavaScript, and the
    /// same whenever the same capture is read.
    pub id: u64,
    pub subject: Subject,
    /// The subject for people: `web-1 (192.0.2.10:80)`, `PostgreSQL at 192.0.2.20:5432`, `pool shop`, `the capture`.
    pub label: String,
    pub pool: Option<Arc<str>>,
    pub cause: Cause,
    /// The root incident, for a victim. It may be set, changed or cleared while the incident lasts.
    pub caused_by: Option<u64>,
    pub from: Time,
    /// `None` while it lasts.
    pub to: Option<Time>,
    /// As it stood when the trouble was worst.
    pub explanation: Arc<Explanation>,
    pub capacity: Option<Capacity>,
    /// Connections and requests that failed or waited far longer than usual.
    pub harmed: u64,
    /// The weight's timeline from the start until it was back, thinned to a bounded number of steps.
    pub weights: Vec<WeightChange>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WeightChange {
    pub time: Time,
    pub weight: u8,
    pub reason: Arc<str>,
}

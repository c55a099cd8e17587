//! One alert: a subject's trouble from its start to a recovery that lasts, over any number of incidents.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::agent::alert::settings::{Severity, Silence};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::{Explanation, State};
use crate::engine::{Cause, Incident, Snapshot, Subject};

const MOST_VICTIMS: usize = 1000;

/// What an alert is about. A topic has one alert at a time.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Sensor(Option<Arc<str>>),
    Pool(Arc<str>),
    Server(Endpoint),
    Errors(Endpoint),
}

impl Topic {
    pub fn of(incident: &Incident) -> Self {
        match &incident.subject {
            Subject::Server(server) | Subject::Service(server) if incident.cause == Cause::ErrorBurst => {
                Self::Errors(*server)
            }
            Subject::Server(server) | Subject::Service(server) => Self::Server(*server),
            Subject::Pool(pool) => Self::Pool(pool.clone()),
            Subject::Sensor(name) => Self::Sensor(name.clone()),
        }
    }

    pub fn server(&self) -> Option<Endpoint> {
        match self {
            Self::Server(server) | Self::Errors(server) => Some(*server),
            Self::Sensor(_) | Self::Pool(_) => None,
        }
    }

    pub fn sensor(&self) -> Option<&str> {
        match self {
            Self::Sensor(name) => name.as_deref(),
            _ => None,
        }
    }
}

/// The `key` of webhooks and of the outbox.
impl fmt::Display for Topic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sensor(None) => out.write_str("capture"),
            Self::Sensor(Some(name)) => write!(out, "sensor/{name}"),
            Self::Pool(name) => write!(out, "pool/{name}"),
            Self::Server(server) => write!(out, "server/{server}"),
            Self::Errors(server) => write!(out, "errors/{server}"),
        }
    }
}

impl FromStr for Topic {
    type Err = String;

    fn from_str(key: &str) -> Result<Self, String> {
        match key.split_once('/') {
            None if key == "capture" => Ok(Self::Sensor(None)),
            Some(("sensor", name)) => Ok(Self::Sensor(Some(name.into()))),
            Some(("pool", name)) => Ok(Self::Pool(name.into())),
            Some(("server", server)) => server.parse().map(Self::Server),
            Some(("errors", server)) => server.parse().map(Self::Errors),
            _ => Err(format!("{key:?} is not an alert's key")),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    /// An incident is open.
    Troubled,
    /// No incident is open, but nothing shows that the subject is well either.
    Unseen,
    /// Well, but not yet for long enough.
    Calm,
    Recovered,
    /// Unseen for so long that it is given up, with no claim of a recovery.
    Abandoned,
}

impl Condition {
    pub fn name(self) -> &'static str {
        match self {
            Self::Troubled => "troubled",
            Self::Unseen => "unseen",
            Self::Calm => "calm",
            Self::Recovered => "recovered",
            Self::Abandoned => "abandoned",
        }
    }

    pub fn is_over(self) -> bool {
        matches!(self, Self::Recovered | Self::Abandoned)
    }
}

/// Why nobody is told, with no silence in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Excuse {
    /// Its root's alert speaks for it.
    Victim,
    /// An operator has taken the server out of use.
    Planned,
    Harmless,
}

/// A server or a pool that is in trouble only through the alert's subject.
#[derive(Clone, Debug, PartialEq)]
pub struct Victim {
    pub label: String,
    pub pool: Option<Arc<str>>,
    /// What its own alert would have been.
    pub severity: Severity,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WeightNote {
    pub value: u8,
    pub lowest: u8,
    pub reason: Arc<str>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Alert {
    pub topic: Topic,
    /// The id of its first incident.
    pub id: u64,
    /// The id of its latest incident, which gives the cause and the explanation.
    pub incident: u64,
    pub label: String,
    pub pool: Option<Arc<str>>,
    pub cause: Cause,
    pub explanation: Arc<Explanation>,
    /// On the capture's clock, like `to`.
    pub from: Time,
    /// When the trouble was last known to end.
    pub to: Option<Time>,
    /// How many times the trouble came.
    pub bouts: u32,
    pub harmed: u64,
    /// The part of `harmed` that came before the latest incident.
    pub harmed_earlier: u64,
    pub weight: Option<WeightNote>,
    pub condition: Condition,
    /// When `condition` began, on the policy's clock.
    pub since: Time,
    /// The longest calm that did not last.
    pub longest_lull: Span,
    /// The worst severity that it has had outside a silence. Nobody hears of it while this is `None`.
    pub loudest: Option<Severity>,
    pub silenced: bool,
    /// The topic's address is not a web server's.
    pub is_service: bool,
    /// The root of its latest incident.
    pub caused_by: Option<u64>,
    pub victims: Vec<Victim>,
    pub excuse: Option<Excuse>,
    /// When the reason for `excuse` last held, on the policy's clock.
    pub excused_at: Time,
}

impl Alert {
    pub fn new(incident: &Incident, now: Time) -> Self {
        Self {
            topic: Topic::of(incident),
            id: incident.id,
            incident: incident.id,
            label: incident.label.clone(),
            pool: incident.pool.clone(),
            cause: incident.cause,
            explanation: incident.explanation.clone(),
            from: incident.from,
            to: None,
            bouts: 1,
            harmed: incident.harmed,
            harmed_earlier: 0,
            weight: None,
            condition: Condition::Troubled,
            since: now,
            longest_lull: Span::ZERO,
            loudest: None,
            silenced: false,
            is_service: matches!(incident.subject, Subject::Service(_)),
            caused_by: incident.caused_by,
            victims: Vec::new(),
            excuse: None,
            excused_at: now,
        }
    }

    /// Takes in the latest incident or a revision of it.
    pub fn absorb(&mut self, incident: &Incident) {
        if incident.id != self.incident {
            self.incident = incident.id;
            self.harmed_earlier = self.harmed;
            self.bouts = self.bouts.saturating_add(self.to.is_some().into());
        }
        self.label.clone_from(&incident.label);
        self.pool.clone_from(&incident.pool);
        (self.cause, self.caused_by) = (incident.cause, incident.caused_by);
        self.explanation = incident.explanation.clone();
        self.to = incident.to;
        self.harmed = self.harmed_earlier.saturating_add(incident.harmed);
    }

    /// Lists an incident's subject as a victim. Tells whether it is a new one.
    pub fn add_victim(&mut self, incident: &Incident) -> bool {
        let severity = severity(incident.cause, &Topic::of(incident));
        if let Some(known) = self.victims.iter_mut().find(|victim| victim.label == incident.label) {
            known.severity = severity.max(known.severity);
            return false;
        }
        let has_room = self.victims.len() < MOST_VICTIMS;
        if has_room {
            self.victims.push(Victim {
                label: incident.label.clone(),
                pool: incident.pool.clone(),
                severity,
            });
        }
        has_room
    }

    /// Nobody is to hear of it now.
    pub fn is_quiet(&self) -> bool {
        self.silenced || self.excuse.is_some()
    }

    pub fn note_weight(&mut self, value: u8, reason: &Arc<str>) {
        let lowest = self.weight.as_ref().map_or(value, |note| note.lowest.min(value));
        self.weight = Some(WeightNote { value, lowest, reason: reason.clone() });
    }

    /// The short pulses that test a server which is out of use are passed over.
    pub fn follow_weight(&mut self, snapshot: &Snapshot) {
        let status = self.topic.server().and_then(|server| snapshot.server(server));
        if let Some(weight) = status.map(|status| &status.weight).filter(|weight| !weight.probing) {
            self.note_weight(weight.value, &weight.reason);
        }
    }

    /// It never falls while the alert lasts, so that a wavering cause pages once.
    pub fn severity(&self) -> Severity {
        self.loudest.unwrap_or_else(|| self.severity_of_cause())
    }

    /// A root is as grave as the worst of the alerts that it stands for.
    pub fn severity_of_cause(&self) -> Severity {
        self.victims.iter().map(|victim| victim.severity).fold(severity(self.cause, &self.topic), Ord::max)
    }

    /// The pool that it is about or that its server belongs to.
    pub fn pool_name(&self) -> Option<&Arc<str>> {
        match &self.topic {
            Topic::Pool(name) => Some(name),
            _ => self.pool.as_ref(),
        }
    }

    pub fn is_in_pools(&self, pools: &[String]) -> bool {
        self.pool_name().is_some_and(|pool| pools.iter().any(|listed| **listed == **pool))
    }

    /// Whoever looks after a pool must hear of the root that holds it up.
    pub fn concerns_pools(&self, pools: &[String]) -> bool {
        let mut theirs = self.victims.iter().filter_map(|victim| victim.pool.as_deref());
        self.is_in_pools(pools) || theirs.any(|pool| pools.iter().any(|listed| listed == pool))
    }

    pub fn is_covered_by(&self, silence: &Silence, now: Time) -> bool {
        let is_listed = silence.lists_no_subject()
            || self.is_in_pools(&silence.pools)
            || self.topic.server().is_some_and(|server| silence.servers.contains(&server))
            || self.topic.sensor().is_some_and(|name| silence.sensors.iter().any(|listed| listed == name));
        silence.is_in_force(now)
            && is_listed
            && (silence.causes.is_empty() || silence.causes.contains(&self.cause))
    }
}

fn severity(cause: Cause, topic: &Topic) -> Severity {
    match (cause, topic) {
        (Cause::State(State::Crash) | Cause::PoolTrouble, _) | (_, Topic::Sensor(None)) => Severity::Critical,
        _ => Severity::Warning,
    }
}
